// Time and peak memory at the usual size of a job, and at ten times that. Each run has a process of its own.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { GraphNode } from '../../ts';
import { espalier } from './pruning/support';

const { onnxModel } = require('../../test/pruner/model/onnx.mjs');

const [FACTOR, CHANNELS, RECORD_BYTES] = [10, 32, 3073];

const noise = (index: number): number => (Math.imul(index * index + index, 2654435761) >>> 0) / 2 ** 32;

/** Residual blocks of two convolutions, on 8 by 8 pixels. */
function network(layers: number): Buffer {
  const weights: Record<string, object> = {};
  const nodes: Record<string, unknown[]> = {};
  const weight = (shape: number[]): string => {
    const [index, length] = [Object.keys(weights).length, shape.reduce((product, size) => product * size)];
    weights[`w${index}`] = {
      shape,
      values: Array.from({ length }, (_, at) => (noise(index * length + at) - 0.5) / 20),
    };
    return `w${index}`;
  };
  const conv = (input: string): unknown[] => [
    'Conv',
    input,
    weight([CHANNELS, CHANNELS, 3, 3]),
    { pads: [1, 1, 1, 1] },
  ];
  nodes.sum0 = ['Conv', 'x', weight([CHANNELS, 3, 4, 4]), { strides: [4, 4] }];
  for (let block = 0; block < layers / 2; block++) {
    nodes[`inner${block}`] = conv(`sum${block}`);
    nodes[`active${block}`] = ['Relu', `inner${block}`];
    nodes[`outer${block}`] = conv(`active${block}`);
    nodes[`sum${block + 1}`] = ['Add', `sum${block}`, `outer${block}`];
  }
  nodes.pooled = ['GlobalAveragePool', `sum${layers / 2}`];
  nodes.flat = ['Flatten', 'pooled'];
  nodes.logits = ['Gemm', 'flat', weight([CHANNELS, 10])];
  return onnxModel({ inputs: { x: [1, 3, 32, 32] }, outputs: { logits: [1, 10] }, weights, nodes });
}

function writeInputs(folder: string, layers: number, samples: number): void {
  writeFileSync(join(folder, 'model.onnx'), network(layers));
  const byte = (_: unknown, at: number): number => noise(at) * (at % RECORD_BYTES === 0 ? 10 : 256);
  const hundred = Uint8Array.from({ length: 100 * RECORD_BYTES }, byte);
  writeFileSync(join(folder, 'data.bin'), Buffer.concat(Array(samples / 100).fill(hundred)));
}

async function simulate(tiles: number, iterations: number): Promise<void> {
  const graph = new espalier.Graph();
  let previous: GraphNode = graph.source({ type: 'int32', data: new Int32Array(64 * iterations).fill(7) });
  for (let tile = 0; tile < tiles; tile++) {
    const kernel = graph.elementwise({ type: 'int32', operation: 'neg', samples: 64 });
    graph.connect(previous, kernel);
    previous = kernel;
  }
  const sink = graph.sink({ type: 'int32' });
  await graph.connect(previous, sink).init();
  await graph.run(iterations);
  assert.equal((await graph.end()).status, 'finished');
  assert.equal(sink.data[64 * iterations - 1], 7);
}

const [model, data] = ['model.onnx', 'data.bin'];
const score = async (samples: number): Promise<void> =>
  assert.equal((await espalier.evaluate(model, { data })).samples, samples);
const train = async (): Promise<void> =>
  void (await espalier.finetune(model, { train: data, epochs: 1, output: 'trained.onnx' }));
const prune = async (): Promise<void> =>
  assert((await espalier.prune(model, { method: 'uniform', rank: 'refit', ratio: 0.3, calib: data })).targetMet);
const map = async (): Promise<void> => assert((await espalier.mapModel(model, { tiles: 16 })).cycles > 0);

interface Case {
  name: string;
  usual: number;
  /** The layers and samples of its files. */
  inputs?: (size: number) => [number, number];
  run: (size: number) => Promise<void>;
}

const CASES: Case[] = [
  { name: 'eval, samples', usual: 10_000, inputs: (samples) => [20, samples], run: score },
  { name: 'finetune, samples', usual: 2000, inputs: (samples) => [20, samples], run: train },
  { name: 'prune with refit, samples', usual: 2000, inputs: (samples) => [20, samples], run: prune },
  { name: 'prune with refit, layers', usual: 50, inputs: (layers) => [layers, 100], run: prune },
  { name: 'finetune, layers', usual: 50, inputs: (layers) => [layers, 500], run: train },
  { name: 'map, layers', usual: 50, inputs: (layers) => [layers, 100], run: map },
  { name: 'built-in graph, iterations', usual: 20_000, run: (iterations) => simulate(40, iterations) },
  { name: 'built-in graph, tiles', usual: 40, run: (tiles) => simulate(tiles, 20_000) },
];

interface Cost {
  seconds: number;
  megabytes: number;
}

async function runHere({ run }: Case, size: number): Promise<void> {
  const before = process.cpuUsage();
  await run(size);
  const { user, system } = process.cpuUsage(before);
  const cost: Cost = { seconds: (user + system) / 1e6, megabytes: process.resourceUsage().maxRSS / 1024 };
  console.log(JSON.stringify(cost));
}

function runApart({ name, inputs }: Case, size: number): Cost {
  const cwd = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  try {
    if (inputs) writeInputs(cwd, ...inputs(size));
    const args = ['--import', require.resolve('tsx'), __filename, name, String(size)];
    return JSON.parse(execFileSync(process.execPath, args, { cwd, encoding: 'utf8' }));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

const asked = CASES.find(({ name }) => name === process.argv[2]);
if (asked) void runHere(asked, Number(process.argv[3]));
for (const each of asked ? [] : CASES) {
  const [usual, large] = [runApart(each, each.usual), runApart(each, FACTOR * each.usual)];
  const growth = (key: keyof Cost, digits: number, unit: string): string =>
    `${usual[key].toFixed(digits)} to ${large[key].toFixed(digits)} ${unit} (${(large[key] / usual[key]).toFixed(1)} times)`;
  console.log(`${each.name} from ${each.usual}: ${growth('seconds', 2, 'CPU s')}, ${growth('megabytes', 0, 'MiB')}`);
}
