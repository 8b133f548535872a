import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { root } from '../support/index.mjs';

const MAY_USE = {
  support: [],
  timing: [],
  trace: [],
  plio: [],
  traffic: [],
  array: ['timing'],
  sim: ['array', 'timing', 'trace'],
  fabric: ['sim', 'trace', 'traffic'],
  adf: ['array', 'fabric', 'plio', 'sim', 'timing', 'trace'],
  runner: ['adf'],
  tensor: [],
  model: [],
  dataset: [],
  channels: ['model'],
  exec: ['model', 'tensor'],
  prune: ['channels', 'dataset', 'exec', 'model', 'tensor', 'train'],
  train: ['channels', 'dataset', 'exec', 'model', 'tensor'],
  lower: ['array', 'dataset', 'exec', 'model', 'prune', 'sim', 'timing', 'trace'],
};

test('crates depend only on those below them, and only the binding knows Node', (t) => {
  for (const crate of readdirSync(join(root, 'crates')).filter((name) => name !== 'binding')) {
    const manifest = readFileSync(join(root, 'crates', crate, 'Cargo.toml'), 'utf8');
    const used = [...manifest.matchAll(/^espalier-(\w+)/gm)].map(([, name]) => name);
    t.deepEqual(
      used.filter((name) => name !== 'support' && !MAY_USE[crate].includes(name)),
      [],
      crate,
    );
    t.notRegex(manifest, /^napi/m, crate);
  }
});
