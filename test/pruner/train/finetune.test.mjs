import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createTrainer, evaluate, finetune, prune, pruneAndFinetune } from 'espalier-aie';
import { untrainedNetwork } from '../../../examples/fashion/network.mjs';
import { espalier, root, scratch } from '../../support/index.mjs';
import { onnxModel } from '../model/onnx.mjs';

const [model, train, data] = ['model.onnx', 'train-images-idx3-ubyte.gz', 't10k-images-idx3-ubyte.gz'].map((name) =>
  join(root, 'examples', 'fashion', name),
);
const small = { train, data, trainLimit: 256, limit: 200, batchSize: 32 };
const smallFlags = ['--train', train, '--data', data, '--train-limit', '256', '--limit', '200', '--batch-size', '32'];

async function damaged(t, mode) {
  const folder = scratch(t);
  const output = join(folder, `${mode}.onnx`);
  const { macsAfter } = await prune(model, { ratio: 0.4, method: 'uniform', mode, output, vaiDir: folder });
  return { folder, output, macsAfter };
}

function noise(samples) {
  const pixels = Float32Array.from({ length: samples * 784 }, (_, index) => Math.sin(index * index) ** 2);
  const labels = Uint8Array.from({ length: samples }, (_, sample) => sample % 10);
  return { x: { data: pixels, shape: [samples, 1, 28, 28] }, y: { data: labels, shape: [samples] } };
}

test('the command wins back what pruning cost, and a sparse model stays as sparse', async (t) => {
  const { folder, output, macsAfter } = await damaged(t, 'sparse');
  const tuned = join(folder, 'tuned.onnx');
  const { json } = await espalier(['finetune', output, ...smallFlags, '--epochs', '3', '-o', tuned, '--json']);
  t.true(json.scoreBefore < 0.6 && json.scoreAfter > 0.75, JSON.stringify(json));
  t.is((await evaluate(tuned, { data, limit: 200 })).score, json.scoreAfter);
  t.is((await espalier(['slim', tuned, '-o', join(folder, 'slim.onnx'), '--json'])).json.macs, macsAfter);
  t.false(existsSync(`${tuned}.checkpoint`));
});

test('training starts from what a refit left, although it normalises by the batch', async (t) => {
  const pruning = { ratio: 0.6, method: 'uniform', calib: train, calibLimit: 128, vaiDir: scratch(t) };
  const { model: refitted } = await prune(model, pruning);
  const firstLoss = async (batchNorm) => {
    const trainer = await createTrainer(refitted, { train, batchSize: 128, crop: 0, batchNorm });
    return trainer.step();
  };
  const [frozen, restored] = [await firstLoss('frozen'), await firstLoss('restore')];
  t.true(Math.abs(restored / frozen - 1) < 0.05, `${restored} and ${frozen}`);
});

test('the length of normalised filters changes neither the function nor how it trains', async (t) => {
  const network = (length) =>
    onnxModel({
      inputs: { x: ['N', 1, 28, 28] },
      outputs: { y: ['N', 10] },
      weights: {
        w: {
          shape: [2, 1, 27, 27],
          values: noise(2)
            .x.data.slice(0, 1458)
            .map((value) => length * (value - 0.5)),
        },
        one: { shape: [2], values: [1, 1] },
        mean: { shape: [2], values: [length, -length] },
        variance: { shape: [2], values: [9 * length ** 2, 9 * length ** 2] },
        v: { shape: [8, 10], values: noise(1).x.data.slice(0, 80) },
      },
      nodes: {
        a: ['Conv', 'x', 'w'],
        b: ['BatchNormalization', 'a', 'one', 'one', 'mean', 'variance'],
        c: ['Flatten', 'b'],
        y: ['MatMul', 'c', 'v'],
      },
    });
  const [batch, losses] = [noise(10), []];
  for (const length of [1, 100]) {
    const trainer = await createTrainer(network(length));
    t.true((await evaluate(await trainer.model(), { data: { x: batch.x }, reference: network(1) })).score > 0.99999);
    await trainer.step({ batch });
    losses.push(await trainer.step({ batch }));
  }
  t.true(Math.abs(losses[0] / losses[1] - 1) < 1e-4, String(losses));
});

test('a stopped run resumes to the bytes of an undisturbed one', async (t) => {
  const folder = scratch(t);
  const [whole, resumed] = ['whole.onnx', 'resumed.onnx'].map((name) => join(folder, name));
  const options = { ...small, epochs: 3, keep: 'last' };
  // Progress is polled, so a run may end before it is stopped. A longer one then takes its place.
  for (; ; options.epochs *= 2) {
    const controller = new AbortController();
    const onProgress = ({ stage, done }) => stage.startsWith('epoch') && done > 0 && controller.abort();
    const stopped = { ...options, output: resumed, threads: 1, signal: controller.signal, onProgress };
    await finetune(model, stopped).catch(({ code }) => t.is(code, 'ABORTED'));
    if (existsSync(`${resumed}.checkpoint`) || options.epochs > 40) break;
    rmSync(resumed, { force: true });
  }
  await finetune(model, { ...options, output: whole, threads: 2 });
  t.false(existsSync(resumed));
  t.true((await finetune(model, { ...options, output: resumed })).resumedSteps > 0);
  t.true(readFileSync(resumed).equals(readFileSync(whole)));
});

