import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { espalier, scratch } from '../../support/index.mjs';
import { fixture, lines, range, valuesIn } from './support.mjs';

const isClang = /clang/.test(process.env.CXX ?? '');

test('timed control, events, FIFOs, and the order of reads', async (t) => {
  const cwd = scratch(t, { 'ramp.txt': lines(range(1000)) });
  const simulate = (env) => espalier(['sim', fixture('control'), '--json', '--output-dir', '.'], { cwd, env });
  const stuck = await simulate({});
  t.like(stuck, { status: 1, json: { status: 'deadlock' } }, stuck.stderr);
  t.regex(readFileSync(join(cwd, 'simulator_state_post_analysis.dot'), 'utf8'), /^digraph[\s\S]*fork_late[\s\S]*red/);
  const [, depth] = /fifo_depth\D*?(\d+)/.exec(stuck.json.message.split('\n').at(-1)) ?? [];
  t.is((await simulate({ DEPTH: `${depth - 40}` })).json.status, 'deadlock', stuck.json.message);
  const { json, stderr } = await simulate({ DEPTH: depth });
  t.is(json.status, 'finished', json.message);

  const expected = {
    order: [1, 203, 405, 607, 809, 1011, 14, 1516, ...(isClang ? [] : [10])],
    // The two sources of one tile share a global, and the static of an inline function.
    together: [0, 1, 2, -3, 4, 1000, 6, 7, 8, 9, 4, -3, 4, 1000, 14, 15],
    narrow: [107, 115],
    bypassed: range(16).map((i) => (i < 8 ? 2 * i : i)),
    counted: range(128),
  };
  for (const [name, values] of Object.entries(expected)) t.deepEqual(valuesIn(cwd, `${name}.txt`), values, name);
  const warned = (json.warnings ?? []).map((warning) => /first\.cpp:\d+: \w+ \w+/.exec(warning)?.[0]);
  t.deepEqual(warned, isClang ? [] : ['first.cpp:24: this expression', 'first.cpp:27: an address']);

  // A word of a 250 MHz PLIO takes five cycles.
  const shown = Object.fromEntries(stderr.split('\n').map((line) => [line.split(' ')[0], Number(line.split(' ')[1])]));
  const near = (name, value, slack) => t.true(Math.abs(shown[name] - value) <= slack, `${name} is ${shown[name]}`);
  t.is(shown.third, -1);
  near('latency', 40, 40);
  near('busy', 63 * 5, 5);
  near('span', 64 * 5, 5);
  near('paused', 1000 / 5 + 24, 32);
  t.is(shown.still, shown.paused);
  near('ended', shown.paused + 500 / 5 + 24, 32);
  t.deepEqual(valuesIn(cwd, 'paused.txt'), range(shown.ended));

  // The late word carries the cycle of its sending, and takes eleven hops of four cycles through its FIFO's tile.
  const [sent, ...rest] = valuesIn(cwd, 'forked.txt');
  t.deepEqual(rest, range(200));
  const [, time, unit] = /^T (\d+) (\w+)/.exec(readFileSync(join(cwd, 'forked.txt'), 'utf8'));
  const delay = time * { ps: 0.00125, ns: 1.25, us: 1250 }[unit] - sent;
  t.true(delay >= 44 && delay < 44 + 40, `${delay} cycles`);
});
