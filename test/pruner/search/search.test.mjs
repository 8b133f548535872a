import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { evaluate, getPruningRunner, OfaPruner } from '../../../dist/index.js';
import { espalier } from '../../support/index.mjs';
import { logitsOf, project, relativeError } from './support.mjs';

const column = ({ table }, name) => [...table.getChild(name)];
const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

test('one-step: every subnetwork meets the ratio, and a topped-up search equals a whole one', async (t) => {
  const { model, options, stored } = project(t);
  const runner = getPruningRunner(model, 'one_step', options);
  await runner.search({ removalRatio: 0.4, numSubnet: 3 });
  const totals = new Set();
  const onProgress = ({ stage, total }) => stage === 'scoring subnetworks' && totals.add(total);
  const found = await runner.search({ numSubnet: 7, onProgress });
  t.deepEqual([...totals], [4]);
  const file = stored('net_ratio_0.4.search');
  t.deepEqual(
    Object.values(file.scores),
    column(found, 'score').toSorted((a, b) => a - b),
  );
  t.true(file.macs.length === 7 && file.macs.every((remaining) => Math.abs(remaining - 0.6) <= 0.01));
  await runner.search({ numSubnet: 7, forced: true, threads: 2, workers: 2 });
  t.deepEqual(stored('net_ratio_0.4.search'), file);

  // Index 0 is the worst, and not another name for the best.
  for (const [index, row] of [
    [0, 0],
    [undefined, 6],
  ]) {
    const result = await runner.prune({ index, recover: 'stats' });
    t.like(result, { mode: 'slim', macsAfter: column(found, 'macs')[row] });
    t.deepEqual(
      result.groups.map(({ channelsAfter }) => channelsAfter),
      [...column(found, 'widths')[row]],
    );
  }
  await t.throwsAsync(runner.prune({ index: 7 }), { message: /from 0 to 6/ });
});

test('one-step: the search ends when the target is out of reach', async (t) => {
  const { model, options } = project(t);
  const found = await getPruningRunner(model, 'one-step', options).search({ ratio: 0.999, numSubnet: 1000 });
  t.is(found.table.numRows, 1);
  t.regex(found.warnings.join(), /only 1 distinct/);
});

test('one-step: where all subnetworks beat the original, the highest is still the best', async (t) => {
  const { model, options } = project(t);
  let calibrated = 0;
  const runner = getPruningRunner(model, 'one-step', {
    vaiDir: options.vaiDir,
    evalFn: async (subnet, offset) => offset - (await subnet.inspect()).params,
    evalArgs: [1e4],
    best: 'max',
    calibrationFn: (_, step) => {
      calibrated += step;
    },
    calibArgs: [1],
  });
  const found = await runner.search({ ratio: 0.3, numSubnet: 5 });
  t.true(column(found, 'score').every((score) => score > found.baseline));
  t.like(await runner.prune(), { scoreAfter: Math.max(...column(found, 'score')), recover: 'custom' });
  t.is(calibrated, 6);
});

test('one-step: a stored search of version 1 does not stand in the way', async (t) => {
  const { model, options, path } = project(t);
  mkdirSync(path('.vai'));
  copyFileSync(fixture('net_ratio_0.4.search'), path('.vai/net_ratio_0.4.search'));
  const found = await getPruningRunner(model, 'one-step', options).search({ ratio: 0.4, numSubnet: 2 });
  t.deepEqual(
    column(found, 'remaining').toSorted(),
    JSON.parse(readFileSync(fixture('net_ratio_0.4.search'))).macs.toSorted(),
  );
});

test('once-for-all: the supernet is the same function, and training mends its smallest subnet', async (t) => {
  const { model, options } = project(t);
  const pruner = new OfaPruner(model, options);
  const supernet = await pruner.ofaModel([0.25, 0.5, 1], { divisor: 2, autoAddExcludes: false });
  t.true(relativeError(await logitsOf(supernet)) < 1e-5);
  const widths = async (net, kind) => Object.values((await pruner.sampleSubnet(net, kind)).setting.widths);
  t.deepEqual(
    [await widths(supernet, 'max'), await widths(supernet, 'min')],
    [
      [16, 30, 14],
      [4, 8, 4],
    ],
  );
  t.deepEqual(await widths(await pruner.ofaModel(), 'min'), [16]);

  const { model: trained } = await pruner.train(supernet, {
    train: options.data,
    epochs: 16,
    optimizer: 'adam',
    learningRate: 0.01,
    batchSize: 25,
    crop: 0,
    flip: false,
  });
  const { setting } = await pruner.sampleSubnet(supernet, 'min');
  const [before, after] = await Promise.all([supernet, trained].map((net) => pruner.getStaticSubnet(net, setting)));
  t.true(after.score > before.score + 0.2, `${before.score} to ${after.score}`);
  await t.throwsAsync(pruner.sampleSubnet(after.model, 'min'), { message: /is no supernet/ });
  await t.throwsAsync(pruner.getStaticSubnet(trained, { widths: { [Object.keys(setting.widths)[0]]: 5 } }), {
    message: /16, 8, 4, not 5/,
  });
  await t.throwsAsync(pruner.runEvolutionarySearch(trained, { minFlops: 5 }), {
    message: /no subnet is in that range/,
  });
});

test('once-for-all: each subnet of the front, extracted, scores what the search reported', async (t) => {
  const { folder, path, options } = project(t);
  const command = async (line) => {
    const { json, stderr } = await espalier([...line.split(' '), '--threads', '1', '--json'], { cwd: folder });
    t.falsy(json.error, stderr);
    return json;
  };
  await command(
    'ofa train net.onnx --train images.idx --epochs 1 --divisor 2 --no-auto-exclude --crop 0 --no-flip -o super.onnx',
  );
  const { subnets } = await command(
    'ofa search super.onnx --data images.idx --iteration 2 --parent-popu-size 6 --max-macs 0.07 -o front.json',
  );
  const front = Object.entries(subnets).sort(([, a], [, b]) => a.macs - b.macs);
  t.true(
    front.length >= 2 &&
      front.every(([, { score, macs }], index) => macs <= 7e4 && score > (front[index - 1]?.[1].score ?? 0)),
  );
  const [bucket, { score, macs }] = front[1];
  t.like(await command(`ofa extract super.onnx --config front.json --subnet ${bucket} -o sub.onnx`), { macs });
  t.is((await evaluate(path('sub.onnx'), { data: options.data })).score, score);

  const pruner = new OfaPruner(fixture('super.onnx'));
  t.deepEqual((await pruner.loadSubnetConfig(path('front.json'))).subnets, subnets);
  const [stored] = Object.values((await pruner.loadSubnetConfig(fixture('front.json'))).subnets);
  t.is(
    (await pruner.getStaticSubnet(fixture('super.onnx'), stored.subnetSetting, { recover: 'none' })).macs,
    stored.macs,
  );
});
