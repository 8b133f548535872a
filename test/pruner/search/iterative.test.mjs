import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { evaluate, getPruningRunner, getSlimModel, loadModel, prune } from '../../../dist/index.js';
import { espalier, scratch } from '../../support/index.mjs';
import { onnxModel } from '../model/onnx.mjs';
import { classifier, expected, inputs, logitsOf, noise, project, relativeError } from './support.mjs';
import distance from './user-module.mjs';

const userModule = new URL('user-module.mjs', import.meta.url);
const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);
const widthsOf = ({ groups }) => groups.map(({ channelsAfter }) => channelsAfter);

test('each recovery comes nearer to the original than the one before, and scores what it reports', async (t) => {
  const { model, options } = project(t);
  const errors = [];
  for (const recover of ['none', 'stats', 'refit']) {
    const result = await prune(model, { ...options, ratio: 0.4, divisor: 2, method: 'uniform', recover });
    t.like(result, { targetMet: true, scoreBefore: 1, heldOut: false });
    t.is((await evaluate(result.model, { data: options.data })).score, result.scoreAfter);
    t.is((await result.model.inspect()).macs, result.macsAfter);
    errors.push(relativeError(await logitsOf(result.model)));
  }
  const best = await prune(model, { ...options, ratio: 0.4, divisor: 2 });
  errors.push(relativeError(await logitsOf(best.model)));
  t.true(errors[0] >= errors[1] && errors[1] > errors[2] && errors[2] > errors[3], String(errors));
});

test('the result depends on neither workers nor threads', async (t) => {
  const { model, options } = project(t);
  const outcome = async (threads, workers) => {
    const result = await prune(model, { ...options, ratio: 0.3, threads, workers, forced: true });
    return [await result.model.toBytes(), readFileSync(`${options.vaiDir}/net.sens`, 'utf8')];
  };
  t.deepEqual(await outcome(3, 2), await outcome(1, 1));
});

test("the analysis is stored in the manuals' shape, and reused only for the same weights, data and settings", async (t) => {
  const { model, options, stored, path } = project(t);
  const ana = (more) => getPruningRunner(model, 'iterative', options).ana(more);
  const first = await ana();
  const sens = stored('net.sens');
  t.like(sens, { version: 1, uncompleted_steps: [] });
  t.deepEqual(
    sens.groups.map(({ metrics }) => metrics),
    first.groups.map(({ metrics }) => metrics),
  );
  t.deepEqual(
    sens.groups[0].metrics.slice(0, 4).map(([ratio]) => ratio),
    [null, 0.1, 0.2, 0.30000000000000004],
  );
  t.deepEqual(await ana(), { ...first, reused: true });
  t.true((await ana({ excludes: ['w2'] })).reused);
  for (const change of [{ limit: 100 }, { mean: 0.1 }, { rank: 'l1' }, { recover: 'none' }, { forced: true }]) {
    writeFileSync(path('.vai/net.sens'), JSON.stringify(sens));
    t.false((await ana(change)).reused, JSON.stringify(change));
  }
  writeFileSync(model, classifier(2));
  t.false((await ana()).reused);
  writeFileSync(path('.vai/net.sens'), '{"version": 2}');
  await t.throwsAsync(ana(), { code: 'NEWER_FORMAT' });
});

test('an aborted analysis resumes, and ends as an unbroken one does', async (t) => {
  const { model, options, stored } = project(t);
  const runner = getPruningRunner(model, 'iterative', options);
  const controller = new AbortController();
  const stopAfterOne = ({ stage, done }) => stage === 'analysing groups' && done === 1 && controller.abort();
  await t.throwsAsync(runner.ana({ signal: controller.signal, onProgress: stopAfterOne }), { code: 'ABORTED' });
  t.is(stored('net.sens').uncompleted_steps[0], 10);
  const totals = new Set();
  const resumed = await runner.ana({
    onProgress: ({ stage, total }) => stage === 'analysing groups' && totals.add(total),
  });
  t.deepEqual([...totals], [2]);
  t.deepEqual(resumed, await runner.ana({ forced: true }));
});

test("a sweep's scores are those of the models that its ratios give", async (t) => {
  const { model, options, path } = project(t);
  const plain = { ...options, rank: 'l1', recover: 'none' };
  const { groups } = await getPruningRunner(model, 'iterative', plain).ana();
  for (const { nodes, metrics } of groups) {
    const [ratio, score] = metrics[5];
    writeFileSync(path('one.spec'), JSON.stringify({ groups: [{ nodes, ratio }] }));
    t.is((await prune(model, { ...plain, specPath: path('one.spec') })).scoreAfter, score);
  }
});

