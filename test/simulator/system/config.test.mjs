import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { parseConnectivity } from '../../../dist/simulator/system/connectivity.js';
import { readConfig } from '../../../dist/support/config-file.js';
import { root, scratch } from '../../support/index.mjs';

const CLEAN = readFileSync(join(root, 'examples', 'system', 'system.cfg'), 'utf8');

async function parse(path, content) {
  writeFileSync(path, content);
  const withoutPlaces = (key, value) => (key === 'place' ? undefined : value);
  return JSON.stringify(parseConnectivity(await readConfig(path)), withoutPlaces);
}

test('system.cfg as people save it reads like a clean one', async (t) => {
  const path = join(scratch(t), 'system.cfg');
  const expected = await parse(path, CLEAN);
  for (const content of [
    `\ufeff${CLEAN.replaceAll('\n', '\r\n\r\n')}`,
    Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
    CLEAN.replaceAll('=', '\t= ').replace('[connectivity]', '[ Connectivity ]').replace('100000000', '100 MHz'),
  ]) {
    t.is(await parse(path, content), expected);
  }
});

test('a damaged system.cfg is read, or refused with its line', async (t) => {
  const path = join(scratch(t), 'system.cfg');
  const edit = fc.tuple(fc.nat(CLEAN.length), fc.nat(6), fc.stringMatching(/^[=:.,[\]\n#"0-9e -]{0,12}$/));
  const property = fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 3 }), async (edits) => {
    const damaged = edits.reduce((text, [at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut), CLEAN);
    await parse(path, damaged).then(
      (parsed) => t.notRegex(parsed, /null/),
      ({ code, message }) => t.regex(`${code} ${message}`, /^(INVALID_INPUT|UNSUPPORTED) .*system\.cfg:\d+: /),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 400 });
});
