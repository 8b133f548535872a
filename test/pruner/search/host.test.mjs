// Files that change, little address space and read-only folders never end the caller's process.
import { chmodSync, existsSync, mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createTrainer, evaluate, loadModel } from '../../../dist/index.js';
import { cli, run, scratch } from '../../support/index.mjs';
import { onnxModel } from '../model/onnx.mjs';
import { classifier, idx, project } from './support.mjs';

const changed = (name) => ({ code: 'INVALID_INPUT', message: new RegExp(`${name}: changed`) });

test('a data file that is shortened while in use gives an error', async (t) => {
  const samples = 40_000;
  const folder = scratch(t, {
    'images.idx': idx(0x0d, [samples, 3, 8, 8], Buffer.alloc(samples * 768)),
    'labels.idx': idx(8, [samples], Buffer.alloc(samples)),
  });
  const data = join(folder, 'images.idx');
  const trainer = await createTrainer(classifier(), { train: data, threads: 1 });
  t.teardown(() => trainer.release());
  await trainer.step();
  truncateSync(data, 100);
  await t.throwsAsync(trainer.step(), changed('images.idx'));
  await t.throwsAsync(evaluate(classifier(), { data }), { message: /is cut short/ });
});

test('a large model that is shortened while loaded gives errors, and leaves no file', async (t) => {
  const side = 4100;
  const folder = scratch(t);
  const weights = { w: { shape: [side, side], values: new Float32Array(side * side) } };
  const nodes = { y: ['MatMul', 'x', 'w'] };
  const path = join(folder, 'large.onnx');
  writeFileSync(path, onnxModel({ inputs: { x: [1, side] }, outputs: { y: [1, side] }, weights, nodes }));
  const model = await loadModel(path);
  truncateSync(path, 100);
  await t.throwsAsync(model.run({ data: new Float32Array(side), shape: [1, side] }), changed('large.onnx'));
  await t.throwsAsync(model.toBytes(), changed('large.onnx'));
  await t.throwsAsync(model.save(join(folder, 'copy.onnx')), changed('large.onnx'));
  t.false(existsSync(join(folder, 'copy.onnx')));
});

const pruning = ({ model, options, path }) => [
  ...[process.execPath, cli, 'prune', model, '--ratio', '0.3'],
  ...['--data', options.data, '-o', path('out/slim.onnx')],
];

(process.platform === 'linux' ? test : test.skip)('prune fits in 2 GB of address space', async (t) => {
  const files = project(t);
  const limited = ['-c', 'ulimit -v 2000000 && exec "$@"', 'sh', ...pruning(files), '--workers', '2'];
  const { status, stderr } = await run('sh', limited, { cwd: files.folder });
  t.is(status, 0, stderr);
});

test('in a read-only folder, prune keeps its analysis beside the output', async (t) => {
  const files = project(t);
  const cwd = files.path('locked');
  mkdirSync(cwd);
  chmodSync(cwd, 0o555);
  // Root may write anywhere, unless it gives that up.
  const plainly = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override'] : [];
  const start = ([command, ...args]) => run(command, args, { cwd });
  const pruned = await start([...plainly, ...pruning(files)]);
  t.is(pruned.status, 0, pruned.stderr);
  t.true(existsSync(files.path('out/.vai/net.sens')));
  const analysed = await start([...plainly, process.execPath, cli, 'ana', files.model, '--data', files.options.data]);
  t.is(analysed.status, 2);
  t.regex(analysed.stderr, /\.vai: .*permission denied.*--vai-dir/);
});
