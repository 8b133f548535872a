// No job or call may see another's files, an earlier run's, or two versions of a source.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { batch } from 'espalier-aie';
import { espalier, root, run, scratch, testWith } from '../../support/index.mjs';
import { startRedis, startWorker } from '../../support/redis.mjs';
import { fixture, graph, lines, project, rowsOf, samplesIn } from './support.mjs';

const onLinux = testWith({ files: ['/proc/self'] });
const withRedis = testWith({ commands: ['redis-server'], files: ['/proc/self'] });
const checking = fixture('checking/graph.cpp');
const textOf = (...path) => readFileSync(join(...path), 'utf8');
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => /\.\w+$/.test(name))
    .sort();

/** An earlier run has left a passing output, and `right` has a golden file of its own. */
const CHECKED = {
  'aiesimulator_output/out.txt': '6\n',
  'verdict.txt': 'earlier',
  'data/golden.txt': '6\n',
  'data/log.txt': 'earlier ',
  'same/in.txt': '3\n',
  'wrong/in.txt': '4\n',
  'right/in.txt': '5\n',
  'right/data/golden.txt': '10\n',
};
const checkedJobs = (graph) => lines(['same', 'wrong', 'right'].map((id) => ({ id, graph, inputDir: id })));

async function runChecked(t, cwd, flags, env) {
  const { json, stderr } = await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--json', ...flags], { cwd, env });
  t.like(json, { done: 2, failed: 1 }, stderr);
  const verdicts = ['same', 'wrong', 'right'].map((id) => textOf(cwd, 'r_output', id, 'verdict.txt'));
  t.deepEqual(verdicts, ['passed', 'failed', 'passed']);
  t.is(textOf(cwd, 'r_output/wrong/data/log.txt'), 'earlier 8 ');
  for (const [name, text] of Object.entries(CHECKED)) t.is(textOf(cwd, name), text);
}

onLinux('a main sees its own inputs and outputs, and what it or its commands write is the job’s', async (t) => {
  const cwd = scratch(t, { ...CHECKED, 'jobs.jsonl': checkedJobs(checking), 'copy.sh': 'cat data/golden.txt in.txt' });
  const AFTERWARDS = '(grep -v T aiesimulator_output/out.txt; sh copy.sh) > out.txt; echo > ../above.txt';
  await runChecked(t, cwd, [], { AFTERWARDS });
  const own = join(cwd, 'r_output', 'right');
  const aside = ['written-by-main/out.txt', 'written-by-main/parent/above.txt'];
  t.deepEqual(filesIn(own), ['data/log.txt', 'out.txt', 'verdict.txt', ...aside]);
  t.deepEqual(textOf(own, aside[0]).match(/\d+/g), ['10', '10', '5']);
});

withRedis('so it does on a worker, from a linked folder whose sources include ../', async (t) => {
  const cwd = scratch(t, { ...CHECKED, 'jobs.jsonl': checkedJobs('src/graph.cpp'), 'gain.h': '#define GAIN 7' });
  symlinkSync(fixture('checking'), join(cwd, 'src'));
  const url = await startRedis(t);
  await startWorker(t, url, { AFTERWARDS: 'test -e data/log.txt' });
  await runChecked(t, cwd, ['--redis', url]);
});

