import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import test from 'ava';
import { evaluate, finetune, loadModel } from '../../../dist/index.js';
import { python, run, scratch, testWith } from '../../support/index.mjs';
import { onnxModel } from '../model/onnx.mjs';
import { firstChoices, idx, noise } from './support.mjs';

const COUNT = 40;
const pixels = Uint8Array.from(noise(COUNT * 192, 3), (value) => 128 + 127 * value);

/** Reads every value, so that a wrong order or scale changes its choices. */
function linear(shape) {
  const size = shape.reduce((product, length) => product * length);
  const values = noise(size * 4, 8);
  // Without their mean, the weights favour no class.
  for (let column = 0; column < 4; column++) {
    const mean = values.reduce((sum, value, index) => sum + (index % 4 === column ? value : 0), 0) / size;
    for (let row = 0; row < size; row++) values[4 * row + column] -= mean;
  }
  return onnxModel({
    inputs: { x: ['N', ...shape] },
    outputs: { y: ['N', 4] },
    weights: { w: { shape: [size, 4], values }, b: { shape: [4], values: [0.3, -0.3, 0.6, 0] } },
    nodes: { flat: ['Flatten', 'x'], product: ['MatMul', 'flat', 'w'], y: ['Add', 'product', 'b'] },
  });
}

/** The labels that the model gives to samples prepared here, by `valueAt(sample, index)`. */
async function labelsFor(shape, valueAt, count = COUNT) {
  const size = shape.reduce((product, length) => product * length);
  const data = Float32Array.from({ length: count * size }, (_, at) => valueAt(Math.floor(at / size), at % size));
  const { y } = await (await loadModel(linear(shape))).run({ x: { data, shape: [count, ...shape] } });
  return Uint8Array.from(firstChoices(y.data));
}

const pixel = (sample, channel, position) => pixels[sample * 192 + channel * 64 + position];
const planar = (sample, index) => pixels[sample * 192 + index];
const unitLabels = await labelsFor([3, 8, 8], (sample, index) => planar(sample, index) / 255);

test('pictures are scaled, reordered and recoloured to suit the model', async (t) => {
  const [mean, std] = [
    [0.485, 0.456, 0.406],
    [0.229, 0.224, 0.225],
  ];
  const luma = (n, at) => Math.round(0.299 * pixel(n, 0, at) + 0.587 * pixel(n, 1, at) + 0.114 * pixel(n, 2, at));
  const inner = (at) => 9 + 8 * Math.floor(at / 6) + (at % 6);
  const cases = [
    [[3, 8, 8], { normalize: 'raw' }, planar],
    [[3, 8, 8], { normalize: 'imagenet' }, (n, at) => (planar(n, at) / 255 - mean[at >> 6]) / std[at >> 6]],
    [[3, 8, 8], { mean: 127.5, std: 128 }, (n, at) => (planar(n, at) - 127.5) / 128],
    [[3, 8, 8], { bgr: true }, (n, at) => pixel(n, 2 - (at >> 6), at & 63) / 255],
    [
      [3, 8, 8],
      { bgr: true, normalize: 'imagenet' },
      (n, at) => (pixel(n, 2 - (at >> 6), at & 63) / 255 - mean[2 - (at >> 6)]) / std[2 - (at >> 6)],
    ],
    [[8, 8, 3], { mean, std }, (n, at) => (pixel(n, at % 3, Math.floor(at / 3)) / 255 - mean[at % 3]) / std[at % 3]],
    [[1, 8, 8], {}, (n, at) => luma(n, at) / 255],
    [[3, 6, 6], { resize: 8 }, (n, at) => pixel(n, Math.floor(at / 36), inner(at % 36)) / 255],
    [[192], {}, (n, at) => planar(n, at) / 255],
  ];
  for (const [shape, options, valueAt] of cases) {
    const data = {
      x: { data: pixels, shape: [COUNT, 3, 8, 8] },
      y: { data: await labelsFor(shape, valueAt), shape: [COUNT] },
    };
    t.like(
      await evaluate(linear(shape), { data, ...options }),
      { score: 1, samples: COUNT },
      JSON.stringify([shape, options]),
    );
  }
});

