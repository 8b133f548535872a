import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32, deflateSync } from 'node:zlib';
import test from 'ava';
import { evaluate, inspectModel, loadModel, prune } from '../../../dist/index.js';
import { espalier, scratch } from '../../support/index.mjs';
import { onnxModel } from '../model/onnx.mjs';
import { classifier, expected, inputs, logitsOf, noise, project, relativeError } from './support.mjs';

const random = (seed, scale, ...shape) => ({
  shape,
  values: noise(
    shape.reduce((a, b) => a * b),
    seed,
    scale,
  ),
});
const floats = (...values) => ({ shape: [values.length], values });
const integers = (...values) => ({ shape: [values.length], integers: values });
const samples = (count, ...shape) => ({ data: random(7, 1, count, ...shape).values, shape: [count, ...shape] });
const quiet = (t) => ({ vaiDir: join(scratch(t), '.vai'), threads: 1 });
const readings = ({ scores }) => scores.map(({ output, channels, reading }) => [output, channels, reading].join(' '));

const RARE = -30;

/** Large boxes at each of 256 places, and after them a score that is high at a few. */
function detector(bias = RARE) {
  return onnxModel({
    inputs: { x: ['N', 3, 16, 16] },
    outputs: { y: ['N', 5, 16, 16] },
    weights: {
      ...{ w1: random(1, 1, 16, 3, 1, 1), w2: random(2, 100, 4, 16, 1, 1), w3: random(3, 1, 16, 3, 1, 1) },
      ...{ w4: { shape: [1, 16, 1, 1], values: Array(16).fill(5) }, bias: floats(bias) },
    },
    nodes: {
      ...{ 'box.0': ['Conv', 'x', 'w1'], a: ['Relu', 'box.0'], 'box.1': ['Conv', 'a', 'w2'] },
      ...{ 'cls.0': ['Conv', 'x', 'w3'], b: ['Relu', 'cls.0'], 'cls.1': ['Conv', 'b', 'w4', 'bias'] },
      ...{ score: ['Sigmoid', 'cls.1'], y: ['Concat', 'box.1', 'score', { axis: 1 }] },
    },
  });
}

test('a detector is scored by the objects that it keeps, however well its boxes agree', async (t) => {
  const options = { data: { x: samples(40, 3, 16, 16) }, reference: detector() };
  const same = await evaluate(detector(), options);
  t.deepEqual(readings(same), ['y 0,4 boxes', 'y 4,5 detections']);
  t.like(same, { metric: 'kept', score: 1, warnings: [] });
  const blind = await evaluate(detector(RARE - 3), options);
  t.true(blind.score < 0.5 && blind.scores[1].collapsed, `${blind.score}`);
  t.regex(blind.warnings[0], /"y\[4:5\]" \(detections\) has collapsed/);
  const overruled = await evaluate(detector(RARE - 3), { ...options, read: ['values'] });
  t.true(overruled.metric === 'fidelity' && overruled.score > 0.99);
  await t.throwsAsync(evaluate(detector(), { ...options, read: ['y=boxen'] }), { message: /the kinds are/ });
  await t.throwsAsync(evaluate(detector(), { ...options, read: ['y[0:9]=mask'] }), { message: /channels 0:5/ });
});

test('an offset that Softmax ignores does not count, and a state does not dilute the answer', async (t) => {
  const model = (seed, offset) =>
    onnxModel({
      inputs: { x: ['N', 6, 8], cache: ['N', 2, 8] },
      outputs: { logits: ['N', 6, 20], present: ['N', 8, 8] },
      weights: { w: random(seed, 1, 8, 20), offset: floats(offset) },
      nodes: {
        ...{ a: ['MatMul', 'x', 'w'], logits: ['Add', 'a', 'offset'] },
        present: ['Concat', 'cache', 'x', { axis: 1 }],
      },
    });
  const options = { data: { x: samples(30, 6, 8), cache: samples(30, 2, 8) }, reference: model(1, 0) };
  const shifted = await evaluate(model(1, 50), options);
  t.deepEqual(readings(shifted), ['logits  logits', 'present  state']);
  t.true(shifted.metric === 'agreement' && shifted.score > 0.99);
  const other = await evaluate(model(2, 0), options);
  t.true(other.score < 0.3 && other.scores[0].collapsed && !other.scores[1].collapsed);
});

