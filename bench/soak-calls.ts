// The mixed calls of a service, each checked against its right answer. The soak benchmark and its short test share them.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type * as Library from '../ts';

const root = join(__dirname, '..');
const espalier: typeof Library = require(root);
const graph = join(root, 'test', 'simulator', 'batch', 'fixtures', 'graph.cpp');
const LANES = 4;

export interface Stretch {
  calls: number;
  megabytes: number;
  openFiles: number;
  threads: number;
}

export interface Soak {
  /** After each stretch, at rest. The first is the warm-up. */
  stretches: Stretch[];
  delayMilliseconds: { p99: number; max: number };
  /** The longest time from an abort to its rejection. */
  abortMilliseconds: number;
}

type Call = (folder: string) => Promise<unknown>;

async function mixedCalls(home: string, noteAbort: (milliseconds: number) => void): Promise<[weight: number, Call][]> {
  for (const [name, text] of Object.entries({ good: '40\n2\n', crash: '-1\n', spin: '-2\n', bad: 'x\n' })) {
    mkdirSync(join(home, name));
    writeFileSync(join(home, name, 'in.txt'), text);
  }
  const simulate = (input: string, outputDir: string, more: object = {}): Promise<Library.SimulationResult> =>
    espalier.simulate({ graph, inputDir: join(home, input), outputDir, onOutput() {}, ...more });
  const trace = join(home, 'run.arrow');
  const { cycles } = await simulate('good', home, { trace });
  const events = (await espalier.readTrace(trace)).numRows;
  const bytes = readFileSync(join(root, 'examples', 'fashion', 'model.onnx'));
  const model = await espalier.loadModel(bytes);
  const images = {
    data: Float32Array.from({ length: 4 * 784 }, (_, index) => (index % 97) / 97),
    shape: [4, 1, 28, 28],
  };
  const data = { x: images, y: { data: Int32Array.of(0, 1, 2, 3), shape: [4] } };
  const [logits, { score }] = [await model.run(images), await espalier.evaluate(model, { data })];

  const negate = async (iterations: number, signal?: AbortSignal): Promise<Int32Array> => {
    const [type, samples, built] = ['int32' as const, 32, new espalier.Graph({ signal })];
    const source = built.source({ type, data: new Int32Array(iterations * samples).fill(7) });
    const [kernel, sink] = [built.elementwise({ type, samples, operation: 'neg' }), built.sink({ type })];
    await built.connect(source, kernel).connect(kernel, sink).init();
    await built.run(iterations);
    await built.wait();
    if (signal && !signal.aborted) await once(signal, 'abort');
    await built.end();
    return sink.data;
  };
  const cancelled = async (start: (signal: AbortSignal) => Promise<unknown>): Promise<void> => {
    const controller = new AbortController();
    const rejected = assert.rejects(start(controller.signal), { code: 'ABORTED' });
    await sleep(5);
    const aborted = performance.now();
    controller.abort();
    await rejected;
    noteAbort(performance.now() - aborted);
  };
  const good: Call = async (folder) => {
    assert.equal((await simulate('good', folder)).cycles, cycles);
    assert.match(await readFile(join(folder, 'out.txt'), 'utf8'), /^42 $/m);
  };
  const loaded: Call = async () => {
    const own = await espalier.loadModel(bytes);
    assert.deepEqual(await own.run(images), logits);
    own.release();
  };
  const pruned: Call = async (vaiDir) => {
    const result = await espalier.prune(model, { ratio: 0.3, method: 'uniform', recover: 'none', vaiDir });
    assert.ok(result.targetMet);
    result.model.release();
  };
  return [
    [20, good],
    [4, async (folder) => assert.equal((await simulate('crash', folder)).status, 'crashed')],
    [4, (folder) => assert.rejects(simulate('bad', folder), { code: 'INVALID_INPUT' })],
    [4, (folder) => cancelled((signal) => simulate('spin', folder, { signal }))],
    [1, async (folder) => assert.equal((await simulate('spin', folder, { timeout: 0.01 })).status, 'timeout')],
    [16, async () => assert.deepEqual(await negate(2), new Int32Array(64).fill(-7))],
    [3, () => cancelled((signal) => negate(5000, signal))],
    [16, async () => assert.deepEqual(await model.run(images), logits)],
    [8, loaded],
    [6, () => assert.rejects(espalier.loadModel(bytes.subarray(0, 999)), { code: 'INVALID_INPUT' })],
    [8, async () => assert.equal((await espalier.evaluate(model, { data })).score, score)],
    [2, pruned],
    [6, async () => assert.equal((await espalier.readTrace(trace)).numRows, events)],
    [2, (folder) => espalier.writeReport({ trace, output: join(folder, 'run.html') })],
  ];
}

/** Makes `calls` calls in each of `stretches`, a few at a time. It needs Linux and `--expose-gc`. */
export async function soak(home: string, stretches: number, calls: number): Promise<Soak> {
  let abortMilliseconds = 0;
  const kinds = await mixedCalls(home, (milliseconds) => {
    abortMilliseconds = Math.max(abortMilliseconds, milliseconds);
  });
  const hundred = kinds.flatMap(([weight, call]) => Array<Call>(weight).fill(call));
  const delay = monitorEventLoopDelay({ resolution: 1 });
  const measured: Stretch[] = [];
  for (let made = 0; measured.length < stretches; ) {
    const goal = made + calls;
    const lane = async (index: number): Promise<void> => {
      // A step of 37 mixes the kinds, and reaches them all.
      while (made < goal) await hundred[(37 * made++) % hundred.length]?.(join(home, `lane${index}`));
    };
    delay.enable();
    await Promise.all(Array.from({ length: LANES }, (_, index) => lane(index)));
    delay.disable();
    globalThis.gc?.();
    await sleep(50);
    const [openFiles = 0, threads = 0] = ['fd', 'task'].map((part) => readdirSync(`/proc/self/${part}`).length);
    measured.push({ calls: made, megabytes: process.memoryUsage.rss() / 2 ** 20, openFiles, threads });
  }
  return {
    stretches: measured,
    delayMilliseconds: { p99: delay.percentile(99) / 1e6, max: delay.max / 1e6 },
    abortMilliseconds,
  };
}
