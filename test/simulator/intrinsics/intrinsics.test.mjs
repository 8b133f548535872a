import { join } from 'node:path';
import { root, run, scratch, testWith } from '../../support/index.mjs';

const FLAGS = ['-std=c++20', '-fno-strict-aliasing', '-fwrapv', '-ffp-contract=off', '-Wno-psabi'];
const INCLUDE = `-I${join(root, 'crates', 'simulator', 'adf', 'include')}`;

// g++ on the host's own instructions takes the permuting path, and clang++ the portable one.
const CASES = [
  { compiler: 'g++', source: 'aie1.cpp', flags: ['-O2', '-march=native'] },
  { compiler: 'clang++', source: 'aie1.cpp', flags: ['-O0'] },
  { compiler: 'g++', source: 'aie_ml.cpp', flags: ['-O2', '-march=native', '-D__AIE_ARCH__=20'] },
];

for (const { compiler, source, flags } of CASES) {
  testWith({ commands: [compiler] })(`${source} agrees with its scalar model under ${compiler}`, async (t) => {
    const program = join(scratch(t), 'program');
    const path = join(root, 'test', 'simulator', 'intrinsics', source);
    const built = await run(compiler, [...FLAGS, ...flags, INCLUDE, path, '-o', program]);
    t.is(built.status, 0, built.stderr);
    t.regex((await run(program, [])).stdout, /^\d{3,} checks, 0 failed\n$/);
  });
}

testWith({ commands: ['g++'] })('a call with the wrong parameters for its types is refused by name', async (t) => {
  const folder = scratch(t, {
    'wrong.cpp': `#include <intrinsics/intrinsics.h>
      v8acc48 f(v32int16 x, v16int16 z) { return mul8(x, 0, 0x76543210, 1, z, 0, 0, 1); }`,
  });
  const { stderr } = await run('g++', [...FLAGS, INCLUDE, '-fsyntax-only', join(folder, 'wrong.cpp')]);
  t.deepEqual(stderr.match(/error: .*/g), [
    'error: static assertion failed: these types need other arguments for this multiplication intrinsic: see docs/reference/intrinsics.md of Espalier',
  ]);
});
