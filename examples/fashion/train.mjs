// Makes this folder's model and data from the whole Fashion-MNIST: node examples/fashion/train.mjs [FOLDER]
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync, gzipSync } from 'node:zlib';
import { finetune } from 'espalier-aie';
import { untrainedNetwork } from './network.mjs';

const source = process.argv[2] ?? '/usr/share/datasets/fashion-mnist';
const here = fileURLToPath(new URL('.', import.meta.url));

/** Copies the first samples of an IDX file, whose header holds its rank and then the size of each axis. */
function copyFirst(name, samples) {
  const whole = gunzipSync(readFileSync(join(source, name)));
  const header = 4 + 4 * whole[3];
  const part = whole.subarray(0, header + ((whole.length - header) / whole.readUInt32BE(4)) * samples);
  part.writeUInt32BE(samples, 4);
  writeFileSync(join(here, name), gzipSync(part, { level: 9 }));
}

for (const [split, samples] of Object.entries({ train: 2000, t10k: 1000 })) {
  copyFirst(`${split}-images-idx3-ubyte.gz`, samples);
  copyFirst(`${split}-labels-idx1-ubyte.gz`, samples);
}

const { epochs } = await finetune(untrainedNetwork(), {
  train: join(source, 'train-images-idx3-ubyte.gz'),
  data: join(source, 't10k-images-idx3-ubyte.gz'),
  output: join(here, 'model.onnx'),
  epochs: 1,
  learningRate: 0.1,
  crop: 0,
  // The test images only report: choosing an epoch by them would flatter the score.
  keep: 'last',
});
console.table(epochs);
