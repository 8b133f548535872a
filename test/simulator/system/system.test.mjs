import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { batch, connectGenerator, readTrace, simulate } from 'espalier-aie';
import { espalier, root, run, scratch, testWith } from '../../support/index.mjs';
import { withVendorTools } from '../../support/vendor.mjs';

const graph = join(root, 'examples', 'generators', 'graph.cpp');
const example = (name) => join(root, 'examples', 'system', name);
const fixture = (name) => join(root, 'test', 'simulator', 'system', 'fixtures', name);
const withVerilator = testWith({ commands: ['verilator'] });

const MOVERS = 'nk=feed:1:feed\nnk=collect:1:collect\n';
const STRAIGHT = `${MOVERS}sc=feed.out:ai_engine_0.samples\nsc=ai_engine_0.doubled:collect.in\n`;

function system(t, connectivity, options) {
  const folder = scratch(t, { 'system.cfg': `[connectivity]\n${connectivity}` });
  const around = { system: join(folder, 'system.cfg'), pl: example('movers.cpp'), host: example('host.cpp') };
  return simulate({ graph, ...around, outputDir: folder, socketDir: folder, onOutput() {}, ...options });
}

withVerilator('the example system passes its own check, and its PL kernels are traced', async (t) => {
  const cwd = scratch(t);
  const around = ['--system', example('system.cfg'), '--pl', example('movers.cpp'), '--pl', example('running_sum.v')];
  const args = [graph, ...around, '--host', example('host.cpp'), '--trace', 't.arrow', '--json'];
  const { json, stderr } = await espalier(['sim', ...args, '--', 'a.xclbin', '8'], { cwd });
  t.regex(stderr, /^0 of 256 samples are wrong$/m);
  t.is(json.status, 'finished');
  // The running sum passes a sample every 10 ns, which is 12.5 cycles of the array.
  t.true(json.cycles > 256 * 12.5 && json.cycles < 256 * 12.5 + 1000, String(json.cycles));
  const transfers = (await readTrace(join(cwd, 't.arrow')))
    .toArray()
    .filter((row) => row.actor === 'feed' && row.kind === 'transfer');
  t.is(
    transfers.reduce((bytes, row) => bytes + Number(row.value), 0),
    1024,
  );
});

withVerilator('v++ records the same system for launch_hw_emu.sh', async (t) => {
  const cwd = scratch(t, {
    'run.sh': './host.exe a.xclbin 2 > log\n',
    'feed.cfg': '[hls]\nsyn.file=movers.cpp\nsyn.top=feed\n',
  });
  cpSync(example(''), cwd, { recursive: true });
  const { stdout, stderr } = await withVendorTools(
    `v++ -c --mode aie --platform xilinx_vck190_base_202410_1 "$GRAPH"
    v++ -c --mode hls --config feed.cfg
    v++ -c -t hw_emu -k collect movers.cpp -o collect.xo
    v++ -c -k running_sum running_sum.v
    v++ -g -l -t hw_emu feed.xo collect.xo running_sum.xo libadf.a --config system.cfg -o linked.xsa
    espalier-host-g++ -std=c++14 --sysroot=/nowhere host.cpp -lxrt_coreutil -o host.exe
    v++ -p -t hw_emu --package.boot_mode=sd --package.defer_aie_run --package.sd_file run.sh --package.sd_file host.exe linked.xsa libadf.a
    ./launch_hw_emu.sh -g -add-env VITIS_LAUNCH_WAVEFORM_BATCH=1`,
    { cwd, env: { GRAPH: graph } },
  );
  t.regex(stdout, /^0 of 64 samples are wrong$/m, stderr);
  t.regex(readFileSync(join(cwd, 'waveform.vcd'), 'utf8'), /\$enddefinitions/);
});

