import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import * as library from '../../dist/index.js';
import { root, scratch } from '../support/index.mjs';

const model = join(root, 'examples', 'fashion', 'model.onnx');

test('a value of the wrong type is refused by the name of its option', async (t) => {
  const loaded = await library.loadModel(model);
  const pruner = new library.OfaPruner(model);
  const cases = {
    inputShape: () => library.loadModel(model, { inputShape: { x: [1, 3] } }),
    excludes: () => loaded.inspect({ excludes: 'conv' }),
    threads: () => loaded.run({}, { threads: '2' }),
    mean: () => library.evaluate(model, { data: 'd.npz', mean: ['a'] }),
    'evalFn.module': () => library.prune(model, { evalFn: { module: 7 } }),
    'pruning.divisor': () => library.pruneAndFinetune(model, { train: 'd.npz', ratio: 0.5, pruning: { divisor: 0 } }),
    spec: () => library.getSlimModel(model, { spec: 1 }),
    checkpoint: () => library.finetune(model, { train: 'd.npz', checkpoint: true }),
    expandRatio: () => pruner.ofaModel([2]),
    traceFrom: () => library.mapModel(model, { traceFrom: -1 }),
    heapSize: () => library.simulate({ graph: 'g.cpp', heapSize: '1k' }),
    jobs: () => library.batch({ jobs: 3, output: 'o.arrow' }),
    maxEvents: () => library.writeReport({ trace: 't.arrow', output: 'o.html', maxEvents: 0.5 }),
    format: () => library.convertTrace({ trace: 't.arrow', output: 'o', format: 'png' }),
    redis: () => library.runWorker({ redis: 6379 }),
    inputs: () => library.connectGenerator({ inputs: 'in' }),
    signal: () => library.readTrace('t.arrow', { signal: true }),
    'gemm0: tile.row': async () => new library.Graph().gemm({ type: 'int8', tile: { column: 0, row: 'a' } }),
  };
  for (const [name, call] of Object.entries(cases)) {
    await t.throwsAsync(call, { code: 'INVALID_ARGUMENT', message: new RegExp(`^${name} must be .*, not `) });
  }
  await t.throwsAsync(library.finetune(model, {}), { code: 'INVALID_ARGUMENT', message: /^train is needed/ });
});

test.serial('options and the working directory are read when the call is made', async (t) => {
  const folder = scratch(t);
  const options = { method: 'uniform' };
  const calls = [0.2, 0.6].map((ratio) => {
    mkdirSync(join(folder, `${ratio}`));
    process.chdir(join(folder, `${ratio}`));
    return library.prune(model, Object.assign(options, { ratio, output: 'slim.onnx' }));
  });
  const [first, second] = await Promise.all(calls).finally(() => process.chdir(root));
  t.true(first.macsAfter > second.macsAfter);
  for (const file of ['0.2/slim.onnx', '0.2/.vai', '0.6/slim.onnx', '0.6/.vai'])
    t.true(existsSync(join(folder, file)), file);
  // A path is repeated as it was given for as long as it leads to the same file.
  t.deepEqual([first.output, second.output], [join(folder, '0.2', 'slim.onnx'), 'slim.onnx']);
  t.regex(second.specPath, /^\.vai\//);
});
