// Kills, Ctrl-C and full disks. test/support/faults.mjs has the settings for a long run.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { kills, smallDisk, withSmallDisk } from '../../support/faults.mjs';
import { cli, espalier, run, testWith } from '../../support/index.mjs';
import { family, until } from '../../support/processes.mjs';
import { journalOf, plain, project, rowsOf, samplesIn, untilJournalHas } from './support.mjs';

const onLinux = testWith({ files: ['/proc/self', '/dev/full'] });
const ARGS = ['batch', 'jobs.jsonl', '-o', 'r.arrow', '--workers', '2'];
const quickJobs = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`j${index}`, `1\n${index}\n`]));

async function outcome(cwd) {
  const rows = await rowsOf(join(cwd, 'r.arrow'));
  return [plain(rows), rows.map((row) => samplesIn(join(cwd, row.outputDir)))];
}

/** Runs the batch undisturbed, and then takes away all but its table. */
async function undisturbed(cwd) {
  await espalier(ARGS, { cwd });
  const expected = await outcome(cwd);
  rmSync(join(cwd, 'r_output'), { recursive: true });
  return { expected, table: readFileSync(join(cwd, 'r.arrow')) };
}

function start(t, cwd, env) {
  const child = spawn(process.execPath, [cli, ...ARGS], { cwd, env, stdio: 'ignore', detached: true });
  t.teardown(() => child.kill('SIGKILL'));
  return { child, exited: once(child, 'exit') };
}

onLinux('killed at random moments, a batch loses no job, and ends as an undisturbed one does', async (t) => {
  const cwd = project(t, quickJobs(40));
  const { expected, table } = await undisturbed(cwd);
  const { env, members } = family();
  const journal = join(cwd, 'r.arrow.journal');
  for (const pending = kills(5); pending.length > 0; ) {
    const [signal, rows, wait] = pending.shift();
    const before = journalOf(cwd);
    const { child, exited } = start(t, cwd, env);
    await until(
      () => child.exitCode !== null || journalOf(cwd).split('\n').length > before.split('\n').length + 20 * rows,
    );
    await setTimeout(10 * wait);
    child.kill(signal);
    // A batch that ends before its kill does not count.
    if ((await exited)[0] === 0) pending.push([signal, rows / 2, wait / 2]);
    await until(() => members().length === 0);
    t.deepEqual(readFileSync(join(cwd, 'r.arrow')), table);
    if (existsSync(journal)) {
      const ids = journalOf(cwd).match(/"id":"\w+"/g) ?? [];
      t.true(journalOf(cwd).startsWith(before) && new Set(ids).size === ids.length);
    } else if (existsSync(join(cwd, 'r_output', 'j39'))) {
      t.deepEqual(await outcome(cwd), expected);
      rmSync(join(cwd, 'r_output'), { recursive: true });
    }
  }
  t.like(await espalier(ARGS, { cwd }), { status: 0 });
  t.deepEqual(await outcome(cwd), expected);
});

onLinux('Ctrl-C leaves no process and no false row, and a second batch keeps off the same table', async (t) => {
  const cwd = project(t, { quick: '1\n2\n', spin: '-2\n', parent: '-6\n' });
  const { env, members } = family();
  const { child, exited } = start(t, cwd, env);
  await untilJournalHas(cwd, 1);
  // The command, its fork server, two jobs, and what one of them has started.
  await until(() => members().length >= 5);
  t.regex((await espalier(ARGS, { cwd })).stderr, /another batch is writing the same table/);
  process.kill(-child.pid, 'SIGINT');
  t.deepEqual(await exited, [130, null]);
  await until(() => members().length === 0);
  t.deepEqual(readFileSync(join(cwd, 'r.arrow.journal'), 'utf8').match(/"id":"\w+"/g), ['"id":"quick"']);
});

onLinux('a full disk stops the batch, keeps the earlier table, and costs no finished job', async (t) => {
  const cwd = project(t, quickJobs(12));
  const { expected, table } = await undisturbed(cwd);
  const full = join(cwd, 'r_output', 'j9', 'out.txt');
  mkdirSync(join(full, '..'), { recursive: true });
  symlinkSync('/dev/full', full);

  // Blocks of 512 bytes: too few for the journal, and then enough.
  const limited = (blocks) =>
    run('sh', ['-c', `ulimit -f ${blocks}; exec "$@"`, 'sh', process.execPath, cli, ...ARGS], { cwd });
  for (const [blocks, message] of [
    [4, /r\.arrow\.journal: /],
    [999, /j9\/out\.txt: the disk is full/],
  ]) {
    const { status, stderr } = await limited(blocks);
    t.is(status, 1);
    t.regex(stderr, message);
    t.deepEqual(readFileSync(join(cwd, 'r.arrow')), table);
  }
  rmSync(full);
  const { json } = await espalier([...ARGS, '--json'], { cwd });
  t.true(json.done === 12 && json.resumed >= 7, JSON.stringify(json));
  t.deepEqual(await outcome(cwd), expected);
});

withSmallDisk(
  'a batch on a full disk keeps the earlier table, and ends as if undisturbed once there is room',
  async (t) => {
    const calm = project(t, quickJobs(12));
    const { expected, table } = await undisturbed(calm);
    const { folder: cwd, leave, free } = smallDisk(t);
    for (let blocks = 0, status = 1; status !== 0; blocks++) {
      rmSync(cwd, { recursive: true, force: true });
      cpSync(calm, cwd, { recursive: true });
      leave(blocks);
      const result = await espalier(ARGS, { cwd });
      status = result.status;
      t.true(status === 0 ? blocks > 0 : status === 1 && /: the disk is full/.test(result.stderr), result.stderr);
      t.log(`${blocks} free blocks: exit ${status}`);
      t.deepEqual(readFileSync(join(cwd, 'r.arrow')), table);
      free();
      t.like(await espalier(ARGS, { cwd }), { status: 0 });
      t.deepEqual(await outcome(cwd), expected);
    }
  },
);
