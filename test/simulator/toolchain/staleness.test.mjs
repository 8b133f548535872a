// Every way in which a source can come to mean something else must reach the next run.
import { chmodSync, mkdirSync, rmSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { simulate } from 'espalier-aie';
import { compileLibrary } from '../../../dist/simulator/toolchain/compile.js';
import { cli, espalier, run, scratch, testWith } from '../../support/index.mjs';
import { range, seeded, valuesIn } from '../project/support.mjs';

const { serial } = test;

function write(folder, name, text) {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), text);
}

function withEnvironment(t, variables) {
  const before = { ...process.env };
  Object.assign(process.env, variables);
  t.teardown(() => {
    for (const name of Object.keys(variables)) delete process.env[name];
    Object.assign(process.env, before);
  });
}

const SOURCE_END = 'const char value[] = "value=" VALUE ";";\nconst char* keep = value;\n';
const defining = (value) => `#undef VALUE\n#define VALUE "${value}"\n`;

/** Graphs, kernels, hosts and PL kernels all find their inputs in one way, and a plain library is the quickest to make. */
async function built(folder, include = [], salt = undefined) {
  const request = { sources: [join(folder, 'main.cpp')], flags: [], salt };
  const { path, key } = await compileLibrary({ ...request, include: include.map((name) => join(folder, name)) });
  return { key, value: (await run('grep', ['-aoh', 'value=[^;]*', path])).stdout.trim().slice(6) };
}

const CASES = {
  'an edit below a system header': {
    files: { 'a.h': '#pragma GCC system_header\n#include "b.h"\n', 'b.h': defining('old') },
    change: (folder) => write(folder, 'b.h', defining('new')),
  },
  'an edit under CPLUS_INCLUDE_PATH': {
    files: { 'far/a.h': defining('old') },
    environment: (folder) => ({ CPLUS_INCLUDE_PATH: join(folder, 'far') }),
    change: (folder) => write(folder, 'far/a.h', defining('new')),
  },
  'another CPATH': {
    files: { 'one/a.h': defining('old'), 'two/a.h': defining('new') },
    environment: (folder) => ({ CPATH: join(folder, 'one') }),
    change: (folder) => Object.assign(process.env, { CPATH: join(folder, 'two') }),
  },
  'a header that appears for __has_include': {
    files: { 'a.h': `#if __has_include(<sub/b.h>)\n${defining('new')}#else\n${defining('old')}#endif\n` },
    include: ['absent'],
    change: (folder) => write(folder, 'absent/sub/b.h', ''),
  },
  'a header that appears for a macro in __has_include': {
    files: { 'a.h': `#define B "b.h"\n#if __has_include(B)\n${defining('new')}#else\n${defining('old')}#endif\n` },
    isNeverCached: true,
    change: (folder) => write(folder, 'b.h', ''),
  },
  'a shadowing header among 100 headers and 21 folders': {
    files: {
      'a.h': range(100)
        .map((index) => `#include <h${index}.h>\n`)
        .join(''),
      ...Object.fromEntries(range(100).map((index) => [`i20/h${index}.h`, defining('old')])),
    },
    include: range(21).map((index) => `i${index}`),
    change: (folder) => write(folder, 'i7/h99.h', defining('new')),
  },
  'a header that shadows one of the system': {
    files: { 'a.h': `${defining('old')}#include <stdint.h>\n` },
    include: ['first'],
    change: (folder) => write(folder, 'first/stdint.h', defining('new')),
  },
  'an edit that keeps the size and the date': {
    files: { 'a.h': defining('old') },
    change(folder) {
      const { atime, mtime } = statSync(join(folder, 'a.h'));
      write(folder, 'a.h', defining('new'));
      utimesSync(join(folder, 'a.h'), atime, mtime);
    },
  },
  'another compiler behind a wrapper': {
    files: {
      'a.h': '',
      wrapper: '#!/bin/sh\nexec "$(dirname "$0")/behind" "$@"\n',
      behind: `#!/bin/sh\nexec ${process.env.CXX ?? 'g++'} '-DVALUE="old"' "$@"\n`,
    },
    environment(folder) {
      for (const name of ['wrapper', 'behind']) chmodSync(join(folder, name), 0o755);
      return { CXX: join(folder, 'wrapper') };
    },
    change: (folder, { behind }) => write(folder, 'behind', behind.replace('old', 'new')),
  },
};

for (const [title, { files, include, environment, change, isNeverCached = false }] of Object.entries(CASES)) {
  serial(`the cache notices ${title}`, async (t) => {
    const folder = scratch(t, { 'main.cpp': `#include "a.h"\n${SOURCE_END}`, ...files });
    withEnvironment(t, environment?.(folder) ?? {});
    const first = await built(folder, include);
    t.is(first.value, 'old');
    t.is((await built(folder, include)).key === first.key, !isNeverCached);
    change(folder, files);
    t.is((await built(folder, include)).value, 'new');
  });
}