test('HLS kernels keep their initiation intervals and their own statics, between generators of other widths', async (t) => {
  const connectivity = `nk=sim_ipc_axis_master_8:1:bytes
    nk=widen:1
    nk=count_on:2:first.second
    nk=sim_ipc_axis_slave_32:1:words
    sc=bytes.M00_AXIS:widen_1.in
    sc=widen_1.out:first.in
    sc=first.out:ai_engine_0.samples
    stream_connect = ai_engine_0.doubled : second.in : 64
    sc=second.out:words.S00_AXIS
    [clock]
    freqHz=50000000:second.ap_clk`;
  const socketDir = scratch(t);
  const running = system(t, connectivity, { pl: fixture('stages.cpp'), host: undefined, socketDir });
  const generator = await connectGenerator({ inputs: ['bytes'], outputs: ['words'], socketDir });
  await generator.send('bytes', new Int8Array(32).fill(-5));
  const beats = [];
  while (beats.length < 32) beats.push(await generator.receive('words', 'beat'));
  await generator.close();
  t.deepEqual(
    beats.map(({ data }) => data.readInt32LE()),
    beats.map((_, index) => 2 * (index - 5) + index),
  );
  t.deepEqual(new Set(beats.slice(1).map(({ timePs }, index) => timePs - beats[index].timePs)), new Set([3 * 20_000]));
  t.is((await running).status, 'finished');
});

test('a stuck system names its PL kernels', async (t) => {
  const connectivity = `${MOVERS}nk=halve:1:halve\nsc=feed.out:halve.in\nsc=halve.out:ai_engine_0.samples\nsc=ai_engine_0.doubled:collect.in`;
  const { status, message } = await system(t, connectivity, { pl: [example('movers.cpp'), fixture('stages.cpp')] });
  t.is(status, 'starved');
  t.regex(message, /PL kernel collect waits to read collect\.in from ai_engine_0\.doubled, after 64 beats/);
});

test('a batch runs a system with its host, which cannot pass a kernel more than fits', async (t) => {
  const movers = readFileSync(example('movers.cpp'), 'utf8').replaceAll('int count', 'signed char count');
  const folder = scratch(t, { 'system.cfg': `[connectivity]\n${STRAIGHT}`, 'movers.cpp': movers });
  const job = { graph, system: join(folder, 'system.cfg'), pl: join(folder, 'movers.cpp'), host: example('host.cpp') };
  const jobs = ['2', '8'].map((blocks) => ({ ...job, hostArgs: ['a.xclbin', blocks] }));
  const rows = [];
  await batch({ jobs, output: join(folder, 'r.arrow'), workers: 1, onRow: (row) => rows.push(row) });
  t.regex(rows[0].printed, /of 64 samples are wrong/, rows[0].message);
  t.regex(rows[1].message, /"count" has 1 bytes, and the host's value does not fit/);
});

test('a fault in system.cfg names its line', async (t) => {
  const cases = [
    [STRAIGHT.replace('samples', 'sample'), /cfg:4: ai_engine_0 has no stream "sample"; it has: samples, doubled/],
    [`${MOVERS}sc=feed.out:ai_engine_0.samples`, /cfg:3: no sc line connects the stream collect\.in/],
    [`${STRAIGHT}sc=feed.out:collect.in`, /cfg:6: feed\.out is connected already, at .*cfg:4/],
    [`${MOVERS}sc=ai_engine_0.samples:collect.in`, /cfg:4: ai_engine_0\.samples is an input/],
    [
      'nk=sim_ipc_axis_master_64:1:m\nsc=m.M00_AXIS:ai_engine_0.samples',
      /cfg:3: m\.M00_AXIS is 64 bits wide, but ai_engine_0\.samples is 32/,
    ],
    ['nk=absent:1', /cfg:2: no --pl file defines the kernel "absent"/],
    ['nk=feed:2:only', /cfg:2: feed has 2 instances, but 1 names/],
    ['sc=feed.out', /cfg:2: expected sc=/],
    [`${STRAIGHT}[clock]\nfreqHz=100:feed`, /cfg:7: "100" is no frequency/],
  ];
  for (const [connectivity, message] of cases) await t.throwsAsync(system(t, connectivity), { message });
});

test("ap_int agrees with the compiler's own wide integers", async (t) => {
  const program = join(scratch(t), 'check');
  const compiled = await run('c++', [
    '-std=c++17',
    `-I${join(root, 'crates', 'simulator', 'fabric', 'include')}`,
    fixture('ap_int_check.cpp'),
    '-o',
    program,
  ]);
  t.is((await run(program, [])).stdout, '0 faults\n', compiled.stderr);
});
