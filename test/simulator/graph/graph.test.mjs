import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { Graph } from '../../../dist/index.js';
import { root } from '../../support/index.mjs';

const ARRAYS = { int8: Int8Array, int16: Int16Array, int32: Int32Array, float32: Float32Array };
const ramp = (length, step = 37) => Array.from({ length }, (_, at) => ((at * step) % 201) - 100);

/** Feeds each input of one kernel from a list, and gives what comes out. */
async function through(add, type, inputs, options = {}) {
  const graph = new Graph(options);
  const kernel = add(graph);
  inputs.forEach((data, index) => {
    graph.connect(graph.source({ type, data }), kernel.in[index]);
  });
  const sink = graph.sink({ type });
  await graph.connect(kernel, sink).init();
  await graph.run();
  return { result: await graph.end(), data: sink.data };
}

test('a FIR filters across calls, in every type, on buffers and on streams', async (t) => {
  const [taps, input] = [[3, -2, 7, 1, -5], ramp(96)];
  const sums = input.map((_, at) => taps.reduce((sum, tap, delay) => sum + tap * (input[at - delay] ?? 0), 0));
  for (const [type, array] of Object.entries(ARRAYS)) {
    for (const ports of ['buffer', 'stream']) {
      const shift = type === 'float32' ? 0 : 1;
      const { data, result } = await through((graph) => graph.fir({ type, taps, shift, samples: 32, ports }), type, [
        input,
      ]);
      t.deepEqual(data, array.from(sums.map((sum) => sum >> shift)), `${type} ${ports}`);
      t.like(result, { status: 'finished', kernels: [{ function: 'fir', calls: 3 }] });
    }
  }
});

test('a FIR keeps the taps that it was given, although their array changes', async (t) => {
  const taps = Int32Array.of(2);
  const add = (graph) => {
    const fir = graph.fir({ type: 'int32', taps, samples: 4 });
    taps.fill(9);
    return fir;
  };
  t.deepEqual((await through(add, 'int32', [[1, 2, 3, 4]])).data, Int32Array.of(2, 4, 6, 8));
});

test('a GEMM multiplies, saturates, and is faster on AIE-ML', async (t) => {
  const [m, k, n] = [8, 64, 12];
  const [a, b] = [ramp(m * k), ramp(k * n, 53)];
  const expected = Int8Array.from({ length: m * n }, (_, at) => {
    const row = a.slice(Math.floor(at / n) * k).slice(0, k);
    return Math.max(-128, Math.min(127, row.reduce((sum, x, i) => sum + x * b[i * n + (at % n)], 0) >> 7));
  });
  const add = (graph) => graph.gemm({ type: 'int8', m, k, n, shift: 7, saturate: true });
  const [first, ml] = await Promise.all(['vc1902', 've2802'].map((device) => through(add, 'int8', [a, b], { device })));
  t.deepEqual([first.data, ml.data], [expected, expected]);
  t.true(
    first.result.kernels[0].cycles >= (m * k * n) / 128 && ml.result.kernels[0].cycles < first.result.kernels[0].cycles,
  );
});

test('each element-wise operation matches JavaScript', async (t) => {
  const [a, b] = [ramp(32), ramp(32, 11)];
  const unary = { copy: (x) => x, neg: (x) => -x, abs: Math.abs, relu: (x) => Math.max(x, 0) };
  const binary = { add: (x, y) => x + y, sub: (x, y) => x - y, mul: (x, y) => x * y, min: Math.min, max: Math.max };
  for (const [operation, apply] of Object.entries({ ...unary, ...binary })) {
    for (const ports of ['buffer', 'stream']) {
      const add = (graph) => graph.elementwise({ type: 'int8', operation, samples: 16, ports });
      const { data } = await through(add, 'int8', operation in unary ? [a] : [a, b], { mode: 'functional' });
      t.deepEqual(
        data,
        Int8Array.from(a, (x, at) => apply(x, b[at])),
        `${operation} ${ports}`,
      );
    }
  }
});

