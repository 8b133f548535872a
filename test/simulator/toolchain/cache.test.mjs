import { existsSync, readdirSync, readFileSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { cached, cacheFolder } from '../../../dist/simulator/toolchain/cache.js';
import { root, run, scratch } from '../../support/index.mjs';
import { range } from '../project/support.mjs';

const MEGABYTE = 2 ** 20;

function useCache(t, files) {
  const folder = scratch(t, files);
  process.env.ESPALIER_CACHE_DIR = folder;
  return folder;
}

const entryOf = (step, bytes = 1) =>
  cached(step, undefined, async (folder) => {
    writeFileSync(join(folder, 'data'), Buffer.alloc(bytes));
    return { value: step };
  });

test.serial('beyond its limit the cache drops what has been unused for longest, but nothing in use', async (t) => {
  useCache(t);
  process.env.ESPALIER_CACHE_LIMIT_MB = '3.5';
  const entries = [];
  for (const step of range(5)) entries.push(await entryOf(step, MEGABYTE));
  const hoursAgo = (path, hours) => utimesSync(path, ...Array(2).fill(new Date(Date.now() - hours * 3_600_000)));
  for (const [index, { folder }] of entries.entries()) hoursAgo(folder, 9 - index);
  await entryOf(0);
  hoursAgo(join(cacheFolder(), 'trimmed'), 1);
  await entryOf('new', MEGABYTE);
  t.deepEqual(
    entries.map(({ folder }) => existsSync(folder)),
    [true, false, false, false, true],
  );
});

test.serial('an entry with a cut file is made again', async (t) => {
  useCache(t);
  truncateSync(join((await entryOf('step', 100)).folder, 'data'), 10);
  t.is(readFileSync(join((await entryOf('step', 100)).folder, 'data')).length, 100);
});

test.serial('processes that make the same entries at once each get whole ones', async (t) => {
  const script = `const { cached } = require(${JSON.stringify(join(root, 'dist/simulator/toolchain/cache.js'))});
    const { readFile, writeFile } = require('node:fs/promises');
    (async () => {
      for (let step = 0; step < 30; step++) {
        const content = String(step).repeat(9999);
        const { folder } = await cached(step, undefined, (made) => writeFile(made + '/data', content).then(() => ({})));
        require('node:assert').equal(await readFile(folder + '/data', 'utf8'), content);
      }
    })();`;
  useCache(t);
  const results = await Promise.all(range(4).map(() => run(process.execPath, ['-e', script])));
  for (const { status, stderr } of results) t.is(status, 0, stderr);
  t.is(readdirSync(cacheFolder()).filter((name) => /^[0-9a-f]+$|partial/.test(name)).length, 30);
});
