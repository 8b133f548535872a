import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tableFromIPC } from 'apache-arrow';
import test from 'ava';
import { getPruningRunner, mapModel, OfaPruner, prune } from '../../dist/index.js';
import { espalier, scratch } from '../support/index.mjs';
import { Net } from './net.mjs';

const ARRAY = { device: 'npu1', tiles: 2 };

function network(widths = [48, 64, 40]) {
  const net = new Net([1, 3, 8, 8]);
  const features = widths.reduce((value, width) => net.op('Relu', net.conv(value, width)), net.x);
  const scores = net.dense(net.op('Flatten', net.op('GlobalAveragePool', features)), widths.at(-1), 4);
  return { net, model: net.model(scores) };
}

const { net, model } = network();
const cyclesOf = async (source, array = ARRAY) => (await mapModel(source, array)).cycles;
const whole = await cyclesOf(model);
const optionsFor = (t) => ({
  ...ARRAY,
  data: net.data(32),
  recover: 'stats',
  vaiDir: scratch(t),
  threads: 1,
  workers: 1,
});
const isNear = (cycles, target) => Math.abs(cycles / target - 1) <= 0.03;

test('latency falls in the steps of the matrix shape', async (t) => {
  const [narrow, odd, wide] = await Promise.all([56, 57, 64].map((width) => cyclesOf(network([48, width, 40]).model)));
  t.is(odd, wide);
  t.true(narrow < 0.97 * wide);
});

for (const method of ['iterative', 'one-step', 'uniform']) {
  test(`the ${method} method meets a latency ratio, and a number of cycles`, async (t) => {
    const options = { ...optionsFor(t), method, fast: true, numSubnet: 3 };
    for (const [target, cycles] of [
      [{ latencyRatio: 0.3 }, 0.7 * whole],
      [{ cycles: whole >> 1 }, whole / 2],
    ]) {
      const result = await prune(model, { ...options, ...target });
      t.like(result, { targetMet: true, cyclesBefore: whole, cyclesAfter: await cyclesOf(result.model) });
      t.true(isNear(result.cyclesAfter, cycles), `${result.cyclesAfter} for ${cycles}`);
      t.is(result.ratio, 1 - result.cyclesAfter / whole);
      t.deepEqual(
        result.groups.filter(({ channelsAfter }) => channelsAfter % 8),
        [],
      );
    }
  });
}

test('a target that is out of reach or between two widths gives the nearest, and says so', async (t) => {
  const options = { ...ARRAY, vaiDir: scratch(t) };
  const far = await prune(model, { ...options, cycles: 100 });
  t.like(far, { targetMet: false, cyclesAfter: await cyclesOf(network([8, 8, 8]).model), ratio: far.maxRatio });
  t.regex(far.warnings.join(), /of the cycles, not .*: at most/);

  const [wide, narrow] = await Promise.all([16, 8].map((width) => cyclesOf(network([width]).model)));
  for (const [share, nearest] of [
    [0.4, wide],
    [0.6, narrow],
  ]) {
    const coarse = await prune(network([16]).model, { ...options, cycles: Math.round(wide - share * (wide - narrow)) });
    t.like(coarse, { targetMet: false, cyclesAfter: nearest });
    t.regex(coarse.warnings.at(-1), /no widths come nearer/);
  }

  const slack = await prune(model, { ...options, cycles: 2 * whole });
  t.like(slack, { targetMet: true, cyclesAfter: whole });
  t.regex(slack.warnings.join(), /within the \d+ asked for already/);
});

test('the front is an Arrow table and a plot', async (t) => {
  const options = optionsFor(t);
  const [front, plot] = ['front.arrow', 'plot.html'].map((name) => join(options.vaiDir, name));
  const result = await prune(model, { ...options, latencyRatio: 0.3, fast: true, front, plot });
  const rows = tableFromIPC(readFileSync(front)).toArray();
  t.is(rows.length, result.front.numRows);
  t.true(rows.length >= 7);
  t.like(rows.at(-1).toJSON(), {
    ratio: 0,
    cycles: whole,
    macs: result.macsBefore,
    score: result.scoreBefore,
    front: true,
  });
  t.deepEqual(
    rows.filter((row) => row.chosen).map((row) => [row.cycles, row.score]),
    [[result.cyclesAfter, result.scoreAfter]],
  );
  for (const row of rows) {
    t.is(row.cycles, await cyclesOf(network([...row.widths]).model));
    t.is(row.front, !rows.some((other) => other.cycles < row.cycles && other.score >= row.score));
  }
  t.is(readFileSync(plot, 'utf8').match(/<title>[\d,]+ cycles/g).length, rows.length);
});

