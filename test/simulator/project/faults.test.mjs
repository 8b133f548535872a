import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { simulate } from '../../../dist/index.js';
import { cli, espalier, scratch, testWith } from '../../support/index.mjs';
import { until, withEnoughTime } from '../../support/processes.mjs';
import { fixture, lines, range, valuesIn } from './support.mjs';

const mode = 'functional';
const inputs = (t) => scratch(t, { 'in.txt': lines(range(32)) });

/** The runner inherits the environment, so these tests take turns. */
function withFault(fault, folder, options) {
  process.env.FAULT = fault;
  return simulate({ graph: fixture('faults'), mode, inputDir: folder, outputDir: folder, onOutput() {}, ...options });
}

function isGone(pid) {
  try {
    process.kill(pid, 0);
    return process.platform === 'linux' && /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return true;
  }
}

test.serial('a sound run has no message', async (t) => {
  t.like(await withFault('', inputs(t)), { status: 'finished', message: undefined });
});

test.serial('two PLIOs that write one file are named', async (t) => {
  const { warnings } = await withFault('one file', inputs(t));
  t.regex(warnings.join('\n'), /PLIOs out and twin both write .*out\.txt/);
});

test.serial('a run that goes wrong resolves with its status, its cause and the output so far', async (t) => {
  const cases = [
    ['null', 'crashed', /^kernel fragile on tile \(\d+,\d+\) crashed: segmentation fault/],
    ['recurse', 'crashed', /fragile .*segmentation fault/],
    ...(process.arch === 'x64' ? [['divide', 'crashed', /fragile .*division by zero/]] : []),
    ['assert', 'crashed', /fragile .*aborted/],
    ['kernel exit', 'crashed', /fragile .*called exit/],
    ['host crash', 'crashed', /host code in .*graph\.cpp crashed/],
    ['spin', 'timeout', /after \S+ s, in kernel fragile/],
    ['host spin', 'timeout', /after \S+ s$/],
    ['starve', 'starved', /\bin\b/],
    ['return', 'finished', /main returned 3/],
    ['exit', 'finished', /main returned 4/],
  ];
  for (const [fault, status, message] of cases) {
    const folder = inputs(t);
    const hasSpun = (result) => message.test(result.message) && result.kernels[0]?.calls >= 3;
    const result = await (status === 'timeout'
      ? withEnoughTime((timeout) => withFault(fault, folder, { timeout }), hasSpun)
      : withFault(fault, folder));
    t.is(result.status, status, fault);
    t.regex(result.message, message);
    t.is(result.kernels[0].name, 'fragile', fault);
    t.deepEqual(valuesIn(folder, 'out.txt').slice(0, 8), range(8), fault);
  }
});

test.serial('a graph or an input that makes no sense is refused, with its place', async (t) => {
  const cases = [
    ['no such port', 'INVALID_GRAPH', /graph\.cpp:\d+,? has no in\[1\]: it has 1 in port$/],
    ['no size', 'INVALID_GRAPH', /fragile\.in\[0\] has no size/],
    ['unconnected', 'INVALID_GRAPH', /fragile\.out\[0\]/],
    ['off the array', 'PLACEMENT_FAILED', /\(99,0\)/],
    ['update', 'INVALID_ARGUMENT', /update\(\) is given a port/],
    ['overwrite', 'INVALID_ARGUMENT', /in\.txt: the output would overwrite an input/],
    ['', 'FILE_NOT_FOUND', /nowhere\/in\.txt: no such file/, { inputDir: 'nowhere' }],
    ['', 'INVALID_INPUT', /in\.txt:3/, { inputDir: scratch(t, { 'in.txt': '1\n2\nthree\n' }) }],
    ['', 'INVALID_ARGUMENT', /vc1902/, { device: 'vc1920' }],
    ['', 'INVALID_ARGUMENT', /no option "inputdir"/, { inputdir: '.' }],
    ['', 'INVALID_ARGUMENT', /timeout must be/, { timeout: '1' }],
  ];
  for (const [fault, code, message, options] of cases)
    await t.throwsAsync(withFault(fault, inputs(t), options), { code, message });
});

test.serial('the memory check names the kernel and the buffer', async (t) => {
  const cases = [
    ['', undefined],
    ['write past', /fragile .*writes 4 bytes at offset 32 of its output buffer out\[0\], which holds 32 bytes/],
    ['load before', /fragile .*reads \d+ bytes at offset -32 of its input buffer in\[0\]/],
    ['index', /fragile .*index 4 is outside the array at .*fragile\.cpp:\d+/],
  ];
  for (const [fault, message] of cases) {
    const folder = inputs(t);
    const result = await withFault(fault, folder, { enableMemoryCheck: true });
    if (message) t.regex(result.message, message);
    else t.deepEqual(valuesIn(folder, 'out.txt'), range(32));
  }
});

