// The engine beside SystemC, on a stream pipeline and on a buffer chain that fills the array.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Graph, type GraphNode } from '../../ts/simulator/graph';
import { compare, seconds, skip } from '../harness';

interface Chain {
  name: string;
  ports: 'stream' | 'buffer';
  stages: number;
  samples: number;
  iterations: number;
}

interface Outcome {
  seconds: number;
  checksum: number;
  lastCycle: number;
}

const CHAINS: Chain[] = [
  { name: 'timed 17-stage stream pipeline', ports: 'stream', stages: 17, samples: 1024, iterations: 2000 },
  { name: 'timed 400-tile buffer graph', ports: 'buffer', stages: 400, samples: 64, iterations: 10_000 },
];

const COLUMNS = 50;

/** The constants that the peer has compiled in. */
const timing = {
  hopCycles: 4,
  hopWords: 8,
  localCycles: 4,
  localWords: 8,
  coreFifoWords: 4,
  plCrossingCycles: 8,
  plFifoWords: 24,
  callCycles: 18,
  acquireCycles: 8,
  releaseCycles: 5,
  dmaSetupCycles: 6,
  startCycles: 0,
};

/** Winds through the rows, so that each kernel is its predecessor's neighbour. */
function tileOf(stage: number): { column: number; row: number } {
  const row = Math.floor(stage / COLUMNS);
  return { column: row % 2 === 0 ? stage % COLUMNS : COLUMNS - 1 - (stage % COLUMNS), row };
}

async function simulate({ ports, stages, samples, iterations }: Chain) {
  const [first, last] = [tileOf(0), tileOf(stages - 1)];
  // The peer knows the routes of the two outer buffers only if they lie in their kernels' own tiles.
  const outer = { 'k0.in[0]': { buffers: [first] }, [`k${stages - 1}.out[0]`]: { buffers: [last] } };
  const constraints = { PortConstraints: ports === 'buffer' ? outer : {} };
  const graph = new Graph({ deviceOverrides: { timing }, constraints });
  const data = Int32Array.from({ length: samples * iterations }, (_, at) => Math.imul(at, 2654435761));
  let previous: GraphNode = graph.source({ type: 'int32', data, widthBits: 128, column: first.column });
  for (let stage = 0; stage < stages; stage++) {
    const settings = { name: `k${stage}`, samples, ports, tile: tileOf(stage) };
    const kernel = graph.elementwise({ type: 'int32', operation: 'neg', ...settings });
    graph.connect(previous, kernel);
    previous = kernel;
  }
  const sink = graph.sink({ type: 'int32', widthBits: 128, column: last.column });
  await graph.connect(previous, sink).init();
  await graph.run(iterations);
  const start = graph.cycle;
  const elapsed = await seconds(() => graph.wait());
  const result = await graph.end();
  assert.equal(result.status, 'finished', result.message);
  const checksum = sink.data.reduce((sum, word) => (Math.imul(sum, 31) + word) >>> 0, 0);
  const outcome: Outcome = { seconds: elapsed, checksum, lastCycle: result.ports[1]?.lastCycle ?? 0 };
  return { outcome, start, callCycles: (result.kernels[0]?.cycles ?? 0) / iterations };
}

async function measure(peer: string, chain: Chain): Promise<void> {
  const { name, ports, stages, samples, iterations } = chain;
  const { start, callCycles } = await simulate({ ...chain, ports: 'buffer', stages: 1, iterations: 1 });
  // The peer counts the trips of a stream loop itself. They take 4 cycles, which hides 3 more of the pipeline's fill.
  const kernelCycles = ports === 'buffer' ? callCycles : callCycles - samples / 8 - 3;
  const args = [ports, stages, samples, iterations, start, kernelCycles, tileOf(stages - 1).row + 1].map(String);
  const env = { ...process.env, SYSTEMC_DISABLE_COPYRIGHT_MESSAGE: '1' };
  const theirs = (): Outcome => JSON.parse(execFileSync(peer, args, { env, encoding: 'utf8' }));
  const ours = async (): Promise<Outcome> => (await simulate(chain)).outcome;
  assert.deepEqual({ ...(await ours()), seconds: 0 }, { ...theirs(), seconds: 0 });
  await compare({
    name,
    peer: 'SystemC',
    target: 10,
    ours: async () => (await ours()).seconds,
    theirs: () => theirs().seconds,
  });
}

async function main(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
  try {
    const peer = join(folder, 'peer');
    const source = join(__dirname, 'peers', 'array_systemc.cpp');
    const built = spawnSync('g++', ['-std=c++17', '-O3', '-march=native', source, '-lsystemc', '-o', peer]);
    for (const chain of CHAINS) {
      if (built.status === 0) await measure(peer, chain);
      else skip(chain.name, `its peer needs g++ and libsystemc-dev: ${String(built.stderr).split('\n')[0]}`);
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

void main();