test('a collapse or a missed target is a warning, in the plot too, and fails --strict', async (t) => {
  const { model, options, path, folder } = project(t);
  const flags = ['--data', options.data, '--method', 'uniform', '-o', 'out.onnx', '--plot', 'plot.html', '--json'];
  const strict = (...more) => espalier(['prune', model, ...flags, '--strict', ...more], { cwd: folder });
  t.like(await strict('--ratio', '0.2'), { status: 0, json: { collapsed: false } });
  t.like(await strict('--ratio', '0.94', '--recover', 'none'), { status: 1, json: { collapsed: true } });
  t.regex(readFileSync(path('plot.html'), 'utf8'), /has collapsed/);
  const missed = await strict('--ratio', '0.9', '--only', 'inner');
  t.like(missed, { status: 1, json: { targetMet: false } });
  t.regex(missed.stderr, /at most .* is frozen, since/);
});

test('MACs that rest on a guess meet no target', async (t) => {
  const model = onnxModel({
    inputs: { x: ['N', 3, 8, 8] },
    outputs: { y: undefined },
    weights: { w1: random(1, 1, 32, 3, 1, 1), w2: random(2, 1, 4, 32, 1, 1), w3: random(3, 1, 4, 4, 1, 1) },
    nodes: { a: ['Conv', 'x', 'w1'], b: ['Conv', 'a', 'w2'], y: ['Mystery', 'b', 'w3'] },
  });
  const report = await prune(model, { ratio: 0.5, ...quiet(t) });
  t.like(report, { macsEstimated: true, targetMet: false });
  t.regex(report.warnings.join(), /MACs are a guess/);
});

test('wildcards exclude layers, and only names the ones that may change', async (t) => {
  const narrowed = async (options) => {
    const { model } = await prune(detector(), { ratio: 0.1, ...options, ...quiet(t) });
    return (await model.inspect()).layers.filter(({ name, outputs }) => name.endsWith('0') && outputs < 16);
  };
  t.like(await narrowed({ excludes: ['b?x.*'] }), { length: 1, 0: { name: 'cls.0' } });
  t.like(await narrowed({ only: ['box*'] }), { length: 1, 0: { name: 'box.0' } });
  await t.throwsAsync(narrowed({ only: ['neck.*'] }), { message: /neck/ });
});

test('paramsRatio counts parameters', async (t) => {
  const { params } = await inspectModel(classifier());
  const { model, targetMet } = await prune(classifier(), { paramsRatio: 0.4, divisor: 1, ...quiet(t) });
  t.true(targetMet && Math.abs((await model.inspect()).params / params - 0.6) < 0.011);
});

test('wide groups keep multiples of 16 unless a divisor is given', async (t) => {
  const sizes = [3, 96, 160, 128, 192, 4];
  const layers = sizes.slice(1).map((size, at) => [`w${at}`, random(at + 1, 1, size, sizes[at], 1, 1)]);
  const model = onnxModel({
    inputs: { a0: ['N', 3, 4, 4] },
    outputs: { a5: ['N', 4, 4, 4] },
    weights: Object.fromEntries(layers),
    nodes: Object.fromEntries(layers.map(([weight], at) => [`a${at + 1}`, ['Conv', `a${at}`, weight]])),
  });
  const isInSteps = async (options) => {
    const { groups, targetMet } = await prune(model, { ratio: 0.3, ...options, ...quiet(t) });
    return targetMet && groups.every(({ channelsAfter }) => channelsAfter % 16 === 0);
  };
  t.deepEqual([await isInSteps({}), await isInSteps({ divisor: 2 })], [true, false]);
});

test('tuning brings a pruned model nearer to the original', async (t) => {
  const options = { ratio: 0.6, method: 'uniform', recover: 'none', calib: { x: inputs }, ...quiet(t) };
  const [plain, tuned] = [await prune(classifier(), options), await prune(classifier(), { ...options, tune: 0.1 })];
  const [before, after] = [await logitsOf(plain.model), await logitsOf(tuned.model)];
  t.true(tuned.tuned);
  t.true(relativeError(after, expected) < relativeError(before, expected));
});

test('a random operator gives the same noise on each run', async (t) => {
  const model = await loadModel(
    onnxModel({ inputs: { x: ['N', 999] }, outputs: { y: ['N', 999] }, nodes: { y: ['RandomNormalLike', 'x'] } }),
  );
  const { y } = await model.run(samples(4, 999));
  t.deepEqual((await model.run(samples(4, 999))).y, y);
  t.true(Math.abs(y.data.reduce((sum, value) => sum + value * value, 0) / y.data.length - 1) < 0.1);
});