test('an input beside a picture is not scaled with it', async (t) => {
  const model = onnxModel({
    inputs: { x: ['N', 3, 8, 8], sizes: ['N', 2] },
    outputs: { y: ['N', 2] },
    weights: { w: { shape: [192, 2], values: Array(384).fill(0) }, bar: { shape: [2], values: [0, 100] } },
    nodes: {
      flat: ['Flatten', 'x'],
      none: ['MatMul', 'flat', 'w'],
      sum: ['Add', 'none', 'sizes'],
      y: ['Add', 'sum', 'bar'],
    },
  });
  const data = {
    x: { data: pixels.subarray(0, 192), shape: [1, 3, 8, 8] },
    sizes: { data: Float32Array.of(640, 480), shape: [1, 2] },
    y: { data: Uint8Array.of(0), shape: [1] },
  };
  t.like(await evaluate(model, { data, normalize: 'imagenet' }), { score: 1 });
});

test('IDX and CIFAR files are read from paths and from buffers', async (t) => {
  const labels = await labelsFor([3, 32, 32], (n, at) => pixels[n * 1000 + at] / 255, 4);
  const records = (extra) =>
    Buffer.concat(
      [...labels].flatMap((label, n) => [Buffer.from([...extra, label]), pixels.subarray(n * 1000, n * 1000 + 3072)]),
    );
  const folder = scratch(t, {
    'idx/t10k-images-idx3-ubyte.gz': gzipSync(idx(8, [COUNT, 3, 8, 8], pixels)),
    'idx/t10k-labels.idx1-ubyte': idx(8, [COUNT], unitLabels),
    'idx/train-labels-idx1-ubyte': idx(8, [1], Buffer.from([0])),
    'hundred.bin': records([19]),
  });
  t.like(await evaluate(linear([3, 8, 8]), { data: join(folder, 'idx'), limit: 30 }), { score: 1, samples: 30 });
  for (const data of [join(folder, 'hundred.bin'), records([])])
    t.like(await evaluate(linear([3, 32, 32]), { data }), { score: 1, samples: 4 });
});

test('a score near chance names the likely cause, and data without labels needs a reference', async (t) => {
  const [model, x] = [linear([3, 8, 8]), { data: pixels, shape: [COUNT, 3, 8, 8] }];
  const { warnings } = await evaluate(model, {
    data: { x, y: { data: unitLabels.map((label) => (label + 1) % 4), shape: [COUNT] } },
  });
  t.regex(warnings.join(), /near chance.*--normalize imagenet/);
  await t.throwsAsync(evaluate(model, { data: { x } }), { code: 'INVALID_INPUT', message: /has no labels/ });
  t.like(await evaluate(model, { data: { x }, reference: model }), { score: 1, metric: 'fidelity' });
});

test('what is not usable data is refused with its cause', async (t) => {
  const arrow = tableToIPC(tableFromArrays({ x: new Float32Array(3) }), 'file');
  const cases = {
    'empty.npz': ['', /is an empty file/],
    'pointer.bin': ['version https://git-lfs.github.com/spec/v1\n', /Git LFS pointer/],
    'page.npz': ['<!DOCTYPE html>', /is a web page/],
    'cut.bin': [Buffer.alloc(5000, 7), /not a whole number of CIFAR records/],
    'cut-images': [idx(8, [60000, 28, 28], pixels), /promises 47040000 bytes/],
    'only-labels': [idx(8, [COUNT], unitLabels), /holds labels/],
    'odd-images': [idx(0x0d, [2, 5, 5], Buffer.alloc(200)), /shape \[5, 5\], but the input "x" takes \[3, 8, 8\]/],
    'cut.arrow': [arrow.subarray(0, 100), /damaged or cut Arrow/],
    'classes/a/broken.png': ['no picture', /a\/broken.png: is not a picture/],
    'splits/train/a/1.png': ['no picture', /holds the splits train/],
    'other-splits/valid/a/1.png': ['no picture', /holds the splits valid/],
  };
  const folder = scratch(t, Object.fromEntries(Object.entries(cases).map(([name, [content]]) => [name, content])));
  for (const [name, [, message]] of Object.entries(cases)) {
    const data = join(folder, name.split('/')[0]);
    const error = await t.throwsAsync(evaluate(linear([3, 8, 8]), { data }), { code: 'INVALID_INPUT', message });
    t.true(error.message.includes(data));
  }
});

