import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { inspectModel, loadModel } from '../../../dist/index.js';
import { espalier, scratch } from '../../support/index.mjs';
import { onnxModel } from './onnx.mjs';

/** Two dense layers. Nothing reads the last two of the four hidden channels. */
function network({ batch = 1, activation = 'Relu' } = {}) {
  return onnxModel({
    inputs: { x: [batch, 2] },
    outputs: { y: [batch, 1] },
    weights: {
      first: { shape: [2, 4], values: [1, 2, 3, 4, 5, 6, 7, 8] },
      second: { shape: [4, 1], values: [1, 10, 0, 0] },
    },
    nodes: { hidden: ['MatMul', 'x', 'first'], active: [activation, 'hidden'], y: ['MatMul', 'active', 'second'] },
  });
}

const samples = { data: [1, 0, 0, 1, -1, -1], shape: [3, 2] };
const results = { y: { data: Float32Array.of(21, 65, 0), shape: [3, 1] } };

test('a model runs on any batch, whether the file fixes it or not', async (t) => {
  for (const batch of [1, 'n']) {
    const model = await loadModel(network({ batch }));
    t.deepEqual(await model.run(samples), results);
    t.deepEqual(await model.run({ x: { ...samples, data: Float64Array.from(samples.data) } }, { threads: 1 }), results);
    t.deepEqual((await model.run({ data: [0, 1], shape: [1, 2] })).y.data, Float32Array.of(65));
  }
});

test('wrong inputs are refused by name', async (t) => {
  const model = await loadModel(network());
  const refused = (inputs, message) => t.throwsAsync(model.run(inputs), { code: 'INVALID_ARGUMENT', message });
  await refused({ X: samples }, /no input "X"; did you mean "x"/);
  await refused({}, /"x" is missing/);
  await refused({ data: [1, 2, 3], shape: [1, 3] }, /"x" is \[1, 2\], which \[1, 3\] does not fit/);
  await refused({ data: [1], shape: [1, 2] }, /does not fill/);
  await refused({ x: [1, 2] }, /must be a tensor/);
  await t.throwsAsync(model.run(samples, { signal: AbortSignal.abort() }), { code: 'ABORTED' });
  await t.throwsAsync(loadModel(7), { code: 'INVALID_ARGUMENT' });
});

test('a model is saved as it came, but never over its own file', async (t) => {
  const folder = scratch(t, { 'a.onnx': network() });
  const model = await loadModel(join(folder, 'a.onnx'));
  t.deepEqual(Buffer.from(await model.toBytes()), network());
  t.is(await model.save(join(folder, 'new folder', 'b.onnx')), network().length);
  t.deepEqual(await inspectModel(join(folder, 'new folder', 'b.onnx')), await model.inspect());
  await t.throwsAsync(model.save(join(folder, 'a.onnx')), { message: /would overwrite/ });
});

test('releasing a model lets work in flight finish, and refuses more', async (t) => {
  const model = await loadModel(network());
  const running = model.run(samples);
  model.release();
  model.release();
  t.deepEqual(await running, results);
  await t.throwsAsync(model.inspect(), { code: 'INVALID_ARGUMENT', message: /released/ });
});

test('inspect tells the groups, and what is frozen and why', async (t) => {
  const cwd = scratch(t, { 'a.onnx': network(), 'custom.onnx': network({ activation: 'Mystery' }) });
  const { json } = await espalier(['inspect', 'a.onnx', '--json'], { cwd });
  t.like(json, {
    macs: 12,
    params: 12,
    groups: [{ nodes: ['hidden'], channels: 4, consumers: ['y'] }],
    frozen: [{ nodes: ['y'] }],
  });
  const { stdout, status } = await espalier(['inspect', 'custom.onnx'], { cwd });
  t.is(status, 0);
  t.regex(stdout, /hidden \(4 channels\): Mystery "active" is not an operator/);
  const custom = await loadModel(join(cwd, 'custom.onnx'));
  await t.throwsAsync(custom.run(samples), { code: 'UNSUPPORTED', message: /cannot run Mystery/ });
});

test('the colours of a picture without a batch axis are not taken for samples', async (t) => {
  const model = await loadModel(
    onnxModel({
      inputs: { x: [3, 2, 2] },
      outputs: { y: [1, 2] },
      weights: { w: { shape: [12, 2], values: Array(24).fill(1) } },
      nodes: { flat: ['Flatten', 'x', { axis: 0 }], y: ['MatMul', 'flat', 'w'] },
    }),
  );
  t.like(await model.inspect(), { macs: 24, estimated: false });
  t.deepEqual((await model.run({ data: Array(12).fill(1), shape: [3, 2, 2] })).y.data, Float32Array.of(12, 12));
});

test('MACs that cannot be counted make the total an estimate', async (t) => {
  const nodes = { y: ['Einsum', 'x', 'x', 'x', { equation: 'ij,jk,kl->il' }] };
  t.like(await inspectModel(onnxModel({ inputs: { x: [2, 2] }, outputs: { y: [2, 2] }, nodes })), { estimated: true });
});

test('slim drops what is zero and keeps the outputs', async (t) => {
  const cwd = scratch(t, { 'a.onnx': network() });
  const { json } = await espalier(['slim', 'a.onnx', '-o', 'b.onnx', '--json'], { cwd });
  t.like(json, { macs: 6, macsBefore: 12, bytes: readFileSync(join(cwd, 'b.onnx')).length });
  t.deepEqual(await (await loadModel(join(cwd, 'b.onnx'))).run(samples), results);
  t.regex((await espalier(['slim', 'b.onnx', '-o', 'c.onnx'], { cwd })).stderr, /no zeroed channels/);
  t.is((await espalier(['slim', 'a.onnx', '-o', './a.onnx'], { cwd })).status, 2);
});

test('slim with a spec cuts to its widths, but drops nothing that counts', async (t) => {
  const spec = (ratio) => JSON.stringify({ groups: [{ nodes: ['hidden'], ratio }], channel_divisible: 1 });
  const cwd = scratch(t, { 'a.onnx': network(), 'light.spec': spec(0.25), 'heavy.spec': spec(0.75) });
  const slim = (file) => espalier(['slim', 'a.onnx', '-o', 'b.onnx', '--spec', file, '--json'], { cwd });
  t.is((await slim('light.spec')).json.macs, 9);
  t.deepEqual(await (await loadModel(join(cwd, 'b.onnx'))).run(samples), results);
  t.is((await slim('heavy.spec')).status, 2);
});

test('a file that is no model exits 2, saying what it is', async (t) => {
  const cwd = scratch(t, { 'cut.onnx': network().subarray(0, 60), 'page.onnx': '<!DOCTYPE html>' });
  for (const [file, cause] of [
    ['cut.onnx', /^cut.onnx: the file is cut short.*\n$/],
    ['page.onnx', /^page.onnx: this is a web page.*\n$/],
    ['.', /is a folder/],
  ]) {
    const { status, stderr } = await espalier(['inspect', file], { cwd });
    t.is(status, 2);
    t.regex(stderr, cause);
  }
});