test("the manuals' runner searches for a latency, and keeps that apart from a ratio of MACs", async (t) => {
  const options = optionsFor(t);
  const runner = getPruningRunner(model, 'one-step', options);
  const { table } = await runner.search({ latencyRatio: 0.4, numSubnet: 3 });
  t.true(table.toArray().every(({ remaining }) => isNear(remaining, 0.6)));
  t.true(isNear((await runner.prune()).cyclesAfter, 0.6 * whole));
  const byMacs = await runner.prune({ ratio: 0.4, numSubnet: 1 });
  t.like(byMacs, { targetMet: true, cyclesAfter: await cyclesOf(byMacs.model) });
  t.deepEqual(
    readdirSync(options.vaiDir).filter((name) => name.endsWith('.search')),
    ['model_npu1_2_latency_0.4.search', 'model_ratio_0.4.search'],
  );
});

test('once-for-all ranges over cycles, aims at a latency, and takes a cost function', async (t) => {
  const { device, tiles, ...options } = optionsFor(t);
  const pruner = new OfaPruner(model, options);
  const supernet = await pruner.ofaModel([0.25, 0.5, 0.625, 0.75, 0.875, 1], { autoAddExcludes: false });
  const search = (settings) =>
    pruner.runEvolutionarySearch(supernet, {
      parentPopuSize: 4,
      iteration: 2,
      mutateSize: 2,
      crossoverSize: 1,
      ...settings,
    });
  const [output, front, plot] = ['found.json', 'front.arrow', 'plot.html'].map((name) => join(options.vaiDir, name));

  const ranged = await search({ device, tiles, output, front, plot });
  t.deepEqual((await pruner.loadSubnetConfig(output)).subnets, ranged.subnets);
  t.is(Math.max(...tableFromIPC(readFileSync(front)).getChild('cycles')), whole);
  t.regex(readFileSync(plot, 'utf8'), /Score against simulated cycles/);

  const aimed = await search({ device, tiles, latencyRatio: 0.4 });
  t.true(aimed.targetMet && aimed.table.numRows > 2);
  for (const { cycles, subnetSetting } of Object.values(aimed.subnets)) {
    t.true(isNear(cycles, 0.6 * whole));
    t.is(cycles, await cyclesOf((await pruner.getStaticSubnet(supernet, subnetSetting)).model));
  }
  const far = await search({ device, tiles, cycles: 100 });
  t.deepEqual([far.targetMet, far.table.numRows], [false, 1]);
  t.regex(far.warnings.join(), /no subnet comes within 3% of 100 cycles/);

  const sum = (widths) => Object.values(widths).reduce((total, width) => total + width);
  const own = await search({ cost: ({ widths }) => sum(widths) });
  t.true(Object.values(own.subnets).every(({ cost, subnetSetting }) => cost === sum(subnetSetting.widths)));
  await t.throwsAsync(search({ device, maxMacs: 1 }), { code: 'INVALID_ARGUMENT', message: /one of MACs/ });
});

test('requests that make no sense are refused', async (t) => {
  const refusals = [
    [{ latencyRatio: 0.2, ratio: 0.2 }, /exactly one/],
    [{ latencyRatio: 0.2, cycles: 1000 }, /not both/],
    [{ latencyRatio: 0.2, cost: () => 1 }, /cost function goes with a ratio/],
    [{ latencyRatio: 1 }, /latencyRatio/],
    [{ cycles: 0 }, /cycles/],
    [{ latencyRatio: 0.2, device: 've2803' }, /unknown device .*ve2802/],
    [{ latencyRatio: 0.2, device: 'npu1', tiles: 21 }, /npu1 has 1 to 20/],
    [{ latencyRatio: 0.2, front: true }, /front needs --data/],
  ];
  for (const [options, message] of refusals)
    await t.throwsAsync(prune(model, options), { code: 'INVALID_ARGUMENT', message });
});

test('the commands prune to a latency, map the result and report on its trace', async (t) => {
  const cwd = scratch(t, { 'net.onnx': model });
  const command = (line) => espalier(line.split(' '), { cwd });
  const pruned = await command('prune net.onnx --latency-ratio 0.25 --tiles 4 -o slim.onnx --json');
  const mapped = await command('map slim.onnx --tiles 4 --trace run.arrow --json');
  t.like(pruned.json, { targetMet: true, cyclesAfter: mapped.json.cycles });
  t.like(mapped.json, { device: 've2802', tiles: 4, quantized: false });
  const reported = await command('report run.arrow -o run.html');
  t.is(reported.status, 0, reported.stderr);
  t.regex(reported.stdout, /run.arrow: finished\n.*The kernel lane\d.core0/s);
  t.regex(
    (await command('map slim.onnx')).stdout,
    /Conv0 +Conv\+Relu .*Latency: [\d,]+ cycles.*samples a second.*not that of AMD's compiler/s,
  );

  const odd = new Net([1, 3, 8, 8]);
  writeFileSync(join(cwd, 'odd.onnx'), odd.model(odd.conv(odd.op('LRN', odd.conv(odd.x, 16), { size: 3 }), 8)));
  for (const line of ['map odd.onnx', 'prune odd.onnx --latency-ratio 0.2 -o out.onnx']) {
    t.like(await command(line), {
      status: 2,
      stderr: 'odd.onnx: cannot map LRN "LRN1": there is no int8 kernel for LRN\n',
    });
  }
});
