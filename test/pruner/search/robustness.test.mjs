// Damaged stored files. ESPALIER_FUZZ_ROUNDS makes each search longer.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { evaluate, finetune, getPruningRunner, getSlimModel, OfaPruner, prune } from '../../../dist/index.js';
import { classifier, idx, inputs, noise, project } from './support.mjs';

const ROUNDS = Number(process.env.ESPALIER_FUZZ_ROUNDS ?? 1);
const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

/** Copies of a JSON value, each with one part replaced or left out. */
function* mutations(value) {
  yield* [null, -1, 0.5, 1e300, 'x', [], {}];
  if (typeof value !== 'object' || value === null) return;
  for (const key of Object.keys(value).slice(0, Array.isArray(value) ? 2 : undefined)) {
    const replaced = (part) => (Array.isArray(value) ? value.with(key, part) : { ...value, [key]: part });
    yield Array.isArray(value) ? value.toSpliced(key, 1) : replaced(undefined);
    for (const part of mutations(value[key])) yield replaced(part);
  }
}

/** A damaged file may still be usable. If not, the fault must be put down to the input. */
async function survives(t, label, work) {
  const error = await work().then(
    (result) => result.model?.release(),
    (error) => error,
  );
  t.true(
    !error || ['INVALID_INPUT', 'INVALID_ARGUMENT', 'NEWER_FORMAT', 'UNSUPPORTED'].includes(error.code),
    `${label}: ${error?.stack}`,
  );
}

test('no damage to a stored file shows a fault of ours', async (t) => {
  const { model, options, path } = project(t);
  const quick = { ...options, limit: 8, rank: 'l1', recover: 'none' };
  const supernet = fixture('super.onnx');
  const pruner = new OfaPruner(supernet, { vaiDir: options.vaiDir, threads: 1, recover: 'none' });
  const { specPath } = await prune(model, { ...quick, ratio: 0.4 });
  const evolve = () =>
    pruner.runEvolutionarySearch(supernet, {
      data: options.data,
      limit: 8,
      iteration: 1,
      parentPopuSize: 2,
      output: path('front.json'),
    });
  const readers = {
    [specPath]: () => prune(model, { ...quick, specPath }).then(() => getSlimModel(model, { spec: specPath })),
    [path('.vai/net.sens')]: () => prune(model, { ...quick, ratio: 0.3 }),
    [path('.vai/net_ratio_0.4.search')]: () =>
      getPruningRunner(model, 'one-step', quick).search({ ratio: 0.4, numSubnet: 2 }),
    [path('.vai/super.evolution')]: evolve,
    [path('front.json')]: async () => {
      const [subnet] = Object.values((await pruner.loadSubnetConfig(path('front.json'))).subnets);
      return pruner.getStaticSubnet(supernet, subnet?.subnetSetting ?? {});
    },
  };
  for (const [file, read] of Object.entries(readers)) {
    if (!existsSync(file)) await read();
    const whole = readFileSync(file, 'utf8');
    const all = [...mutations(JSON.parse(whole))].map((value) => JSON.stringify(value));
    const some = all.filter((_, index) => index % Math.ceil(all.length / (12 * ROUNDS)) === 0);
    for (const text of ['', whole.slice(0, 40), ...some]) {
      writeFileSync(file, text);
      await survives(t, `${file} as ${text}`, read);
    }
    writeFileSync(file, whole);
  }
});

test('no damage to an IDX file or a checkpoint shows a fault of ours', async (t) => {
  const { model, options, path } = project(t);
  const training = { train: options.data, trainLimit: 8, limit: 8, threads: 1, checkpoint: path('state') };
  const expected = await (await finetune(model, training)).model.toBytes();
  const damaged = (bytes, reach, seed) => {
    const [place, value] = noise(4, seed).subarray(2).map(Math.abs);
    return Buffer.from(bytes).fill(256 * value, Math.floor(reach * place), Math.floor(reach * place) + 1);
  };
  const [images, state] = [idx(8, [8, 3, 8, 8], Buffer.alloc(8 * 192, 9)), readFileSync(path('state'))];
  for (let seed = 0; seed < 10 * ROUNDS; seed++) {
    await survives(t, `IDX ${seed}`, () =>
      evaluate(model, { data: damaged(images, 20, seed), reference: model, threads: 1 }),
    );
    writeFileSync(path('state'), damaged(state, seed % 2 ? 300 : state.length, seed));
    await survives(t, `checkpoint ${seed}`, async () => {
      t.deepEqual(await (await finetune(model, training)).model.toBytes(), expected);
      return {};
    });
  }
});

test('models and data from buffers give what their files give', async (t) => {
  const { model, options } = project(t);
  const settings = { ratio: 0.3, vaiDir: options.vaiDir, threads: 1, rank: 'refit', method: 'uniform' };
  const outcome = async (source, calib) => {
    const pruned = await prune(source, { ...settings, calib });
    const tuned = await finetune(await pruned.model.toBytes(), {
      train: calib,
      teacher: source,
      distill: 1,
      threads: 1,
      keep: 'last',
    });
    return tuned.model.toBytes();
  };
  const expected = await outcome(model, options.data);
  for (const data of [readFileSync(options.data), { x: inputs }])
    t.deepEqual(await outcome(classifier(), data), expected);
});
