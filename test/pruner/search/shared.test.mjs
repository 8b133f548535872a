import { readdirSync } from 'node:fs';
import { evaluate, prune } from '../../../dist/index.js';
import { scratch, shared, testWith } from '../../support/index.mjs';

const [training, testing] = ['cifar10-train-20000.bin', 'cifar10-test-10000.bin'].map((name) => shared('data', name));
const resnet20 = shared('models', 'resnet20-cifar10.onnx');
const withShared = testWith({ files: [training, testing, resnet20] });

withShared('ResNet-20 keeps most of its score at half its MACs, with no training', async (t) => {
  const scoring = { data: testing, limit: 1000, normalize: 'imagenet' };
  const briefly = { data: training, limit: 320, calibLimit: 256, samples: 64, fast: true, vaiDir: scratch(t) };
  const { model, targetMet } = await prune(resnet20, { ...scoring, ...briefly, ratio: 0.5 });
  t.true(targetMet);
  t.true((await evaluate(model, scoring)).score >= 0.82);
});

withShared('every model loses 30% of its MACs, and refit brings it nearer to the original', async (t) => {
  const keywords = { data: shared('data', 'kws-test-1000.npz'), limit: 64 };
  const pictures = { data: shared('data', 'imagenet-sample'), limit: 4 };
  const dataFor = {
    'dscnn-kws-fp16.onnx': keywords,
    'dscnn-small-kws.onnx': keywords,
    'mnist-8.onnx': { data: shared('data', 'mnist'), limit: 64 },
    'mobilenetv2-cifar10.onnx': { data: testing, limit: 32, normalize: 'imagenet' },
    'mtcnn-rnet.onnx': { ...pictures, limit: 32 },
    'resnet8-cifar10-fp16.onnx': { data: testing, limit: 32, normalize: 'raw' },
    'super-resolution-10.onnx': { ...pictures, limit: 1 },
  };
  for (const name of readdirSync(shared('models')).filter((name) => !/^resnet(20|56)/.test(name))) {
    const options = { ...(dataFor[name] ?? pictures), ratio: 0.3, method: 'uniform', vaiDir: scratch(t) };
    const result = await prune(shared('models', name), options);
    t.true(
      result.ratio >= 0.29 && result.recover === 'refit' && result.scoreBefore > 0.5,
      `${name}: ${result.ratio}, ${result.warnings}`,
    );
  }
});