withRedis('a worker that asks for a hidden file gets it only if the job names it', async (t) => {
  const jobs = [{ id: 'asks' }, { id: 'names', files: ['.token'] }].map((job) => ({ ...job, graph: checking }));
  const cwd = scratch(t, { ...CHECKED, 'in.txt': '3\n', '.token': 'private', 'jobs.jsonl': lines(jobs) });
  const url = await startRedis(t);
  await startWorker(t, url, { AFTERWARDS: 'cat .token' });
  await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--redis', url], { cwd });
  const [asks, names] = await rowsOf(join(cwd, 'r.arrow'));
  t.regex(asks.message, /reads \.token, which a worker gets only through the job's "files"/);
  t.like(names, { failed: false, printed: 'private' });
});

onLinux('with --output-dir, main checks that folder, and writes where it always did', async (t) => {
  const cwd = scratch(t, CHECKED);
  const { status } = await espalier(['sim', checking, '--input-dir', 'wrong', '--output-dir', 'o'], { cwd });
  t.deepEqual([status, textOf(cwd, 'verdict.txt'), textOf(cwd, 'data/log.txt')], [1, 'failed', 'earlier 8 ']);
});

onLinux('of overlapping calls, the first has the usual folder and the others their own', async (t) => {
  const cwd = scratch(t, CHECKED);
  const script = `const { simulate } = require(process.argv[1]);
    const calls = ['same', 'wrong', 'right'].map((inputDir) => simulate({ graph: process.argv[2], inputDir }));
    Promise.all(calls).then((results) => console.log(JSON.stringify(results)));`;
  const results = JSON.parse((await run(process.execPath, ['-e', script, root, checking], { cwd })).stdout);
  t.deepEqual(
    results.map(({ outputDir, exitCode }) => [
      outputDir.replace(/-\w+$/, '-'),
      samplesIn(join(cwd, outputDir)),
      exitCode,
    ]),
    [
      ['aiesimulator_output', [6], undefined],
      ['aiesimulator_output-', [8], 1],
      ['aiesimulator_output-', [10], 1],
    ],
  );
});

test('a job fails alone if it spins after some output, or has a bad path', async (t) => {
  const cwd = project(
    t,
    { spin: '1\n-2\n', long: '1\n2\n', loop: '', file: '1\n2\n', zero: '', good: '1\n2\n' },
    {
      spin: { timeout: 0.5 },
      long: { outputDir: 'x'.repeat(300) },
      loop: { inputDir: 'circle', files: ['circle'] },
      file: { outputDir: 'jobs.jsonl' },
      zero: { inputDir: 'a\0b' },
    },
  );
  symlinkSync('circle', join(cwd, 'circle'));
  const { json, stderr } = await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--json'], { cwd });
  t.like(json, { done: 1, failed: 5 }, stderr);
  t.regex(stderr, /job loop: error: circle\/in\.txt: its links lead in a circle/);
});

test('a job that fails on a rerun keeps none of its earlier files, and no other file goes', async (t) => {
  const jobs = { own: { trace: 'own.arrow', vcd: 'own.vcd' }, named: { outputDir: 'named', profile: true } };
  const cwd = project(t, { own: '1\n2\n', named: '1\n2\n' }, jobs);
  const before = filesIn(cwd);
  const args = ['batch', 'jobs.jsonl', '-o', 'r.arrow', '--json'];
  t.like((await espalier(args, { cwd })).json, { done: 2 });
  writeFileSync(join(cwd, 'jobs.jsonl'), textOf(cwd, 'jobs.jsonl').replaceAll('graph.cpp', 'absent.cpp'));
  t.like((await espalier(args, { cwd })).json, { failed: 2 });
  t.deepEqual(filesIn(cwd), [...before, 'r.arrow'].sort());
});

test('a header that is edited halfway changes no job, whatever is built later', async (t) => {
  const cwd = scratch(t, { 'gain.h': '#define GAIN 2', 'in.txt': '3\n' });
  cpSync(fixture('checking'), join(cwd, 'src'), { recursive: true });
  const design = { graph: join(cwd, 'src', 'graph.cpp'), inputDir: cwd };
  const jobs = [design, design, { ...design, stackSize: 2048 }];
  const onRow = () => writeFileSync(join(cwd, 'gain.h'), '#define GAIN 5');
  await batch({ jobs, output: join(cwd, 'r.arrow'), workers: 1, onRow });
  const rows = await rowsOf(join(cwd, 'r.arrow'));
  t.deepEqual(
    rows.map((row) => samplesIn(row.outputDir)),
    [[6], [6], [6]],
  );
});

onLinux(
  'a resumed batch redoes jobs whose outputs are gone, or whose inputs changed at equal size and time',
  async (t) => {
    const ids = ['kept', 'gone', 'input', 'golden', 'last'];
    const files = ids.flatMap((id) => [
      [`${id}/in.txt`, '3\n'],
      [`${id}/data/golden.txt`, '6\n'],
    ]);
    const cwd = scratch(t, Object.fromEntries(files));
    const setText = (name, text) => {
      writeFileSync(join(cwd, name), text);
      utimesSync(join(cwd, name), 1000, 1000);
    };
    for (const file of files) setText(...file);
    const jobs = ids.map((id) => ({ id, graph: checking, inputDir: join(cwd, id) }));
    const options = { jobs, output: join(cwd, 'r.arrow'), workers: 1 };
    const stop = new AbortController();
    const onRow = ({ id }) => id === 'golden' && stop.abort();
    await t.throwsAsync(batch({ ...options, signal: stop.signal, onRow }), { code: 'ABORTED' });
    rmSync(join(cwd, 'r_output/gone/out.txt'));
    setText('input/in.txt', '4\n');
    setText('golden/data/golden.txt', '7\n');
    t.like(await batch(options), { done: 3, failed: 2, resumed: 1 });
    t.true(existsSync(join(cwd, 'r_output/gone/out.txt')));
  },
);

test('a batch keeps the jobs and the working directory of its call', async (t) => {
  const cwd = project(t, { a: '1\n2\n', b: '5\n5\n' });
  const script = `const jobs = [{ id: 'a', graph: process.argv[2], inputDir: 'a' }];
    require(process.argv[1]).batch({ jobs, output: 'r.arrow' });
    jobs[0].inputDir = 'b';
    process.chdir('b');`;
  const { stderr } = await run(process.execPath, ['-e', script, root, graph], { cwd });
  t.like(await rowsOf(join(cwd, 'r.arrow')), [{ outputDir: 'r_output/a' }], stderr);
  t.deepEqual(samplesIn(join(cwd, 'r_output/a')), [1, 3]);
});