test('your own loss is used in workers as in this thread, with its extra arguments', async (t) => {
  const { model, options } = project(t);
  const settings = { vaiDir: options.vaiDir, threads: 2 };
  const runner = getPruningRunner(model, 'iterative', settings);
  const here = await runner.ana(distance, { args: [inputs, expected] });
  const there = await getPruningRunner(model, 'iterative', settings).ana(
    { module: userModule },
    { args: [inputs, expected] },
  );
  t.deepEqual(there.groups, here.groups);
  t.like(here, { baseline: 1, metric: 'custom' });
  const result = await runner.prune({ threshold: 2 });
  // A loss rises with the harm, so the threshold must be read upwards.
  const allowed = here.groups.map(({ metrics }) => metrics.findIndex(([, loss]) => loss > 3) - 1);
  t.true(
    result.groups.every(
      ({ channelsBefore, channelsAfter }, group) => channelsAfter >= (0.9 - allowed[group] / 10) * channelsBefore,
    ),
  );
  await t.throwsAsync(
    runner.ana(() => 'good'),
    { code: 'INVALID_ARGUMENT', message: /finite number, not 'good'/ },
  );
  await t.throwsAsync(
    runner.ana(() => Promise.reject(new Error('no GPU'))),
    { code: 'RUN_FAILED', message: /no GPU/ },
  );
});

test('analyses by your function in workers and by the built-in score overlap without waiting for each other', async (t) => {
  const analyse = (settings) => {
    const { model, options } = project(t);
    return getPruningRunner(model, 'iterative', { ...options, threads: 2, workers: 2 }).ana(...settings);
  };
  const own = [{ module: userModule }, { args: [inputs, expected] }];
  const results = await Promise.all([own, [], own, []].map(analyse));
  t.deepEqual(
    results.map(({ metric }) => metric),
    ['custom', 'top1', 'custom', 'top1'],
  );
});

test('a signal ends a function that spins in a worker', async (t) => {
  const { model, options } = project(t);
  const controller = new AbortController();
  const onProgress = ({ stage }) => stage === 'analysing groups' && setTimeout(() => controller.abort(), 300);
  const evalFn = { module: userModule, name: 'spinInWorker' };
  const analysis = getPruningRunner(model).ana({
    vaiDir: options.vaiDir,
    evalFn,
    workers: 2,
    signal: controller.signal,
    onProgress,
  });
  await t.throwsAsync(analysis, { code: 'ABORTED' });
});

test('rounds from a sparse model count from the original, and its slim form gives the same outputs', async (t) => {
  const { model, options, stored } = project(t);
  const first = await getPruningRunner(model, 'iterative', options).prune({ removalRatio: 0.25 });
  const runner = getPruningRunner(first.model, 'iterative', options);
  const second = await runner.prune({ ratio: 0.5 });
  t.like(second, { mode: 'sparse', macsBefore: first.macsBefore, targetMet: true });
  t.true(second.groups.every(({ kept }, group) => kept.every((unit) => first.groups[group].kept.includes(unit))));
  t.is(stored('latest_spec'), second.specPath);
  for (const slim of [await runner.getSlimModel(), await getSlimModel(second.model, { spec: second.specPath })]) {
    t.is((await slim.inspect()).macs, second.macsAfter);
    t.true(relativeError(await logitsOf(slim), await logitsOf(second.model)) < 1e-5);
  }
  await t.throwsAsync(getSlimModel(first.model, { spec: second.specPath }), { message: /that are not zero/ });
  const back = await runner.prune({ ratio: 0.1 });
  t.like(back, { macsAfter: first.macsAfter, targetMet: false });
});

test('a round with a coarser divisor takes no live channel from any block unless the ratio asks for it', async (t) => {
  const weight = (rows, columns) => ({ shape: [rows, columns], values: noise(rows * columns, rows + columns) });
  const model = onnxModel({
    inputs: { x: [1, 5] },
    outputs: { y: [1, 3] },
    weights: { wa: weight(5, 16), wb: weight(5, 32), wc: weight(5, 48), wy: weight(48, 3) },
    nodes: {
      ...{ a: ['MatMul', 'x', 'wa'], b: ['MatMul', 'x', 'wb'], c: ['MatMul', 'x', 'wc'] },
      ...{ both: ['Concat', 'a', 'b', { axis: 1 }], sum: ['Add', 'both', 'c'], y: ['MatMul', 'sum', 'wy'] },
    },
  });
  const options = { vaiDir: scratch(t), mode: 'sparse' };
  // The blocks keep 10 and 20. In steps of 8, the 32 of 8 and 24 would be enough in all, but not for the first.
  const first = await prune(model, { ...options, ratio: 0.375 });
  t.is(first.groups[0].channelsAfter, 30);
  const second = await prune(first.model, { ...options, ratio: 0, divisor: 8 });
  t.deepEqual(await second.model.toBytes(), await first.model.toBytes());
});

