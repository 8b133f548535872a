import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { simulate } from 'espalier-aie';
import { root, scratch } from '../support/index.mjs';

const KERNEL = `#include <adf.h>
static int32 minus(int32 a, int32 b) { return a - b; }
void step(input_stream<int32>* in, output_stream<int32>* out) {
  const int32 ordered[] = {readincr(in), readincr(in)};
  for (int32 once = readincr(in); once < 0; once = readincr(in), once++) {}
  writeincr(out, minus(ordered[0] + readincr(in), minus(0, readincr(in))));
}`;

test('two reads of one port in one call get a warning under g++, and ordered reads get none', async (t) => {
  const graph = readFileSync(join(root, 'test', 'batch', 'fixtures', 'graph.cpp'));
  const folder = scratch(t, { 'graph.cpp': graph, 'step.cpp': KERNEL, 'in.txt': '1\n'.repeat(10) });
  const { warnings = [] } = await simulate({
    graph: join(folder, 'graph.cpp'),
    inputDir: folder,
    outputDir: folder,
    mode: 'functional',
  });
  const places = warnings.map((warning) => /step\.cpp:\d+(?=: one call reads the same port twice)/.exec(warning)?.[0]);
  t.deepEqual(places, /clang/.test(process.env.CXX ?? '') ? [] : ['step.cpp:6']);
});
