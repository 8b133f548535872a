// A small residual classifier, and data that it labels itself.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadModel } from '../../../dist/index.js';
import { scratch } from '../../support/index.mjs';
import { onnxModel } from '../model/onnx.mjs';

export function noise(count, seed, scale = 1) {
  let state = seed * 7919 + 1;
  return Float32Array.from({ length: count }, () => {
    state = (state * 48271) % 2147483647;
    return scale * (state / 2 ** 30 - 1);
  });
}

/** The groups are `stem` (with `branch`), `inner` and `head`, of 16, 30 and 14 channels. */
export function classifier(seed = 1) {
  const weight = (...shape) => {
    const count = shape.reduce((product, size) => product * size);
    return { shape, values: noise(count, seed++, Math.sqrt((6 * shape[0]) / count)) };
  };
  const filled = (size, value) => ({ shape: [size], values: Array(size).fill(value) });
  return onnxModel({
    inputs: { x: ['N', 3, 8, 8] },
    outputs: { logits: ['N', 4] },
    weights: {
      ...{ w1: weight(16, 3, 3, 3), w2: weight(30, 16, 1, 1), w3: weight(16, 30, 1, 1), w4: weight(14, 16, 3, 3) },
      ...{ w5: { shape: [224, 4], values: noise(896, 99, 0.3) }, ones: filled(30, 1), zeros: filled(30, 0) },
    },
    nodes: {
      stem: ['Conv', 'x', 'w1'],
      a: ['Relu', 'stem'],
      inner: ['Conv', 'a', 'w2'],
      normal: ['BatchNormalization', 'inner', 'ones', 'zeros', 'zeros', 'ones'],
      b: ['Relu', 'normal'],
      branch: ['Conv', 'b', 'w3'],
      sum: ['Add', 'a', 'branch'],
      head: ['Conv', 'sum', 'w4'],
      flat: ['Flatten', 'head'],
      logits: ['MatMul', 'flat', 'w5'],
    },
  });
}

export function idx(code, shape, bytes) {
  const header = Buffer.from([0, 0, code, shape.length, ...shape.flatMap((size) => [0, 0, size >> 8, size & 255])]);
  return Buffer.concat([header, bytes]);
}

export const SAMPLES = 200;
export const inputs = { data: noise(SAMPLES * 192, 5), shape: [SAMPLES, 3, 8, 8] };

export async function logitsOf(model) {
  return (await model.run({ x: inputs }, { threads: 1 })).logits.data;
}

export function firstChoices(logits, classes = 4) {
  const rows = Array.from({ length: logits.length / classes }, (_, row) => [
    ...logits.slice(row * classes, (row + 1) * classes),
  ]);
  return rows.map((row) => row.indexOf(Math.max(...row)));
}

export const expected = await logitsOf(await loadModel(classifier()));

/** A folder with `net.onnx` and its data, and the options that point there. */
export function project(t) {
  const folder = scratch(t, {
    'net.onnx': classifier(),
    'images.idx': idx(0x0d, inputs.shape, Buffer.from(inputs.data.slice().buffer).swap32()),
    'labels.idx': idx(0x08, [SAMPLES], Buffer.from(firstChoices(expected))),
  });
  const path = (...parts) => join(folder, ...parts);
  const options = { data: path('images.idx'), vaiDir: path('.vai'), threads: 1 };
  return {
    folder,
    path,
    model: path('net.onnx'),
    options,
    stored: (name) => JSON.parse(readFileSync(path('.vai', name))),
  };
}

export function relativeError(actual, wanted = expected) {
  const squares = (values) => values.reduce((sum, value) => sum + value * value, 0);
  return Math.sqrt(squares(wanted.map((value, index) => value - actual[index])) / squares(wanted));
}
