import { readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import test from 'ava';
import { root, run, testWith } from '../support/index.mjs';

const CRATE_MAY_USE = {
  support: [],
  timing: [],
  trace: [],
  plio: [],
  traffic: [],
  symbols: [],
  array: ['timing'],
  engine: ['array', 'timing', 'trace'],
  fabric: ['engine', 'trace', 'traffic'],
  adf: ['array', 'engine', 'fabric', 'plio', 'symbols', 'timing', 'trace'],
  runner: ['adf'],
  tensor: [],
  mapped: [],
  model: ['mapped'],
  dataset: ['mapped'],
  channels: ['model'],
  exec: ['model', 'tensor'],
  evaluate: ['dataset', 'exec', 'model'],
  train: ['channels', 'dataset', 'exec', 'model', 'tensor'],
  prune: ['channels', 'dataset', 'evaluate', 'exec', 'model', 'tensor', 'train'],
  lower: ['array', 'dataset', 'engine', 'evaluate', 'exec', 'model', 'timing', 'trace'],
};

// All may use `support`. `cli` and the files at the top of ts/ may use all.
const FOLDER_MAY_USE = {
  support: [],
  queue: [],
  toolchain: [],
  traffic: [],
  trace: [],
  report: ['trace'],
  graph: ['trace'],
  system: ['toolchain', 'traffic'],
  project: ['system', 'toolchain', 'trace'],
  batch: ['project', 'queue', 'system', 'toolchain', 'trace'],
  calibrate: ['batch', 'project'],
  vendor: ['project', 'report', 'system', 'toolchain', 'trace', 'traffic'],
  model: [],
  data: ['model'],
  train: ['data', 'model'],
  map: ['data', 'model', 'trace'],
  search: ['data', 'map', 'model', 'queue', 'train'],
};

const filesBelow = (folder, pattern) =>
  readdirSync(join(root, folder), { recursive: true }).filter((path) => pattern.test(path));

test('crates depend only on those below them, and only the binding knows Node', (t) => {
  for (const path of filesBelow('crates', /Cargo\.toml$/)) {
    const crate = basename(dirname(path));
    if (crate === 'binding' || crate === 'borders') continue;
    const manifest = readFileSync(join(root, 'crates', path), 'utf8');
    const used = [...manifest.matchAll(/^espalier-(\w+)/gm)].map(([, name]) => name);
    t.deepEqual(
      used.filter((name) => name !== 'support' && !CRATE_MAY_USE[crate].includes(name)),
      [],
      crate,
    );
    t.notRegex(manifest, /^napi/m, crate);
  }
});

test('the folders of ts/ import only those below them', (t) => {
  const folderOf = (path) => path.replace(/^(simulator|pruner)\//, '').split('/')[0];
  const upward = filesBelow('ts', /\/.*\.ts$/).flatMap((path) => {
    const from = folderOf(path);
    if (from === 'cli') return [];
    const allowed = [from, 'support', '..', ...FOLDER_MAY_USE[from]];
    return [...readFileSync(join(root, 'ts', path), 'utf8').matchAll(/(?:from |import\(|require\()'(\.[^']*)'/g)]
      .filter(([, target]) => !allowed.includes(folderOf(join(dirname(path), target))))
      .map(([, target]) => `${path} imports ${target}`);
  });
  t.deepEqual(upward, []);
});

test('the modules of the adf crate form no circle', (t) => {
  const folder = join('crates', 'simulator', 'adf', 'src');
  const uses = new Map();
  for (const path of filesBelow(folder, /\.rs$/)) {
    const module = path.split(/[/.]/)[0];
    const named = [...readFileSync(join(root, folder, path), 'utf8').matchAll(/crate::(?:\{([^}]*)|(\w+))/g)];
    const others = named.flatMap(([, list, one]) => (list ?? one).match(/\w+/g)).filter((name) => name !== module);
    uses.set(module, [...(uses.get(module) ?? []), ...others]);
  }
  // What uses nothing that is left goes, until only a circle could remain.
  for (let round = uses.size; round > 0; round--) {
    for (const [module, others] of uses) if (!others.some((other) => uses.has(other))) uses.delete(module);
  }
  t.deepEqual([...uses.keys()], []);
});

testWith({ commands: ['cbindgen'] })('the generated C++ headers are current', async (t) => {
  const { status, stderr } = await run('npm', ['run', '-s', 'generate', '--', '--check'], { cwd: root });
  t.is(status, 0, stderr);
});
