import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import test from 'ava';
import { readTrace } from '../../../dist/index.js';
import { cli, espalier, root, scratch } from '../../support/index.mjs';
import { withEnoughTime } from '../../support/processes.mjs';
import { withVendorTools } from '../../support/vendor.mjs';
import { endingOf, rowsOf } from './support.mjs';

const graph = join(root, 'test', 'simulator', 'trace', 'fixtures', 'design', 'graph.cpp');
const input = Array.from({ length: 32 }, (_, index) => `${index} ${-index - 1}\n`).join('');

function project(t, files) {
  const cwd = scratch(t, { 'in.txt': input, ...files });
  const script = (text) => withVendorTools(text, { cwd, env: { GRAPH: graph } });
  return { cwd, script, read: (name) => readFileSync(join(cwd, name), 'utf8') };
}

/** `remember` runs 10, 20, 30 and 40 iterations, so its loop's interval tells how far its calls lie apart. */
function checkCallees(t, read) {
  const { profile } = JSON.parse(read('aiesimulator_output/default.aierun_summary'));
  const [steady, growing] = ['total', 'remember'].map((name) => profile.find((row) => row.function === name));
  t.like(steady, { calls: 4, kernel: null, min: steady.total / 4, max: steady.total / 4 });
  const loops = read(`aiesimulator_output/profile_instr_${growing.tile.column}_${growing.tile.row}.txt`);
  const [, cycles, interval] =
    /^ +100 +(\d+) +[\d.]+% +([\d.]+) +\w+ +\S*kernels\.cpp:19 in remember$/m.exec(loops) ?? t.fail(loops);
  t.deepEqual(
    [growing.max - growing.min, growing.min + growing.max, Number(cycles)],
    [30 * interval, growing.total / 2, 100 * interval].map(Math.round),
  );
}

// They take turns, so that the design is compiled once.
test.serial('--profile writes each function of each core, and --vcd the data by type', async (t) => {
  const { cwd, read } = project(t);
  const { json, stderr } = await espalier(['sim', graph, '--profile', '--vcd', 'run.vcd', '--json'], { cwd });
  t.is(json.status, 'finished', stderr);
  for (const { tile, cycles, function: name } of json.kernels) {
    const stem = `aiesimulator_output/profile_funct_${tile.column}_${tile.row}`;
    t.regex(read(`${stem}.txt`), /^Function profiling report information for tl\.me\.array\.tile_/);
    t.regex(read(`${stem}.txt`), new RegExp(`^ +4 +${cycles} +[\\d.]+% +(\\d+ +){4}${name}$`, 'm'));
    t.regex(read(`${stem}.xml`), new RegExp(`calls="4" total="${cycles}"`));
  }
  checkCallees(t, read);

  await espalier(['convert-trace', 'run.vcd', '-o', 'events.txt'], { cwd });
  t.regex(read('events.txt'), /event=CASCADE_STALL,name=send_sum/);
  for (const data of ['0+-1i:1+-2i:2+-3i:', '0:-2:-4:-6:-8:-10:-12:-14\n', 'header(id 0 type 2 from ', '-56\n']) {
    t.true(read('events.txt').includes(`,data=${data}`), data);
  }
});

test.serial('a run that crashes, spins or is killed leaves its trace up to that point', async (t) => {
  const { cwd } = project(t);
  const callsOfSecond = async (name) => {
    const rows = rowsOf(await readTrace(join(cwd, name)));
    const calls = rows.filter((row) => row.kind === 'kernel' && row.subject === 'send_sum');
    return [endingOf(rows).status, calls.map((call) => call.unfinished)];
  };
  await espalier(['sim', graph, '--trace', 'crash.arrow', '--vcd', 'crash.vcd'], { cwd, env: { FAULT: 'crash' } });
  t.deepEqual(await callsOfSecond('crash.arrow'), ['crashed', [false, false, true]]);
  t.deepEqual(await callsOfSecond('crash.vcd'), ['crashed', [false, false, true]]);
  await withEnoughTime(
    (seconds) =>
      espalier(['sim', graph, '--trace', 'spin.arrow', '--timeout', `${seconds}`], { cwd, env: { FAULT: 'spin' } }),
    () =>
      callsOfSecond('spin.arrow').then(
        ([, calls]) => calls.length === 3,
        () => false,
      ),
  );
  t.deepEqual(await callsOfSecond('spin.arrow'), ['timeout', [false, false, true]]);

  const env = { ...process.env, FAULT: 'spin' };
  const child = spawn(process.execPath, [cli, 'sim', graph, '--trace', 'killed.arrow'], { cwd, env, stdio: 'ignore' });
  t.teardown(() => child.kill('SIGKILL'));
  const sofar = () => callsOfSecond('killed.arrow').catch(() => [undefined, []]);
  while ((await sofar())[1].length < 3 && child.exitCode === null) await setTimeout(50);
  child.kill('SIGKILL');
  await once(child, 'exit');
  t.deepEqual((await sofar())[1], [false, false, true]);
});