test('update, counters, GMIO and the trace work in one run', async (t) => {
  const graph = new Graph({ device: 'npu1', trace: true });
  const source = graph.source({ type: 'int32', via: 'gmio', data: new Int32Array(128).fill(5) });
  const scale = graph.elementwise({ type: 'int32', operation: 'mul', operand: 2, samples: 64, cycles: 500 });
  const sink = graph.sink({ type: 'int32', via: 'gmio', samples: 128 });
  await graph.connect(source, scale).connect(scale, sink).init();
  const words = await graph.startProfiling(sink, 'io_stream_running_event_count');
  t.is(await graph.startProfiling(sink, 'io_stream_start_to_bytes_transferred_cycles', 512), null);
  await graph.run(1);
  await graph.wait();
  t.deepEqual([await graph.readProfiling(words), sink.data.length], [64, 64]);
  await t.throwsAsync(graph.update(scale, [1, 2]), { code: 'INVALID_ARGUMENT', message: /4 bytes, not 8/ });
  await graph.update(scale, 3);
  await graph.run(1);
  const result = await graph.end();
  t.deepEqual([...sink.data], [...Array(64).fill(10), ...Array(64).fill(15)]);
  t.like(result, { status: 'finished', kernels: [{ calls: 2, cycles: 1000 }] });
  t.is([...result.trace.getChild('kind')].filter((kind) => kind === 'kernel').length, 2);
  await t.throwsAsync(graph.run(1), { message: /has ended/ });
});

/** A stream that splits, and joins again after one branch has passed a buffer. */
async function reconverge(fifoDepth, iterations = 2) {
  const graph = new Graph();
  const source = graph.source({ type: 'int32', data: ramp(512) });
  const block = graph.elementwise({ type: 'int32', operation: 'copy', samples: 256 });
  const join = graph.elementwise({ type: 'int32', operation: 'add', samples: 256, ports: 'stream' });
  graph.connect(source, block).connect(block, join.in[0]).connect(source, join.in[1], { name: 'bypass', fifoDepth });
  await graph.connect(join, graph.sink({ type: 'int32' })).init();
  await graph.run(iterations);
  return graph.end();
}

test('a deadlock comes with the depth that clears it, and starvation with its counts', async (t) => {
  const stuck = await reconverge(0);
  t.like(stuck, { status: 'deadlock', fifoDepths: [{ index: 2 }] });
  t.is((await reconverge(stuck.fifoDepths[0].depth)).status, 'finished');
  t.regex((await reconverge(256, 3)).message, /source0 supplied 512 samples of int32, and 768 are needed/);
});

test('mistakes are named', async (t) => {
  const graph = new Graph();
  const type = 'int16';
  t.throws(() => graph.source({ type, data: [1, 40000] }), {
    message: 'source0: data[1] must be a value of int16, not 40000',
  });
  t.throws(() => graph.fir({ type, taps: [1], samples: 8, shfit: 1 }), { message: /no option "shfit"/ });
  const fir = graph.fir({ type, taps: [1], samples: 8 });
  t.throws(() => graph.connect(fir, graph.sink({ type: 'int8' })), { code: 'INVALID_GRAPH', message: /gives int16/ });
  await t.throwsAsync(graph.run(1), { message: /before init/ });
  await t.throwsAsync(graph.init(), { code: 'INVALID_GRAPH', message: 'fir0.in[0] is not connected' });
  await t.throwsAsync(new Graph({ device: 'vc1920' }).init(), { message: /did you mean "vc1902"/ });
});

test('a long run leaves the event loop free, and a signal ends it', async (t) => {
  const controller = new AbortController();
  const graph = new Graph({ signal: controller.signal, onProgress: ({ done }) => done > 1e4 && controller.abort() });
  const fir = graph.fir({ type: 'float32', taps: new Float32Array(1024), samples: 1024 });
  graph.connect(graph.source({ type: 'float32', data: new Float32Array(1 << 24) }), fir);
  await graph.connect(fir, graph.sink({ type: 'float32' })).init();
  await graph.run();
  await t.throwsAsync(graph.end(), { code: 'ABORTED' });
});

test('cycles are the same in another thread', async (t) => {
  const script = `const { Graph } = require(${JSON.stringify(join(root, 'dist'))}); const ramp = ${ramp};
    (${reconverge})(256).then((result) => require('node:worker_threads').parentPort.postMessage(result));`;
  const elsewhere = new Promise((resolve, reject) =>
    new Worker(script, { eval: true }).on('message', resolve).on('error', reject),
  );
  t.deepEqual(await elsewhere, await reconverge(256));
});