test('top-5 stands beside top-1', async (t) => {
  const model = onnxModel({ inputs: { x: ['N', 8] }, outputs: { y: ['N', 8] }, nodes: { y: ['Neg', 'x'] } });
  const x = { data: Float32Array.from({ length: 32 }, (_, at) => at % 8), shape: [4, 8] };
  const result = await evaluate(model, { data: { x, y: { data: Int32Array.of(0, 1, 4, 5), shape: [4] } } });
  t.like(result, { score: 0.25, scores: [{ top5: 0.75 }] });
});

/** A grey picture of 16x16. */
function png(valueAt) {
  const word = (value) => Buffer.from(Uint32Array.of(value).buffer).swap32();
  const chunk = (name, data) => {
    const body = Buffer.concat([Buffer.from(name), data]);
    return Buffer.concat([word(data.length), body, word(crc32(body))]);
  };
  const rows = Array.from({ length: 16 * 17 }, (_, at) => (at % 17 ? valueAt((at % 17) - 1, Math.floor(at / 17)) : 0));
  return Buffer.concat([
    Buffer.from('89504e470d0a1a0a', 'hex'),
    chunk('IHDR', Buffer.concat([word(16), word(16), Buffer.of(8, 0, 0, 0, 0)])),
    chunk('IDAT', deflateSync(Buffer.from(rows))),
    chunk('IEND', Buffer.alloc(0)),
  ]);
}

test('masks give the mean intersection over union', async (t) => {
  const model = onnxModel({
    inputs: { x: ['N', 1, 16, 16] },
    outputs: { y: ['N', 2, 16, 16] },
    weights: { w: { shape: [2, 1, 1, 1], values: [-9, 9] }, b: floats(4, -4) },
    nodes: { y: ['Conv', 'x', 'w', 'b'] },
  });
  const data = scratch(t, { 'images/a.png': png((x) => (x < 8 ? 255 : 0)), 'masks/a.png': png((x) => +(x < 4)) });
  const { metric, score } = await evaluate(model, { data });
  t.true(metric === 'miou' && Math.abs(score - (4 / 8 + 8 / 12) / 2) < 1e-6, `${metric} ${score}`);
});

test('boxes in the files of YOLO and COCO give the mean average precision', async (t) => {
  // Finds a box of 4x4 around each bright pixel.
  const places = (valueAt) => Array.from({ length: 256 }, (_, at) => valueAt(at % 16, at >> 4));
  const anchors = [(x) => x, (_, y) => y, () => 4, () => 4].flatMap(places);
  const model = onnxModel({
    inputs: { x: [1, 1, 16, 16] },
    outputs: { y: [1, 5, 256] },
    weights: {
      ...{ zero: { shape: [4, 1, 1, 1], values: [0, 0, 0, 0] }, anchors: { shape: [1, 4, 16, 16], values: anchors } },
      ...{ w: { shape: [1, 1, 1, 1], values: [20] }, b: floats(-12), flat: integers(1, 5, 256) },
    },
    nodes: {
      ...{ offsets: ['Conv', 'x', 'zero'], boxes: ['Add', 'offsets', 'anchors'], logit: ['Conv', 'x', 'w', 'b'] },
      ...{ score: ['Sigmoid', 'logit'], both: ['Concat', 'boxes', 'score', { axis: 1 }] },
      y: ['Reshape', 'both', 'flat'],
    },
  });
  const picture = png((x, y) => (x === 4 && y === 8 ? 255 : 0));
  const coco = {
    images: [{ id: 7, file_name: 'a.png', width: 16, height: 16 }],
    categories: [{ id: 1 }],
    annotations: [2, 10].map((left) => ({ image_id: 7, category_id: 1, bbox: [left, 6, 4, 4] })),
  };
  const yolo = (text) => ({ 'images/a.png': picture, 'labels/a.txt': text });
  const score = (files) => evaluate(model, { data: scratch(t, files) });
  // One of two objects is found, which is 51 of COCO's 101 recalls.
  for (const files of [
    yolo('0 0.25 0.5 0.25 0.25\n0 0.75 0.5 0.25 0.25\n'),
    yolo('\ufeff0 0.25 0.5 0.25 0.25\r\n\r\n0 0.625 0.375 0.875 0.375 0.875 0.625'),
    { 'a.png': picture, 'annotations.json': JSON.stringify(coco) },
  ]) {
    const result = await score(files);
    t.true(result.metric === 'map' && Math.abs(result.score - 51 / 101) < 1e-6, `${result.metric} ${result.score}`);
  }
  await t.throwsAsync(score(yolo('0 4 8 4 4')), { message: /a\.txt:1/ });
});
