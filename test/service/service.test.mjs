// The tests take turns, since the budget belongs to the whole process.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { batch, createTrainer, getBudget, getPruningRunner, loadModel, setBudget, simulate } from 'espalier-aie';
import { onnxModel } from '../pruner/model/onnx.mjs';
import { classifier, expected, inputs, project } from '../pruner/search/support.mjs';
import { graph, project as jobsProject } from '../simulator/batch/support.mjs';
import { root, run, scratch, testWith } from '../support/index.mjs';
import { family, until } from '../support/processes.mjs';
import { startUntil } from '../support/redis.mjs';

const onLinux = process.platform === 'linux' ? test.serial : test.skip;

function simulation(t, input, options) {
  const folder = scratch(t, { 'in.txt': input });
  return { graph, inputDir: folder, outputDir: folder, ...options };
}

const quietly = (options) => simulate({ onOutput() {}, ...options });

test.beforeEach(() => setBudget({ threads: 1, maxQueued: 100 }));

// It comes first, since it counts all tensor threads of the process.
onLinux('tensor work keeps to the cores that simulations leave, and takes them back afterwards', async (t) => {
  setBudget({ threads: 4 });
  const tensorThreads = async () =>
    (await run('sh', ['-c', `cat /proc/${process.pid}/task/*/comm`])).stdout.match(/espalier-tensor/g)?.length;
  const spinning = new AbortController();
  const train = { x: inputs, y: { data: new Int32Array(inputs.shape[0]), shape: [inputs.shape[0]] } };
  const trainer = await createTrainer(classifier(), { train });
  t.teardown(() => trainer.release());
  const comesTo = (threads) =>
    until(async () => (await trainer.step()) !== undefined && (await tensorThreads()) === threads);
  await comesTo(4);
  const spinner = quietly(simulation(t, '-2\n', { signal: spinning.signal }));
  await comesTo(3);
  spinning.abort();
  await t.throwsAsync(spinner, { code: 'ABORTED' });
  await comesTo(4);
});

test.serial('calls wait for the one core in a bounded queue, and an abort takes one out of it', async (t) => {
  setBudget({ maxQueued: 2 });
  const [spinner, waiter] = [new AbortController(), new AbortController()];
  const model = await loadModel(classifier());
  const spinning = quietly(simulation(t, '-2\n', { signal: spinner.signal }));
  const waiting = quietly(simulation(t, '1\n2\n', { signal: waiter.signal }));
  const reused = { ...inputs, data: inputs.data.slice() };
  const running = model.run(reused);
  await t.throwsAsync(quietly(simulation(t, '1\n2\n')), { code: 'QUEUE_FULL' });
  t.deepEqual(getBudget(), { threads: 1, maxQueued: 2, running: 1, queued: 2 });

  // A call that waits has its own inputs and model, as one that runs does.
  reused.data.fill(0);
  model.release();
  await t.throwsAsync(model.run(inputs), { message: /has been released/ });
  waiter.abort();
  await t.throwsAsync(waiting, { code: 'ABORTED' });
  t.like(getBudget(), { running: 1, queued: 1 });
  spinner.abort();
  await t.throwsAsync(spinning, { code: 'ABORTED' });
  t.deepEqual((await running).logits.data, expected);
  t.like(getBudget(), { running: 0, queued: 0 });
  t.throws(() => setBudget({ threads: 0 }), { code: 'INVALID_ARGUMENT' });
});

test.serial("a batch and an analysis share the budget, and the user's function finds a core in it", async (t) => {
  const { model, options } = project(t);
  const cwd = jobsProject(t, { a: '1\n2\n' });
  const jobs = Array.from({ length: 8 }, () => ({ graph, inputDir: join(cwd, 'a') }));
  const seen = new Set();
  const onProgress = () => seen.add(getBudget().running);
  const evalFn = async (candidate) => (await candidate.run(inputs)).logits.data[0];
  const analyse = (more) =>
    getPruningRunner(model, 'iterative', { ...options, ...more }).ana({ fast: true, forced: true, onProgress });
  const [{ done }] = await Promise.all([
    batch({ jobs, output: join(cwd, 'r.arrow'), workers: 4, onProgress }),
    analyse({ threads: 4 }),
    analyse({ evalFn, best: 'max', vaiDir: cwd }),
    // Progress may come between two pieces of work, but a simulation prints while it holds the core.
    simulate(simulation(t, '1\n2\n', { onOutput: onProgress })),
  ]);
  t.deepEqual([done, Math.max(...seen)], [8, 1]);
});

onLinux('an abort ends all that a simulation has started, which had the environment of its call', async (t) => {
  await quietly(simulation(t, '1\n2\n'));
  const { env, members } = family();
  Object.assign(process.env, env, { NOTE: 'this call' });
  const stop = new AbortController();
  let printed = '';
  const onOutput = (text) => {
    printed += text;
  };
  const waiting = simulate(simulation(t, '-6\n', { signal: stop.signal, onOutput }));
  await until(() => printed.includes('\n'));
  t.is(printed, 'waiting for this call\n');
  t.true(members().length >= 3);
  stop.abort();
  await t.throwsAsync(waiting, { code: 'ABORTED' });
  await until(() => members().length === 0);
});