test('a teacher stands in for labels', async (t) => {
  const { output } = await damaged(t, 'slim');
  const { x } = noise(64);
  await t.throwsAsync(finetune(output, { train: { x } }), { code: 'INVALID_ARGUMENT', message: /no labels.*teacher/ });
  const { epochs } = await finetune(output, { train: { x }, teacher: model, epochs: 4, batchSize: 16, crop: 0 });
  t.true(epochs[3].loss < epochs[0].loss / 2, JSON.stringify(epochs));
});

test('a teacher of bare numbers is followed in their offset too', async (t) => {
  const offset = (by) =>
    onnxModel({
      inputs: { x: ['N', 2] },
      outputs: { y: ['N', 2] },
      weights: { w: { shape: [2, 2], values: [1, 0, 0, 1] }, b: { shape: [2], values: [by, by] } },
      nodes: { y: ['Gemm', 'x', 'w', 'b'] },
    });
  const x = { data: Float32Array.of(1, -1, -1, 1), shape: [2, 2] };
  const trainer = await createTrainer(offset(3), { teacher: offset(0) });
  t.is(await trainer.step({ batch: { x } }), 9);
});

test('rounds of pruning and training reach the ratio', async (t) => {
  const folder = scratch(t);
  const pruning = { method: 'uniform', calibLimit: 64, divisor: 1, vaiDir: folder };
  const result = await pruneAndFinetune(model, {
    ...small,
    ratio: 0.4,
    rounds: 2,
    pruning,
    output: join(folder, 'out.onnx'),
  });
  t.is(result.scoreBefore, (await evaluate(model, { data, limit: 200 })).score);
  t.true(result.rounds[0].macs > result.macsAfter);
  t.true(Math.abs(1 - result.macsAfter / result.macsBefore - 0.4) < 0.01);
  t.true(result.scoreAfter > 0.75, JSON.stringify(result));
  t.is((await evaluate(result.output, { data, limit: 200 })).score, result.scoreAfter);
});

test('single steps keep their order, and one that fails changes nothing', async (t) => {
  const [calm, troubled] = await Promise.all(
    [1, 2].map(() => createTrainer(untrainedNetwork(), { train, trainLimit: 64, batchSize: 16 })),
  );
  const batch = noise(10);
  const plan = [{ batch }, { batch, learningRate: 0.1 }, { batch }, {}];
  const losses = await Promise.all(plan.map((step) => calm.step(step)));
  t.true(losses[2] < losses[1] && losses[1] < losses[0]);
  t.is(calm.stepsPerEpoch, 4);
  const huge = { ...batch, x: { ...batch.x, data: batch.x.data.map(() => 3e38) } };
  for (const [index, step] of plan.entries()) {
    await t.throwsAsync(troubled.step({ batch: huge }), { code: 'RUN_FAILED', message: /became NaN/ });
    t.is(await troubled.step(step), losses[index]);
  }
  t.deepEqual(await (await troubled.model()).toBytes(), await (await calm.model()).toBytes());
  calm.release();
  await t.throwsAsync(calm.step(), { code: 'INVALID_ARGUMENT', message: /released/ });
});

test('faults are named, with the right exit status', async (t) => {
  const folder = scratch(t, { 'notes.txt': 'mine', 'later.checkpoint': 'espalier checkpoint 2\n' });
  const cases = [
    [['-o', model], 2, /would overwrite the input/],
    [['--checkpoint', 'notes.txt'], 2, /notes.txt: is not a checkpoint/],
    [['--checkpoint', 'later.checkpoint'], 2, /from a later release/],
    [['--distill', '2'], 2, /distill/],
    [
      ['--learning-rate', '1e30', '--clip', '0'],
      1,
      /became NaN at step \d+.*last good checkpoint is out.onnx.checkpoint/,
    ],
  ];
  for (const [flags, status, message] of cases) {
    const result = await espalier(['finetune', model, ...smallFlags, '--epochs', '1', '-o', 'out.onnx', ...flags], {
      cwd: folder,
    });
    t.is(result.status, status, result.stderr);
    t.regex(result.stderr, message);
  }
  t.false(existsSync(join(folder, 'out.onnx')));
  t.is(readFileSync(join(folder, 'notes.txt'), 'utf8'), 'mine');
  await t.throwsAsync(finetune(model, { train, epoch: 2 }), { code: 'INVALID_ARGUMENT', message: /"epoch"/ });
});

test('ESPALIER_ISA forces an instruction set, or lists those there are', async (t) => {
  const score = (name) =>
    espalier(['eval', model, '--data', data, '--limit', '100', '--json'], { env: { ESPALIER_ISA: name } });
  const [best, portable, unknown] = await Promise.all(['', 'portable', 'mmx'].map(score));
  t.true(best.json.score > 0.8);
  t.is(portable.json.score, best.json.score);
  t.is(unknown.status, 2);
  t.regex(unknown.stderr, /ESPALIER_ISA is "mmx", but this processor has .*portable/);
});

test('a validation split is scored and not trained on', async (t) => {
  const result = await finetune(model, { train, trainLimit: 128, validationSplit: 0.25, batchSize: 32 });
  t.like(result, { heldOut: true, steps: 3, scoreBefore: (await evaluate(model, { data: train, limit: 32 })).score });
});