test('of 150 pairs of twin channels, ranking keeps one of each', async (t) => {
  const filters = noise(160 * 150, 1);
  const twins = Array.from({ length: 160 * 300 }, (_, at) => filters[at >> 1]);
  const model = onnxModel({
    inputs: { x: [1, 160] },
    outputs: { y: [1, 40] },
    weights: { first: { shape: [160, 300], values: twins }, second: { shape: [300, 40], values: noise(12000, 2) } },
    nodes: { hidden: ['MatMul', 'x', 'first'], active: ['Relu', 'hidden'], y: ['MatMul', 'active', 'second'] },
  });
  const data = { x: { data: noise(160 * 3000, 3), shape: [3000, 160] } };
  const options = { data, calibLimit: 3000, method: 'uniform', rank: 'refit', vaiDir: scratch(t), threads: 1 };
  const { groups, scoreAfter } = await prune(model, { ...options, ratio: 0.5, divisor: 2 });
  t.deepEqual(
    groups[0].kept.map((unit) => unit >> 1),
    [...Array(150).keys()],
  );
  t.true(scoreAfter > 0.999);
});

test('a model without groups meets no target, by any method', async (t) => {
  const weights = { w: { shape: [4, 3], values: noise(12, 1) } };
  const model = onnxModel({
    inputs: { x: [1, 4] },
    outputs: { y: [1, 3] },
    weights,
    nodes: { y: ['MatMul', 'x', 'w'] },
  });
  const options = { data: { x: { data: noise(80, 2), shape: [20, 4] } }, vaiDir: scratch(t), ratio: 0.3, threads: 1 };
  for (const method of ['uniform', 'iterative', 'one-step']) {
    const result = await prune(model, { ...options, method });
    t.like(result, { targetMet: false, macsAfter: 12, maxRatio: 0 }, method);
    t.regex(result.warnings.join(), /at most 0.0% can be removed/);
  }
});

test('the kept indices are exported as in version 1', async (t) => {
  const { model, options, path } = project(t);
  await prune(model, {
    vaiDir: options.vaiDir,
    specPath: fileURLToPath(fixture('net.spec')),
    exportDir: path('torch'),
  });
  t.like(JSON.parse(readFileSync(path('torch/kept.json'))), JSON.parse(readFileSync(fixture('kept.json'))));
});

test("the Vitis AI Optimizer's faults in rounding, bisection and targets are not ours", async (t) => {
  const { model, options, path } = project(t);
  const settings = { ...options, recover: 'none' };
  const names = (await (await loadModel(model)).inspect()).groups.map(({ nodes }) => nodes);
  // 30 channels at 0.05 and 14 at 0.1 both round above their width.
  const spec = {
    groups: [
      { nodes: names[1], ratio: 0.05 },
      { nodes: names[2], ratio: 0.1 },
    ],
    channel_divisible: 8,
  };
  writeFileSync(path('amd.spec'), JSON.stringify(spec));
  t.deepEqual(widthsOf(await prune(model, { ...settings, specPath: path('amd.spec') })), [16, 30, 14]);
  const widths = (full) => [full, 4, 8, 12, 16, 20, 24, 28].filter((width) => width <= full);
  const macs = (stem, inner, head) => 36 * stem * (27 + 2 * inner) + 16 * head * (9 * stem + 4);
  const everyRatio = widths(16).flatMap((a) =>
    widths(30).flatMap((b) => widths(14).map((c) => 1 - macs(a, b, c) / macs(16, 30, 14))),
  );
  for (const ratio of [0.1, 0.2, 0.35, 0.5, 0.65, 0.8]) {
    const result = await prune(model, { ...settings, ratio, channelDivisible: 4 });
    const reachable = everyRatio.some((other) => Math.abs(other - ratio) <= 0.01);
    t.true(result.targetMet === reachable && (reachable || result.ratio > ratio), `${ratio}: ${result.ratio}`);
    t.true(
      result.groups.every(
        ({ channelsBefore, channelsAfter }) => channelsAfter === channelsBefore || channelsAfter % 4 === 0,
      ),
    );
    t.is(JSON.parse(readFileSync(result.specPath)).channel_divisible, 4);
  }
  const byThreshold = await prune(model, { ...options, threshold: 0.2 });
  t.true(byThreshold.ratio > 0.05);
  const again = await prune(model, { ...options, specPath: byThreshold.specPath });
  t.deepEqual(await again.model.toBytes(), await byThreshold.model.toBytes());
});

