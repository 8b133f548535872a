// Seeded damage to stored traces. FUZZ_RUNS=5000 makes it a search.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { convertTrace, readProfile, writeReport } from '../../../dist/index.js';
import { root, scratch } from '../../support/index.mjs';

const settings = {
  numRuns: Number(process.env.FUZZ_RUNS ?? 60),
  seed: Number(process.env.FUZZ_SEED ?? 7),
  endOnFailure: true,
};
const sample = (name) => readFileSync(join(root, 'test', 'simulator', 'trace', 'fixtures', name));
const NUMBERS = [
  '0',
  '1',
  '7',
  '-1',
  '65',
  '1025',
  '40000',
  '4294967295',
  '9007199254740993',
  '18446744073709551615',
  '1e99',
  'null',
];
const use = fc.constantFrom('vcd', 'fst', 'txt', 'csv', 'ctf', 'pftrace', 'arrow', 'html', 'html', 'html');

/** Each use of the file works, or names the file as bad input. */
async function survives(path, extension) {
  const output = `${path}.out.${extension}`;
  try {
    await (extension === 'html' ? writeReport : convertTrace)({ trace: path, output });
    if (extension === 'html') await readProfile(path);
  } catch (error) {
    const isClear =
      ['INVALID_INPUT', 'NEWER_FORMAT', 'UNSUPPORTED'].includes(error.code) && error.message.startsWith(path);
    if (!isClear) throw error;
  }
}

test('an Arrow trace with changed bytes', async (t) => {
  const [path, whole] = [join(scratch(t), 'bad.arrow'), sample('version-1.arrow')];
  const changes = fc.array(fc.tuple(fc.noBias(fc.nat(whole.length - 1)), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(changes, use, (edits, extension) => {
    const bytes = Buffer.from(whole);
    for (const [position, value] of edits) bytes[position] = value;
    writeFileSync(path, bytes);
    return survives(path, extension);
  });
  await t.notThrowsAsync(fc.assert(property, settings));
});

test('a VCD with changed numbers, in its design or among its events', async (t) => {
  const path = join(scratch(t), 'bad.vcd');
  const pieces = sample('version-1.vcd').toString().split(/(\d+)/);
  const place = fc.noBias(fc.nat((pieces.length >> 1) - 1)).map((index) => 2 * index + 1);
  const changes = fc.array(fc.tuple(place, fc.constantFrom(...NUMBERS)), { minLength: 1, maxLength: 2 });
  const property = fc.asyncProperty(changes, use, (edits, extension) => {
    writeFileSync(path, Object.assign([...pieces], Object.fromEntries(edits)).join(''));
    return survives(path, extension);
  });
  await t.notThrowsAsync(fc.assert(property, settings));
});