testWith({ pythonModules: ['numpy', 'pyarrow', 'PIL'] })(
  'every way in which Python saves the data gives the same score',
  async (t) => {
    const folder = scratch(t, { pixels, labels: unitLabels });
    const written = await run(python, [fileURLToPath(new URL('write_data.py', import.meta.url)), folder]);
    t.is(written.status, 0, written.stderr);
    const model = await loadModel(linear([3, 8, 8]));
    const score = (...parts) => evaluate(model, { data: join(folder, ...parts), threads: 1 });
    for (const name of readdirSync(join(folder, 'sets')))
      t.like(await score('sets', name), { score: 1, samples: COUNT }, name);
    const refusals = {
      'pickled.npz': /pickled/,
      'uneven.npz': /40 samples, but "y" has 39/,
      'nan.npz': /NaN/,
      'no-class.npz': /"y"\[0\] is not a class number/,
      cut: /a\.jpg: .*the JPEG is cut short/,
      'ragged.arrow': /differ in length/,
      'bomb.gz': /claim to hold/,
    };
    for (const [name, message] of Object.entries(refusals)) await t.throwsAsync(score(name), { message });
    t.like(await score('whole'), { samples: 1 });
    t.regex((await score('wide-pixels.npz')).warnings[0], /looks like pixels from 0 to 255/);
    const centred = await evaluate(model, { data: join(folder, 'wide-pixels.npz'), mean: 0.5, std: 0.5 });
    t.regex(centred.warnings[0], /looks like pixels from 0 to 255/);
    const flags = await labelsFor([3, 8, 8], (sample, index) => planar(sample, index) > 127);
    const agreeing = flags.filter((label, sample) => label === unitLabels[sample]).length;
    for (const name of ['flags.npz', 'flags.arrow']) t.like(await score(name), { score: agreeing / COUNT }, name);

    // A damaged file may still be readable, but it never brings down the process or shows a fault of ours.
    for (const name of ['one-hot.npz', 'fortran.npz', 'lz4.feather', 'hub.arrow', 'nested.arrows', 'zstd.parquet']) {
      const bytes = readFileSync(join(folder, 'sets', name));
      for (const [trial, place] of noise(60, 4).entries()) {
        const damaged = Buffer.from(bytes);
        damaged[(bytes.length + Math.floor(place * 600)) % bytes.length] = [0xff, 0x7f, 0x39][trial % 3];
        writeFileSync(join(folder, 'damaged'), damaged);
        await score('damaged').catch((error) =>
          t.not(error.code, 'INTERNAL', `${name}, trial ${trial}: ${error.message}`),
        );
      }
    }
  },
);

/** Sample `n` as a PPM file. */
const picture = (n) =>
  Buffer.concat([
    Buffer.from('P6 8 8 255\n'),
    Uint8Array.from({ length: 192 }, (_, at) => pixel(n, at % 3, Math.floor(at / 3))),
  ]);

test('a scoring folder that lacks a class takes the numbers of the training folder', async (t) => {
  const filed = (root, isKept) =>
    [...unitLabels].flatMap((label, n) => (isKept(label) ? [[`${root}/${'abcd'[label]}/${n}.ppm`, picture(n)]] : []));
  const partial = ['set/val', 'few'].flatMap((root) => filed(root, (label) => label > 0));
  const folder = scratch(t, Object.fromEntries([...filed('set/train', () => true), ...partial]));
  const [model, train, few] = [linear([3, 8, 8]), join(folder, 'set/train'), join(folder, 'few')];
  t.like(await evaluate(model, { data: join(folder, 'set/val') }), { score: 1, warnings: [] });
  t.like(await finetune(model, { train, data: few, epochs: 1, threads: 1 }), { scoreBefore: 1 });
  t.regex((await evaluate(model, { data: few })).warnings[0], /has 3 class folders, but the model has 4/);
});

test('a table of labels may lack headings, and its faults name their line', async (t) => {
  const files = Object.fromEntries([0, 1, 2].map((n) => [`${n}.ppm`, picture(n)]));
  const score = (table) => evaluate(linear([3, 8, 8]), { data: scratch(t, { ...files, 'labels.csv': table }) });
  const partial = await score(`0.ppm,${unitLabels[0]}\nC:\\photos\\2.ppm, ${unitLabels[2]}.0\n`);
  t.like(partial, { score: 1, samples: 2 });
  t.regex(partial.warnings[0], /skipped 1 picture\(s\) outside labels.csv/);
  await t.throwsAsync(score('file,label\n0.ppm,1\n7.ppm,1\n'), { message: /labels.csv:3: "7.ppm" is not a picture/ });
  await t.throwsAsync(score('0.ppm,1\n0.ppm,2\n'), { message: /labels.csv:2: .* has the label "1" already/ });
});
