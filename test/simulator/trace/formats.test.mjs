import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import test from 'ava';
import { convertTrace, readProfile, readTrace } from '../../../dist/index.js';
import { espalier, python, root, run, scratch, testWith } from '../../support/index.mjs';
import { AWKWARD_NAME, endingOf, finish, mixedGraph, rowsOf } from './support.mjs';

const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
const file = (name) => join(folder, name);
const sample = (name) => join(root, 'test', 'simulator', 'trace', 'fixtures', name);
const inOrder = (events) => events.map(String).sort();
let rows;
let expected;

test.before(async () => {
  const options = { trace: file('run.arrow'), vcd: file('run.vcd'), deviceOverrides: { clockMhz: 1250 } };
  await finish(mixedGraph(options, { name: AWKWARD_NAME }));
  rows = rowsOf(await readTrace(options.trace));
  expected = inOrder(rows.map(({ kind, start, end, value }) => [kind, start, end, value]));
});

test.after.always(() => rmSync(folder, { recursive: true }));

async function converted(name, trace = 'run.arrow') {
  return (await convertTrace({ trace: file(trace), output: file(name) })).output;
}

async function readInPython(t, reader, path) {
  const { stdout, stderr } = await run(python, [join(root, 'test', 'simulator', 'trace', 'readers.py'), reader, path]);
  t.is(stderr, '');
  return JSON.parse(stdout);
}

testWith({ pythonModules: ['pyarrow'] })('pyarrow and a CSV reader find the same events', async (t) => {
  t.deepEqual(inOrder(await readInPython(t, 'arrow', file('run.arrow'))), expected);
  t.deepEqual(inOrder(await readInPython(t, 'events_in_csv', await converted('run.csv'))), expected);
  t.true((await readInPython(t, 'names_in_csv', file('run.csv'))).includes(`'${AWKWARD_NAME}`));
});

testWith({ pythonModules: ['pyarrow'] })(
  'a trace that pyarrow has compressed opens, unless it claims too much',
  async (t) => {
    const script = `import sys, pyarrow.ipc as i; table = i.open_stream(sys.argv[1]).read_all()
with i.new_file(sys.argv[2], table.schema, options=i.IpcWriteOptions(compression="lz4")) as file: file.write_table(table)`;
    await run(python, ['-c', script, file('run.arrow'), file('packed.arrow')]);
    t.deepEqual(rowsOf(await readTrace(file('packed.arrow'))), rows);
    const bytes = readFileSync(file('packed.arrow'));
    const frame = bytes.lastIndexOf(Buffer.from('04224d18', 'hex'));
    bytes.writeBigInt64LE(1n << 45n, frame - 8);
    writeFileSync(file('packed.arrow'), bytes);
    await t.throwsAsync(readTrace(file('packed.arrow')), { message: /claims more than it can hold/ });
  },
);

testWith({ pythonModules: ['perfetto'] })("the Perfetto file decodes against Perfetto's schema", async (t) => {
  t.deepEqual(inOrder(await readInPython(t, 'perfetto', await converted('run.pftrace'))), expected);
});

testWith({ commands: ['babeltrace2'] })('babeltrace2 finds the same events in the CTF', async (t) => {
  const { stdout, stderr } = await run('babeltrace2', ['--clock-cycles', '--no-delta', await converted('run.ctf')]);
  const events = [...stdout.matchAll(/^\[(\d+)\] (\w+): .* cycles = (\d+), value = (\d+)/gm)];
  const found = events.map(([, start, kind, cycles, value]) => [kind, +start, +start + +cycles, value]);
  t.deepEqual(inOrder(found), expected, stderr);
});