test('a target out of reach says what can be reached, and excludes stay whole', async (t) => {
  const { model, options } = project(t);
  const result = await prune(model, { vaiDir: options.vaiDir, ratio: 0.9, excludes: ['w1', 'w4'] });
  t.deepEqual(
    result.groups.map(({ channelsBefore, channelsAfter }) => [channelsBefore, channelsAfter]),
    [[30, 2]],
  );
  t.like(result, { method: 'uniform', targetMet: false, maxRatio: result.ratio });
  t.regex(result.warnings.join(), /at most 38\.\d% can be removed/);
});

test('your own cost takes the place of MACs', async (t) => {
  const { model, options } = project(t);
  const cost = async ({ widths }) => 70 + Object.values(widths)[1];
  const result = await prune(model, { ...options, ratio: 0.2, cost });
  t.like(result, { costBefore: 100, costAfter: 80, targetMet: true });
  t.deepEqual(widthsOf(result), [16, 10, 14]);
});

test('a spec of version 1 is read, and one of a later version is refused', async (t) => {
  const { model, options, path } = project(t);
  mkdirSync(path('.vai'));
  copyFileSync(fixture('net.sens'), path('.vai/net.sens'));
  t.is((await getPruningRunner(model, 'iterative', options).ana()).groups.length, 3);
  copyFileSync(fixture('net.spec'), path('net.spec'));
  const result = await prune(model, { vaiDir: options.vaiDir, specPath: path('net.spec') });
  t.deepEqual(
    widthsOf(result).slice(1),
    JSON.parse(readFileSync(path('net.spec'))).groups.map(({ kept }) => kept.length),
  );
  writeFileSync(path('net.spec'), '{"version": 2, "groups": []}');
  await t.throwsAsync(prune(model, { specPath: path('net.spec') }), { code: 'NEWER_FORMAT' });
});

test('bad requests are refused with their cause', async (t) => {
  const { model, options, path, folder } = project(t);
  const cases = [
    [{}, /exactly one of/],
    [{ ratio: 30 }, /^ratio must be a fraction/],
    [{ ratio: 0.3, exclude: ['w1'] }, /no option "exclude"/],
    [{ ratio: 0.3, excludes: ['w11'] }, /did you mean/],
    [{ ratio: 0.3, method: 'iterative' }, /needs --data/],
    [{ ratio: 0.3, recover: 'refit' }, /needs data/],
    [{ ratio: 0.3, output: model }, /would overwrite/],
    [{ ratio: 0.3, data: options.data, plot: path('labels.idx') }, /would overwrite/],
    [{ ratio: 0.3, output: path('same'), plot: path('same') }, /two outputs/],
    [{ ratio: 0.3, output: folder }, /is a folder/],
    [{ ratio: 0.3, output: path('net.onnx', 'below', 'out.onnx') }, /net.onnx: is not a folder/],
  ];
  for (const [settings, message] of cases) {
    await t.throwsAsync(prune(model, { vaiDir: options.vaiDir, ...settings }), { code: 'INVALID_ARGUMENT', message });
  }
});

test('the commands analyse, prune, plot and score', async (t) => {
  const { folder, path } = project(t);
  const command = (line) => espalier([...line.split(' '), '--data', 'images.idx', '--threads', '2'], { cwd: folder });
  const analysis = await command('ana net.onnx --json');
  t.like(analysis.json, { baseline: 1, samples: 200, path: '.vai/net.sens' });
  const pruned = await command('prune net.onnx --ratio 0.3 -o out.onnx --plot plot.html --export torch');
  t.regex(pruned.stdout, /MACs +83,264 +\S+ +-(29|30)\.\d%.*not held out/s);
  t.notRegex(pruned.stderr, /analysing/);
  t.is(readFileSync(path('plot.html'), 'utf8').match(/<polyline/g).length, 3);
  t.truthy(JSON.parse(readFileSync(path('torch/kept.json'))));
  const { json } = await command('eval out.onnx --json');
  t.true(pruned.stdout.includes(json.score.toFixed(4)));
});
