import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { espalier, scratch, testWith } from '../../support/index.mjs';
import { withVendorTools } from '../../support/vendor.mjs';
import { fixture, lines, valuesIn } from './support.mjs';

const folder = (t) => scratch(t, { 'in.txt': lines([1, 2, 3, 4, 5, 6, 7, 8]) });

async function sim(t, ending, ...flags) {
  const cwd = folder(t);
  const args = ['sim', fixture('libraries'), '--device', 've2802', '--output-dir', '.', '--json', ...flags];
  const { status, stdout, stderr } = await espalier(args, { cwd, env: { ENDING: ending } });
  return { exit: status, stderr, cwd, ...(stdout && JSON.parse(stdout)) };
}

test.serial('a graph in the manner of a library runs, with warnings', async (t) => {
  const { status, warnings, cwd, stderr } = await sim(t, '');
  t.is(status, 'finished', stderr);
  t.deepEqual(valuesIn(cwd, 'out.txt'), [1, 5, 20, 6, 300, 7, 4000, 8]);
  t.deepEqual(valuesIn(cwd, 'last_row.txt'), [5, 6, 7, 8]);
  t.regex(warnings.join('\n'), /no effect before its create\(\)/);
  t.regex(warnings.join('\n'), /in\.txt:1: .* short lines are joined/);
});

test.serial('main may sleep, throw, or leave by _exit', async (t) => {
  const slept = await sim(t, 'sleep');
  t.true(slept.status === 'finished' && slept.cycles >= 125_000, slept.stderr);
  t.regex((await sim(t, 'throw')).message, /uncaught exception: the reason/);
  const left = await sim(t, 'leave');
  t.deepEqual([left.exit, left.status, valuesIn(left.cwd, 'out.txt').length], [0, 'finished', 8]);
});

test.serial('functional mode runs what does not fit the device, and warns', async (t) => {
  const { status, warnings, stderr } = await sim(t, '', '--mode', 'functional', '-D', 'STACK_BYTES=200000');
  t.is(status, 'finished', stderr);
  t.regex(warnings.join('\n'), /does not fit ve2802.*out of bytes of data memory/);
});

test.serial('where the input ends early, aiesimulator exits 0 with a warning, and sim exits 1', async (t) => {
  const cwd = folder(t);
  const script = 'aiecompiler --platform=vek280 "$GRAPH"; aiesimulator --profile';
  const { status, stderr } = await withVendorTools(script, {
    cwd,
    env: { ENDING: 'starve', GRAPH: fixture('libraries') },
  });
  t.is(status, 0, stderr);
  t.regex(stderr, /warning: the run did not finish/);
  t.is((await sim(t, 'starve')).exit, 1);
  const output = join(cwd, 'aiesimulator_output');
  const profile = readdirSync(output).find((name) => /^profile_funct.*txt$/.test(name));
  t.regex(readFileSync(join(output, profile), 'utf8'), /^ +1( +-){5} +\d+ +[\d.]+%( +\d+){3} +_ZN5Weigh3runE$/m);
});

testWith({ commands: ['g++', 'clang++'] })('what only clang++ takes is built by it, or said to need it', async (t) => {
  const cwd = scratch(t, {
    'graph.cpp': `#include <adf.h>
      template <class R, int N, class A> R pick(A) { return 1; }
      template <class R, int N> R pick(R) { return 2; }
      template <> int pick<int, 0>(int) { return 0; }
      int main() { return 0; }`,
  });
  const run = (CXX) => espalier(['sim', 'graph.cpp', '--mode', 'functional'], { cwd, env: { CXX } });
  t.regex((await run('g++')).stderr, /graph\.cpp:4.*ambiguous[\s\S]*g\+\+ cannot take this source.*CXX=clang\+\+/);
  const { status, stderr } = await run('');
  t.is(status, 0, stderr);
  t.regex(stderr, /graph\.cpp:4.*so clang\+\+ built the project/);
});