/** The spans on a waveform's buses, read without the comment that Espalier's own reader goes by. */
function spansIn(vcd, kinds) {
  const buses = new Map();
  for (const [, code, name] of vcd.matchAll(/^\$var wire 64 (\S+) (\w+)/gm)) {
    const kind = kinds.find((known) => name === known || name.startsWith(`${known}_`));
    if (kind && !name.startsWith('kernel_start')) buses.set(code, { kind });
  }
  const spans = [];
  let cycle = 0;
  for (const [, time, bits, code] of vcd.matchAll(/^(?:#(\d+)|b(\S+) (\S+))$/gm)) {
    const bus = buses.get(code);
    if (time) cycle = time / 800;
    if (bus?.open && bus.open.start < cycle) spans.push([bus.kind, bus.open.start, cycle, bus.open.value]);
    if (bus) bus.open = /^[01]+$/.test(bits) && { start: cycle, value: Number.parseInt(bits, 2) };
  }
  return inOrder(spans);
}

testWith({ commands: ['vcd2fst', 'fst2vcd'] })('GTKWave finds the same spans in the VCD and the FST', async (t) => {
  const spans = rows.filter(({ start, end }) => end > start);
  const kinds = [...new Set(spans.map((row) => row.kind))];
  const wanted = inOrder(spans.map(({ kind, start, end, value }) => [kind, start, end, value]));
  t.like(await run('vcd2fst', [file('run.vcd'), file('theirs.fst')]), { status: 0, stderr: '' });
  for (const fst of [file('theirs.fst'), await converted('ours.fst')]) {
    t.deepEqual(spansIn((await run('fst2vcd', [fst])).stdout, kinds), wanted, fst);
  }
});

test('events.txt has a line for each event, from the Arrow file and from the VCD alike', async (t) => {
  const text = readFileSync(await converted('events.txt'), 'utf8');
  writeFileSync(file('saved.vcd'), `\ufeff${readFileSync(file('run.vcd'), 'utf8').trimEnd().replaceAll('\n', '\r\n')}`);
  for (const vcd of ['run.vcd', 'saved.vcd']) t.is(readFileSync(await converted('from-vcd.txt', vcd), 'utf8'), text);
  const lines = text.trimEnd().split('\n');
  t.is(lines.length, rows.length);
  t.true(lines.every((line) => /^time=\d+,event=[A-Z_2]+(,\w+=[^,=]*)+$/.test(line)));
  t.regex(text, /event=FROM_PL,name=in\S*,col=\d+,streamid=0,data0=4294967291,data1=0,tlast=0,data=-5\n/);
  t.regex(text, /event=PORT_DATA,name=smooth\.in\[0\].*data=(0:)*-15:-12:-9:/);
  t.deepEqual(rowsOf(await readTrace(file('run.vcd'))), rows);
});

test('the samples of version 1 still open', async (t) => {
  const stored = rowsOf(await readTrace(sample('version-1.aierun_summary')));
  t.deepEqual(rowsOf(await readTrace(sample('version-1.vcd'))), stored);
  t.like(endingOf(stored), { status: 'finished' });
  const profile = (await readProfile(sample('version-1.arrow'))).toArray();
  t.is(String((await readProfile(sample('version-1.vcd'))).toArray()), String(profile));
  t.like(profile.find((row) => row.kernel === 'scale').toJSON(), { calls: 1, total: 50 });
});

test('a damaged or foreign file is named, with the cause', async (t) => {
  const whole = readFileSync(file('run.arrow'));
  const newer = tableFromArrays({ start: [1] });
  newer.schema.metadata.set('espalier.trace.version', '2');
  const cases = {
    'empty.arrow': ['', 'INVALID_INPUT', /the file is empty/],
    'pointer.arrow': ['version https://git-lfs.github.com/spec/v1\n', 'INVALID_INPUT', /Git LFS/],
    'page.arrow': ['<!doctype html>', 'INVALID_INPUT', /web page/],
    'table.arrow': [tableToIPC(tableFromArrays({ x: [1] }), 'file'), 'INVALID_INPUT', /not an Espalier trace/],
    'newer.arrow': [tableToIPC(newer), 'NEWER_FORMAT', /version 2/],
    'header.arrow': [whole.subarray(0, 200), 'INVALID_INPUT', /ends inside its header/],
    'renamed.arrow': [
      Buffer.from(whole.toString('latin1').replace('lock_acquirelock_release', 'lock_releaselock_acquire'), 'latin1'),
      'INVALID_INPUT',
      /reordered/,
    ],
    'vendor.vcd': ['$timescale 1ps $end $enddefinitions $end\n', 'INVALID_INPUT', /not written by Espalier/],
    'cut.vcd': [readFileSync(file('run.vcd')).subarray(0, -5000), 'INVALID_INPUT', /cut\.vcd:\d+: /],
    'vendor.aierun_summary': ['{"schema":1}', 'INVALID_INPUT', /not written by Espalier/],
    'newer.aierun_summary': ['{"format":"espalier-run-summary","version":2}', 'NEWER_FORMAT', /version 2/],
  };
  const cwd = scratch(t, Object.fromEntries(Object.entries(cases).map(([name, [content]]) => [name, content])));
  for (const [name, [, code, message]] of Object.entries(cases)) {
    const error = await t.throwsAsync(readTrace(join(cwd, name)), { code, message }, name);
    t.true(error.message.startsWith(join(cwd, name)), error.message);
  }

  writeFileSync(join(cwd, 'cut.arrow'), whole.subarray(0, -100));
  const cut = await espalier(['convert-trace', 'cut.arrow', '-o', 'cut.csv', '--json'], { cwd });
  t.like(cut, { status: 0, json: { status: 'incomplete', events: rows.length } });
  t.regex(cut.stderr, /cut\.arrow: the trace has no ending/);
  await t.throwsAsync(converted('run.arrow'), { message: /would overwrite the input/ });
  await t.throwsAsync(converted('run.wdb'), { message: /its extension names no format/ });
});