onLinux('worker threads share the budget, and one that is terminated leaves no work behind', async (t) => {
  setBudget({ threads: 2 });
  const { env, members } = family();
  const workerData = {
    library: root,
    good: simulation(t, '1\n2\n'),
    spin: simulation(t, '-2\n'),
    model: classifier(),
    inputs,
  };
  const script = `
    const { parentPort, workerData: { library, good, spin, model, inputs } } = require('node:worker_threads');
    const { finetune, loadModel, simulate } = require(library);
    (async () => {
      const loaded = await loadModel(model);
      const [{ status }, { logits }] = await Promise.all([simulate({ ...good, onOutput() {} }), loaded.run(inputs)]);
      simulate(spin);
      const train = { x: inputs, y: { data: new Int32Array(inputs.shape[0]), shape: [inputs.shape[0]] } };
      const onProgress = () => parentPort.postMessage([status, logits.data]);
      finetune(loaded, { train, epochs: 100000, threads: 1, onProgress });
    })();`;
  const worker = new Worker(script, { eval: true, workerData, env });
  t.deepEqual((await once(worker, 'message'))[0], ['finished', expected]);
  t.like(getBudget(), { running: 2 });
  const waiting = quietly(simulation(t, '1\n2\n'));
  t.like(getBudget(), { queued: 1 });
  await worker.terminate();
  t.like(await waiting, { status: 'finished' });
  const isTraining = async () =>
    (await run('sh', ['-c', `cat /proc/${process.pid}/task/*/comm`])).stdout.includes('espalier');
  await until(async () => members().length === 0 && getBudget().running === 0 && !(await isTraining()));
});

onLinux('release gives native memory back at once', async (t) => {
  const megabytes = () => process.memoryUsage.rss() / 2 ** 20;
  const size = 4096;
  const weights = { w: { shape: [size, size], values: new Float32Array(size * size).fill(1) } };
  const bytes = onnxModel({
    inputs: { x: [1, size] },
    outputs: { y: [1, size] },
    weights,
    nodes: { y: ['MatMul', 'x', 'w'] },
  });
  const model = await loadModel(bytes);
  t.is((await model.run({ data: new Float32Array(size).fill(1), shape: [1, size] })).y.data[0], size);
  const held = megabytes();
  model.release();
  t.true(held - megabytes() > 60, `${held} to ${megabytes()} MB`);
});

onLinux('importing starts nothing, and with idle pools the process ends and leaves nothing', async (t) => {
  const { model, options } = project(t);
  const { env, members } = family();
  const script = `
    const threads = () => require('node:fs').readdirSync('/proc/self/task').length;
    const [before, given] = [threads(), JSON.parse(process.argv[1])];
    const { batch, getPruningRunner, simulate } = require('espalier-aie');
    console.log(threads() - before, process.getActiveResourcesInfo().length);
    const analysis = getPruningRunner(given.model, 'iterative', { ...given.options, workers: 2 }).ana({ fast: true });
    Promise.all([analysis, simulate(given.job), batch({ jobs: [given.job2], output: given.output })]).then(() => console.log('done'));`;
  const given = {
    model,
    options,
    job: simulation(t, '1\n2\n'),
    job2: simulation(t, '1\n2\n'),
    output: join(scratch(t), 'r.arrow'),
  };
  const { status, stdout, stderr } = await run(process.execPath, ['-e', script, JSON.stringify(given)], {
    cwd: root,
    env,
  });
  t.deepEqual([status, stdout, members()], [0, '0 0\ndone\n', []], stderr);
});

testWith({ files: ['/proc/self'] })(
  'over mixed calls, failures and cancellations, memory, files and threads stay flat',
  async (t) => {
    const script = `require('./bench/soak-calls.ts').soak(process.argv[1], 3, 100).then((soak) => console.log(JSON.stringify(soak)))`;
    const { stdout, stderr } = await run(process.execPath, ['--expose-gc', '--import=tsx', '-e', script, scratch(t)], {
      cwd: root,
    });
    const [, warm, last] = JSON.parse(stdout || t.fail(stderr)).stretches;
    // A fork server and the tensor threads come and go. A leak in any one kind of call would add about ten.
    t.true(
      last.openFiles <= warm.openFiles + 5 && last.threads <= warm.threads + 5 && last.megabytes < warm.megabytes + 30,
      stdout,
    );
  },
);

test('the example service answers, refuses bad input, and ends when it is told to', async (t) => {
  const server = await startUntil(t, /Listening on \S+\n/, process.execPath, [
    join(root, 'examples', 'service', 'server.mjs'),
    '0',
  ]);
  const post = async (path, body) => {
    const response = await fetch(/http\S+/.exec(server.printed)[0] + path, { method: 'POST', body });
    return { http: response.status, ...(await response.json()) };
  };
  const [sums, more, bad, scored, noModel] = await Promise.all([
    post('/simulate', '1\n2\n3\n'),
    post('/simulate', '-5\n5\n'),
    post('/simulate', '1\nx\n'),
    post('/evaluate', readFileSync(join(root, 'examples', 'fashion', 'model.onnx'))),
    post('/evaluate', '<html>'),
  ]);
  t.like(sums, { http: 200, status: 'finished', samples: [1, 3, 6] });
  t.deepEqual(more.samples, [-5, 0]);
  t.true(scored.samples === 200 && scored.score > 0.8, JSON.stringify(scored));
  t.deepEqual([bad.http, bad.code, noModel.http], [400, 'INVALID_INPUT', 400]);
  server.kill();
  t.deepEqual(await once(server, 'exit'), [0, null]);
});
