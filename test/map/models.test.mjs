// Trained models, and the cycles of the kernels against published ones.
import { join } from 'node:path';
import test from 'ava';
import { Graph, mapModel, readTrace } from '../../dist/index.js';
import { root, scratch, shared, testWith } from '../support/index.mjs';

const example = (name) => join(root, 'examples', 'fashion', name);
const model = (name) => shared('models', `${name}.onnx`);
const CIFAR = { data: shared('data', 'cifar10-test-10000.bin'), normalize: 'imagenet', limit: 200, calibLimit: 64 };
const WORDS = { data: shared('data', 'kws-test-1000.npz'), limit: 400, calibLimit: 64 };
const PICTURES = { data: shared('data', 'imagenet-sample'), limit: 5 };
const withShared = testWith({ files: [model('resnet20-cifar10'), CIFAR.data, WORDS.data, PICTURES.data] });

test('the example keeps its score in int8, on any number of threads, and its trace changes no cycle', async (t) => {
  const options = {
    data: example('t10k-images-idx3-ubyte.gz'),
    calib: example('train-images-idx3-ubyte.gz'),
    limit: 200,
    calibLimit: 64,
  };
  const trace = join(scratch(t), 'run.arrow');
  const result = await mapModel(example('model.onnx'), { ...options, verify: 2, threads: 1, trace });
  t.like(result, { metric: 'top1', samples: 200, heldOut: true, verified: 2, warnings: [], macs: 9_345_920 });
  t.true(result.floatScore > 0.85 && Math.abs(result.score - result.floatScore) <= 0.015);
  t.deepEqual(await mapModel(example('model.onnx'), { ...options, verify: 2, threads: 3 }), result);
  const events = (await readTrace(trace)).toArray();
  const bytes = events
    .filter(({ kind, actor }) => kind === 'transfer' && actor.startsWith('ddr'))
    .reduce((sum, { value }) => sum + Number(value), 0);
  t.is(bytes, result.ddrBytes);
});

test('mapping can be aborted, and refuses what it cannot do', async (t) => {
  const [controller, path] = [new AbortController(), example('model.onnx')];
  const aborted = {
    data: example('train-images-idx3-ubyte.gz'),
    signal: controller.signal,
    onProgress: () => controller.abort(),
  };
  await t.throwsAsync(mapModel(path, aborted), { code: 'ABORTED' });
  for (const [options, message] of [
    [{ tile: 4 }, /no option "tile"/],
    [{ tiles: 0 }, /tiles/],
    [{ tiles: 305 }, /ve2802 has 1 to 304/],
    [{ verify: 1 }, /needs samples/],
    [{ trace: path }, /model.onnx/],
  ]) {
    await t.throwsAsync(mapModel(path, options), { code: 'INVALID_ARGUMENT', message });
  }
});

test('every budget can be placed and routed, and is kept', async (t) => {
  const budgets = {
    npu1: [1, 2, 3, 5, 7, 10, 13, 19],
    ve2802: [6, 9, 14, 21, 27, 40, 304],
    vc1902: [1, 5, 12, 30, 400],
  };
  for (const [device, all] of Object.entries(budgets)) {
    for (const tiles of all) t.true((await mapModel(example('model.onnx'), { device, tiles })).tiles <= tiles);
  }
});

test("an int8 GEMM on vc1902 is within 15% of aiesimulator's published cycles", async (t) => {
  // From Single_Engine/int8 of github.com/kmhatre14/GEMM_Performance_Analysis_on_AMD_Versal_VCK5000.
  for (const [side, published] of [
    [32, 327],
    [64, 2212],
    [128, 16931],
  ]) {
    const graph = new Graph({ device: 'vc1902' });
    const kernel = graph.gemm({ type: 'int8', m: side, k: side, n: side });
    for (const port of kernel.in) graph.connect(graph.source({ type: 'int8', data: new Int8Array(side * side) }), port);
    graph.connect(kernel, graph.sink({ type: 'int8' }));
    await graph.init();
    await graph.run(1);
    const [{ cycles }] = (await graph.end()).kernels;
    t.true(Math.abs(cycles / published - 1) < 0.15, `${cycles} cycles for ${published}`);
  }
});

withShared('trained classifiers equal the reference, and keep their scores', async (t) => {
  const cases = [
    ['resnet20-cifar10', CIFAR],
    ['resnet20-cifar10', { ...CIFAR, limit: 2, device: 'vc1902' }],
    ['resnet20-cifar10', { ...CIFAR, limit: 2, device: 'npu1' }],
    ['mobilenetv2-cifar10', CIFAR],
    ['dscnn-small-kws', WORDS],
    ['dscnn-kws-fp16', { ...WORDS, limit: 100 }],
    ['resnet8-cifar10-fp16', { ...CIFAR, normalize: 'raw', limit: 100 }],
  ];
  for (const [name, options] of cases) {
    const { score, floatScore, verified } = await mapModel(model(name), { ...options, verify: 1, threads: 1 });
    t.true(verified === 1 && floatScore - score <= 0.0151, `${name}: ${score} against ${floatScore}`);
  }
});

withShared('detectors with shuffles, resizing and several outputs follow their float models', async (t) => {
  for (const [name, normalize] of [
    ['fastestdet', 'unit'],
    ['yunet-n-320', 'raw'],
    ['mtcnn-rnet', 'unit'],
  ]) {
    const { score } = await mapModel(model(name), { ...PICTURES, normalize, read: ['values'], verify: 1, threads: 1 });
    t.true(score > 0.8, `${name}: ${score}`);
  }
});

withShared('ResNet-20 is at least four times as fast on 32 tiles as on one', async (t) => {
  const [one, many] = await Promise.all([1, 32].map((tiles) => mapModel(model('resnet20-cifar10'), { tiles })));
  t.true(one.cycles >= 4 * many.cycles && one.cycles >= one.macs / 256);
  t.deepEqual([one.tiles, many.tiles], [1, 32]);
});
