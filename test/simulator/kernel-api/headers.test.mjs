import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { root, run, scratch } from '../../support/index.mjs';

const FLAGS = ['-std=c++20', '-fno-strict-aliasing', '-fwrapv', '-ffp-contract=off', '-Wno-psabi'];
const INCLUDE = `-I${join(root, 'crates/simulator/adf/include')}`;
const hasClang = spawnSync('clang++', ['--version']).status === 0;

// Between them, the two builds cover both compilers, and both the host's own SIMD and the portable code.
const BUILDS = {
  AIE1: { compiler: 'g++', flags: ['-D__AIE_ARCH__=10', '-O1', '-march=native'] },
  'AIE-ML': { compiler: hasClang ? 'clang++' : 'g++', flags: ['-D__AIE_ARCH__=20', '-O0'] },
};

const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
test.after.always(() => rmSync(folder, { recursive: true, force: true }));

const WARNINGS = {
  memory: /^warning: .* bytes past a \d+-byte boundary.*\n$/,
  'AIE1 products': /^warning: a sliding_mul of 5 points weighs only the first 4.*\n.* 3 points .* first 2.*\n$/,
};

const programs = new Map();

async function check(device, family) {
  const { compiler, flags } = BUILDS[device];
  const program = join(folder, device);
  const source = join(root, 'test/simulator/kernel-api/checks/main.cpp');
  if (!programs.has(device)) programs.set(device, run(compiler, [...FLAGS, ...flags, INCLUDE, source, '-o', program]));
  const built = await programs.get(device);
  if (built.status !== 0) throw new Error(built.stderr);
  return run(program, [family]);
}

for (const device of Object.keys(BUILDS)) {
  for (const family of ['rounding', 'lanewise', 'reshape', 'products', 'fft', 'memory', 'floats', 'libraries']) {
    test(`${device}: ${family} agrees with the scalar model`, async (t) => {
      t.timeout(300_000);
      const { stdout, stderr } = await check(device, family);
      t.regex(stdout, /^[1-9]\d+ checks, 0 failures\n$/);
      t.regex(stderr, WARNINGS[family] ?? WARNINGS[`${device} ${family}`] ?? /^$/);
    });
  }
}

test('vectors, matrices, masks and accumulators are printed', async (t) => {
  t.timeout(300_000);
  t.deepEqual((await check('AIE1', 'print')).stdout.split(' \n'), [
    'v=1 -2 3 4',
    'm=1 -2',
    '  3 4',
    '0.500000 -1.000000 1.500000 2.000000',
    '1 1 0 0',
    '(0.500000 -1.000000) (0.500000 -1.000000)',
    '0x000000000010 0xffffffffffe0 0x000000000030 0x000000000040',
    '',
  ]);
});

test('what the device lacks gives one error each, which names the types', async (t) => {
  t.timeout(300_000);
  const cases = [
    ['aie::mul(aie::vector<int8, 16>(), aie::vector<int32, 16>())', /device_multiplies<signed char, int>/],
    ['aie::mmul<3, 5, 7, int32>()', /device_has_mmul<3, 5, 7, int, int>/],
    ['aie::add(aie::vector<int32, 8>(), aie::vector<float, 8>())', /same element type and size/],
    ['aie::accum<acc48, 8>().to_vector<float>()', /integer to floating point/],
    ['aie::vector<bfloat16, 16>()', /is_lane_type<.*bfloat16>/],
  ];
  const source = `#include <aie_api/aie.hpp>\nvoid f() {\n${cases.map(([code]) => `${code};\n`).join('')}}\n`;
  const path = join(scratch(t, { 'bad.cpp': source }), 'bad.cpp');
  const { stderr } = await run('g++', [...FLAGS, INCLUDE, '-fsyntax-only', path]);
  for (const [, message] of cases) t.regex(stderr, message);
  t.is(stderr.match(/error: /g).length, cases.length);
});