test.serial("the vendor's commands dump, analyse and report, and read their options back", async (t) => {
  const { cwd, script, read } = project(t, {
    'core.txt': '\ufeffAIE_DUMP_VCD = core\r\naie_dump_vcd_io=FALSE\r\nAIE_X=1\r\n',
  });
  const { status, stdout, stderr } = await script(`aiecompiler "$GRAPH"
    aiesimulator --dump-vcd foo --profile
    vcdanalyze -vcd=foo.vcd -text -csv -ctf -wdb; mv trdata analysed; mv foo.vcd first.vcd
    vitis_analyzer aiesimulator_output/default.aierun_summary
    aiesimulator --options-file aiesimulator_output/aiesim_options.txt -o again
    aiesimulator --online -text -o online
    aiesimulator -f core.txt -o core --profile='(25,0)(3,3)'; vcdanalyze --vcd core.vcd --outdir core`);
  t.is(status, 0, stderr);
  t.regex(stdout, /WDB is a closed format.*foo\.fst/);
  t.regex(stderr, /core\.txt:3: AIE_X is not known/);
  t.deepEqual(readdirSync(join(cwd, 'analysed')), ['ctf', 'events.csv', 'events.txt', 'foo.fst']);
  t.regex(read('aiesimulator_output/aiesim_options.txt'), /^AIE_PKG_DIR=.*Work\nAIE_DUMP_VCD=foo\nAIE_PROFILE=All\n$/);
  t.true(['aiesimulator_output/report.html', 'foo.vcd'].every((name) => existsSync(join(cwd, name))));
  t.is(readdirSync(join(cwd, 'again')).filter((name) => name.startsWith('profile_funct')).length, 4);
  t.deepEqual(
    readdirSync(join(cwd, 'core')).filter((name) => /^profile_.*txt$/.test(name)),
    ['profile_funct_25_0.txt', 'profile_instr_25_0.txt'],
  );
  t.regex(stderr, /no profile for \(3,3\)/);
  t.is(read('trdata/events.txt'), read('analysed/events.txt'));
  // With a kernel that spins, the analysis can only come from a run that is still going.
  const spinning = await script(`rm -r trdata; FAULT=spin aiesimulator --online -text & pid=$!
    until grep -qs KERNEL_RUN trdata/events.txt; do kill -0 $pid; sleep 0.1; done; tail -n 1 trdata/events.txt; kill $pid`);
  t.regex(spinning.stdout, /SIMULATION_END,status=incomplete/, spinning.stderr);
  t.deepEqual([/FROM_PL/.test(read('core/events.txt')), /KERNEL_RUN/.test(read('core/events.txt'))], [false, true]);
});

test.serial("x86simulator dumps each kernel port's data, and prints the order of events", async (t) => {
  const { cwd, script, read } = project(t);
  const { stdout, stderr } = await script('aiecompiler --target=x86sim "$GRAPH"; x86simulator --dump --trace-print');
  t.regex(stdout, /send_sum begins iteration 4\n[\s\S]*the run ends: finished/, stderr);
  const dumps = readdirSync(join(cwd, 'x86simulator_output', 'dump'));
  t.is(dumps.length, 4);
  const dump = (port) => read(`x86simulator_output/dump/${dumps.find((name) => name.endsWith(`${port}.txt`))}`);
  t.regex(dump('spread_in_0'), /# Snapshot 2\n8\+-9i\n9\+-10i\n/);
  t.regex(dump('send_sum_out_0'), /# Iteration 1\nheader\(.*\)\n-56 TLAST\n/);
});
