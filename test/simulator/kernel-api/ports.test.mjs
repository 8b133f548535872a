import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { espalier, root, scratch } from '../../support/index.mjs';

test('aie:: types cross buffers, cascades, streams and windows, and each tile keeps its rounding', async (t) => {
  t.timeout(300_000);
  const samples = Array.from({ length: 48 }, (_, i) => ((i * i * 37) % 1001) - 500);
  const text = samples.map((sample, i) => `${sample}${i % 2 ? '\n' : ' '}`).join('');
  const cwd = scratch(t, { 'in.txt': text });
  const graph = join(root, 'test/simulator/kernel-api/ports/graph.cpp');
  const { status, stderr } = await espalier(['sim', graph, '--output-dir', 'out'], { cwd });
  t.is(status, 0, stderr);
  const lines = readFileSync(join(cwd, 'out/out.txt'), 'utf8').split('\n');
  const output = lines.filter((line) => /^-?\d/.test(line)).flatMap((line) => line.trim().split(' ').map(Number));
  const results = samples.map((sample, i) => Math.ceil((3 * sample - (samples[i - 16] ?? 0)) / 2) >> 2);
  t.deepEqual(
    output,
    results.map((_, i) => results[i ^ 8]),
  );
});