test.serial('no child outlives an abort or its parent', async (t) => {
  const controller = new AbortController();
  let printed = '';
  const onOutput = (text) => {
    printed += text;
    if (printed.includes('last call')) controller.abort();
  };
  const folder = inputs(t);
  await t.throwsAsync(withFault('spin', folder, { signal: controller.signal, onOutput }), { code: 'ABORTED' });
  t.true(isGone(Number(/pid (\d+)/.exec(printed)[1])));

  const parent = spawn(process.execPath, [
    cli,
    'sim',
    fixture('faults'),
    '--mode',
    mode,
    '--input-dir',
    folder,
    '--output-dir',
    folder,
  ]);
  const [text] = await once(parent.stdout, 'data');
  parent.kill('SIGKILL');
  await until(() => isGone(Number(/pid (\d+)/.exec(text)[1])));
});

test.serial('the command line keeps standard output for JSON, and exits by the contract', async (t) => {
  const folder = inputs(t);
  const args = ['sim', fixture('faults'), '--mode', mode, '--json', '--input-dir', folder, '--output-dir', folder];
  for (const [FAULT, status] of [
    ['', 0],
    ['null', 1],
    ['return', 1],
    ['no size', 2],
  ]) {
    const result = await espalier(args, { env: { FAULT } });
    t.is(result.status, status, FAULT);
    t.is('status' in result.json, status < 2);
    if (status < 2) t.regex(result.stderr, /last call/);
  }
});

test.serial('only what has changed is compiled again, and errors start with the user’s line', async (t) => {
  process.env.FAULT = '';
  const kernel = `#include "bias.h"\n${readFileSync(fixture('faults', 'fragile.cpp'), 'utf8').replace('= in.data()[i]', '= in.data()[i] + bias')}`;
  const folder = scratch(t, {
    'graph.cpp': readFileSync(fixture('faults')),
    'src/fragile.cpp': kernel,
    'lib/bias.h': 'constexpr int bias = 1;',
    'in.txt': lines(range(32)),
  });
  const include = [join(folder, 'src'), join(folder, 'lib')];
  const attempt = async () => {
    const compiled = [];
    const onProgress = ({ stage }) => compiled.push(stage.split('/').at(-1));
    await withFault('', folder, { graph: join(folder, 'graph.cpp'), include, onProgress });
    return [compiled, valuesIn(folder, 'out.txt')[0]];
  };
  await t.throwsAsync(withFault('', folder, { graph: join(folder, 'graph.cpp'), include: include.slice(1) }), {
    code: 'FILE_NOT_FOUND',
    message: /graph\.cpp:\d+: kernel fragile: its source "fragile\.cpp" is not in /,
  });
  t.deepEqual(await attempt(), [['graph.cpp', 'fragile.cpp'], 1]);
  t.deepEqual(await attempt(), [[], 1]);
  // This hides the header that was found before.
  writeFileSync(join(folder, 'src/bias.h'), 'constexpr int bias = 2;');
  t.deepEqual(await attempt(), [['fragile.cpp'], 2]);

  const faults = [
    [
      'void f() { aie::no_such_call(1); }',
      /^\S*bias\.h:2:\d+: error: Espalier lacks aie::no_such_call[^\n]*\n {4}void f/,
    ],
    ['auto v = aie::zeros<int32, 8>().extract<16>(0);', /^\S*bias\.h:2:\d+: error: /],
  ];
  for (const [code, message] of faults) {
    writeFileSync(join(folder, 'src/bias.h'), 'constexpr int bias = 2;\n');
    appendFileSync(join(folder, 'src/bias.h'), code);
    await t.throwsAsync(attempt(), { code: 'COMPILE_ERROR', message });
  }
  writeFileSync(join(folder, 'src/fragile.cpp'), '');
  await t.throwsAsync(attempt(), {
    code: 'COMPILE_ERROR',
    message: /fragile\.cpp: kernel fragile must be defined here/,
  });
});

testWith({ commands: ['gdb'] })('gdb stops before main, and breaks in a kernel with its locals', async (t) => {
  const cwd = inputs(t);
  const child = spawn(process.execPath, [cli, 'sim', fixture('faults'), '--mode', mode, '--gdb'], { cwd });
  child.stdin.end('break fragile.cpp:14\ncontinue\nprint first\ncontinue\nquit\n');
  const text = (await child.stdout.toArray()).join('');
  t.regex(text, /Temporary breakpoint 1, main \(\)[\s\S]*\$1 = 24[\s\S]*finished/);
});