serial('after random edits, a cached build equals a cold one', async (t) => {
  const random = seeded(Number(process.env.FUZZ_SEED ?? 19));
  const pick = (items) => items[random(items.length)];
  const names = ['a.h', 'b.h', 'sub/c.h'];
  const places = ['.', 'one', 'two', 'two/sub', 'three', 'far', 'left', 'right'];
  const optional = (name) => `#if __has_include(${name})\n#include ${name}\n#endif\n`;
  const main = `const char value[] = "value=" \n${names.map((name) => optional(`"${name}"`)).join('')}";";\nconst char* keep = value;\n`;
  const folder = scratch(t, { 'main.cpp': main, 'left/a.h': '"left"', 'right/a.h': '"right"' });
  withEnvironment(t, { CPLUS_INCLUDE_PATH: join(folder, 'far') });
  const header = (step) => {
    const inner = pick([...names, '../a.h', 'c.h']);
    const nested = optional(pick([`"${inner}"`, `<${inner}>`]));
    return `${pick(['', '#pragma GCC system_header\n'])}"${step} "\n#if __INCLUDE_LEVEL__ < 3\n${nested}#endif\n`;
  };
  const edits = [
    ...Array(3).fill((step) => write(folder, join(pick(places), pick(names)), header(step))),
    () => rmSync(join(folder, pick(places), pick(names)), { force: true }),
    () => rmSync(join(folder, pick(['one', 'two', 'far'])), { force: true, recursive: true }),
    () => {
      rmSync(join(folder, 'linked'), { force: true });
      symlinkSync(pick(['left', 'right']), join(folder, 'linked'));
    },
  ];
  const include = ['one', 'linked', 'two', 'three'];
  const seen = new Set();
  for (const step of range(Number(process.env.FUZZ_RUNS ?? 30))) {
    pick(edits)(step);
    const { value } = await built(folder, include);
    t.is(value, (await built(folder, include, step)).value, `after edit ${step}`);
    seen.add(value);
  }
  t.true(seen.size > 5);
});

const GRAPH = `#include <adf.h>
#include <fstream>
int32 gains[4];
void k(output_stream<int32>* out);
struct G : adf::graph {
  adf::kernel a = adf::kernel::create(k);
  adf::output_plio out = adf::output_plio::create("out", adf::plio_32_bits, "out.txt");
  adf::parameter table;
  G() {
    std::ifstream("gain.txt") >> gains[0];
    table = adf::parameter::array(gains);
    adf::source(a) = "k.cc";
    adf::runtime<adf::ratio>(a) = 0.9;
    adf::connect(table, a);
    adf::connect(a.out[0], out.in[0]);
  }
} g;
int main() { g.init(); g.run(1); g.end(); }
`;

serial("a run has the file that the graph's constructor reads, and an edit among 1,100 headers", async (t) => {
  const cwd = scratch(t, {
    'graph.cpp': GRAPH,
    'gain.txt': '2',
    'k.cc': `#include <adf.h>\n${range(1100)
      .map((index) => `#include "h/${index}.h"\n`)
      .join('')}extern int32 gains[4];
      void k(output_stream<int32>* out) { writeincr(out, gains[0]); writeincr(out, LAST); }`,
    ...Object.fromEntries(range(1100).map((index) => [`h/${index}.h`, index === 1099 ? '#define LAST 7' : ''])),
  });
  const samples = async () => {
    const command = ['-c', 'ulimit -n 1024; exec "$@"', 'sh', process.execPath, cli, 'sim', 'graph.cpp'];
    const { status, stderr } = await run('sh', command, { cwd });
    t.is(status, 0, stderr);
    return valuesIn(cwd, 'aiesimulator_output', 'out.txt');
  };
  t.deepEqual(await samples(), [2, 7]);
  write(cwd, 'gain.txt', '3');
  t.deepEqual(await samples(), [3, 7]);
  write(cwd, 'h/1099.h', '#define LAST 8');
  t.deepEqual(await samples(), [3, 8]);
});

serial('a g++ that is too old is named, by a run and by doctor', async (t) => {
  const cwd = scratch(t, { 'graph.cpp': GRAPH, 'g++': '#!/bin/sh\necho "#define __GNUC__ 11"\n' });
  chmodSync(join(cwd, 'g++'), 0o755);
  withEnvironment(t, { CXX: join(cwd, 'g++') });
  const message = /is g\+\+ 11, which is too old: install g\+\+ 12/;
  await t.throwsAsync(simulate({ graph: join(cwd, 'graph.cpp') }), { code: 'MISSING_TOOL', message });
  t.regex((await espalier(['doctor'])).stdout, message);
});

testWith({ commands: ['clang++'] })('the memory check works with clang++', async (t) => {
  const cwd = scratch(t, {
    'graph.cpp': GRAPH.replaceAll('output_stream<int32>*', 'adf::output_buffer<int32, adf::extents<8>>&'),
    'k.cc': '#include <adf.h>\nvoid k(adf::output_buffer<int32, adf::extents<8>>& out) { out.data()[8] = 1; }',
  });
  const args = ['sim', 'graph.cpp', '--mode', 'functional', '--enable-memory-check'];
  const { stderr } = await espalier(args, { cwd, env: { CXX: 'clang++' } });
  t.regex(stderr, /out of bounds: it writes 4 bytes at offset 32/);
});
