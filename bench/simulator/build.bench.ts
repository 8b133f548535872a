// From source to results, through the command line. The vendor's tools are not run: XUP's lab notes give them 7 to 9
// minutes for a design of one kernel.
import { equal, match } from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Graph } from '../../ts/simulator/graph';
import { packageRoot } from '../../ts/support/installation';
import { median, seconds } from '../harness';

const VENDOR_SECONDS = 7 * 60;
const ROUNDS = 3;

const scratch = mkdtempSync(join(tmpdir(), 'espalier-bench-'));

function newProject(): string {
  const folder = mkdtempSync(join(scratch, 'project-'));
  cpSync(join(packageRoot, 'examples', 'adf'), folder, { recursive: true });
  return folder;
}

function simulate(cwd: string, cache: string): Promise<number> {
  const env = { ...process.env, ESPALIER_CACHE_DIR: cache };
  const args = [join(packageRoot, 'dist', 'cli', 'main.js'), 'sim', 'graph.cpp'];
  return seconds(() => {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env, encoding: 'utf8' });
    equal(status, 0, stderr);
    match(stdout, /^(\d+) of \1 samples match/);
  });
}

/** Checks, places, routes and loads 400 kernels that have no location, in chains between PLIOs. */
function placeFullArray(chains: number, ports: 'buffer' | 'stream'): Promise<number> {
  const graph = new Graph();
  for (let chain = 0; chain < chains; chain++) {
    let last: Parameters<Graph['connect']>[0] = graph.source({ type: 'int32', data: new Int32Array(256) });
    for (let stage = 0; stage < 400 / chains; stage++) {
      const kernel = graph.elementwise({ type: 'int32', operation: 'neg', samples: 256, ports });
      graph.connect(last, kernel);
      last = kernel;
    }
    graph.connect(last, graph.sink({ type: 'int32' }));
  }
  return seconds(() => graph.init()).then(async (time) => {
    await graph.run(1);
    const { status, kernels } = await graph.end();
    equal(status, 'finished');
    equal(new Set(kernels.map(({ tile }) => JSON.stringify(tile))).size, 400);
    return time;
  });
}

async function main(): Promise<void> {
  const cases = {
    'first use, with the headers to precompile': { target: 10, times: [] as number[] },
    'a new project': { target: 5, times: [] as number[] },
    'one kernel changed': { target: undefined, times: [] as number[] },
    'nothing changed': { target: 0.3, times: [] as number[] },
  };
  for (let round = 0; round < ROUNDS; round++) {
    const cache = mkdtempSync(join(scratch, 'cache-'));
    cases['first use, with the headers to precompile'].times.push(await simulate(newProject(), cache));
    const project = newProject();
    cases['a new project'].times.push(await simulate(project, cache));
    appendFileSync(join(project, 'limit.cpp'), '// edited\n');
    cases['one kernel changed'].times.push(await simulate(project, cache));
    cases['nothing changed'].times.push(await simulate(project, cache));
  }
  for (const [name, { target, times }] of Object.entries(cases)) {
    const time = median(times);
    const spread = `${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)}`;
    const verdict = target === undefined ? '' : `; target ${target} s: ${time <= target ? 'met' : 'MISSED'}`;
    const ratio = `${Math.round(VENDOR_SECONDS / time)} times the vendor's published 7 minutes`;
    console.log(`examples/adf, ${name}: ${time.toFixed(2)} s (${spread}; ${ratio}${verdict})`);
  }
  for (const [chains, ports] of [
    [1, 'buffer'],
    [50, 'buffer'],
    [100, 'stream'],
  ] as const) {
    const time = await placeFullArray(chains, ports);
    console.log(
      `placing 400 kernels, ${chains} chains of ${ports}s: ${time.toFixed(2)} s (target 2 s: ${time <= 2 ? 'met' : 'MISSED'})`,
    );
  }
}

main().finally(() => rmSync(scratch, { recursive: true, force: true }));
