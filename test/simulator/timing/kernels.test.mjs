import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { espalier, root, scratch, testWith } from '../../support/index.mjs';

const graph = join(root, 'test', 'simulator', 'timing', 'fixture', 'graph.cpp');
const range = (length) => Array.from({ length }, (_, index) => index);

async function simulate(t, { compiler = 'g++', unsorted = range(16), core } = {}) {
  const cwd = scratch(t, {
    'scale.txt': '1 2\n'.repeat(128),
    'accumulate.txt': '1\n'.repeat(256),
    'sorted.txt': unsorted.join('\n'),
    'cascade.txt': range(64).join('\n'),
    'device.json': JSON.stringify({ core }),
  });
  const flags = core ? ['--device-file', 'device.json'] : [];
  const run = await espalier(['sim', graph, '--json', ...flags], { cwd, env: { CXX: compiler } });
  if (run.status !== 0) return run;
  const lines = (name) => readFileSync(join(cwd, 'aiesimulator_output', name), 'utf8').split('\n');
  return {
    ...run,
    cycles: run.json.kernels.map((kernel) => kernel.cycles),
    loop: (line) => run.json.loops.find((loop) => loop.line === line),
    values: (name) =>
      lines(name)
        .filter((line) => /^[^T]/.test(line))
        .map(Number),
  };
}

for (const compiler of ['g++', 'clang++']) {
  testWith({ commands: [compiler] })(`${compiler}: a kernel's time follows from the code that ran`, async (t) => {
    const run = await simulate(t, { compiler });
    t.is(run.status, 0, run.stderr);
    t.like(run.loop(9), { interval: 3, limit: 'slots' });
    t.like(run.loop(20), { interval: 8, limit: 'latency' });
    t.like(run.loop(52), { interval: 8 + 1 + 1, limit: 'latency' });
    for (const line of [58, 59]) t.like(run.loop(line), { interval: 1, limit: 'slots' });
    t.like(run.loop(64), { interval: 3, limit: 'latency' });
    // The call, the set-up, one iteration's load, three multiplications, shift and store, and fifteen intervals.
    t.is(run.cycles[0], 8 + 4 + (8 + 2 + 6 + 3 + 1) + 15 * 3);

    const upperHalves = range(64).filter((value) => value % 8 >= 4);
    t.deepEqual(run.values('cascade.txt'), [...upperHalves.map((value) => 2 * value), 101]);

    const reversed = await simulate(t, { compiler, unsorted: range(16).map((value) => value && 16 - value) });
    t.deepEqual(reversed.values('sorted.txt'), range(16));
    t.true(reversed.cycles[2] > 2 * run.cycles[2], `${reversed.cycles[2]} against ${run.cycles[2]}`);
    t.deepEqual(reversed.cycles.toSpliced(2, 1), run.cycles.toSpliced(2, 1));
  });
}

testWith({ commands: ['g++'] })("a device file changes the core's constants", async (t) => {
  const run = await simulate(t, { core: { latency: { floatAccumulate: 3 } } });
  t.like(run.loop(20), { interval: 12 });
  const refused = await simulate(t, { core: { latency: { load: 30000 } } });
  t.is(refused.status, 2);
  t.regex(refused.stderr, /core\.latency\.load is 30000, but may be at most 20000/);
});
