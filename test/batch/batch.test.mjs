import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import test from 'ava';
import { batch, expandSweep, readBatch } from 'espalier-aie';
import { cli, espalier, python, root, run, scratch, testWith } from '../support/index.mjs';
import { freePort, PASSWORD, startRedis, startWorker } from '../support/redis.mjs';

const fixture = (name) => join(root, 'test', 'batch', 'fixtures', name);
const graph = fixture('graph.cpp');
const withRedis = testWith({ commands: ['redis-server', 'openssl'] });

const lines = (jobs) => jobs.map((job) => JSON.stringify(job)).join('\n');
const samplesIn = (folder) =>
  readFileSync(join(folder, 'out.txt'), 'utf8')
    .match(/^-?\d+/gm)
    .map(Number);
const rowsOf = async (path) => (await readBatch(path)).toArray().map((row) => row.toJSON());
const plain = (rows) =>
  JSON.stringify(rows, (key, value) => (key === 'outputDir' ? '' : typeof value === 'bigint' ? Number(value) : value));

/** A folder with jobs.jsonl and an input folder for each job. */
function project(t, inputs, extra = {}) {
  const jobs = Object.keys(inputs).map((id) => ({ id, graph, inputDir: id, ...extra[id] }));
  const files = Object.entries(inputs).map(([id, text]) => [`${id}/in.txt`, text]);
  return scratch(t, { 'jobs.jsonl': lines(jobs), ...Object.fromEntries(files) });
}

const slowJobs = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`j${index}`, `-4\n${index}\n`]));

async function untilJournalHas(cwd, rows) {
  const path = join(cwd, 'r.arrow.journal');
  while (!existsSync(path) || readFileSync(path, 'utf8').split('\n').length < rows + 2) await setTimeout(10);
}

test('each job has fresh state and fails alone', async (t) => {
  const inputs = {
    a: '1\n2\n',
    crash: '-1\n',
    spin: '-2\n',
    greedy: '-3\n0\n',
    short: '1\n',
    bad: '1\nx\n',
    typo: '',
    b: '1\n2\n',
  };
  const cwd = project(t, inputs, { spin: { timeout: 0.3 }, greedy: { memoryLimit: 100 }, typo: { inputdir: '.' } });
  const { status, json } = await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--json'], { cwd });
  t.like({ status, json }, { status: 1, json: { done: 2, failed: 6 } });
  const rows = await rowsOf(join(cwd, 'r.arrow'));
  t.deepEqual(Object.fromEntries(rows.map((row) => [row.id, row.code ?? row.status])), {
    a: 'finished',
    crash: 'crashed',
    spin: 'timeout',
    greedy: 'crashed',
    short: 'starved',
    bad: 'INVALID_INPUT',
    typo: 'INVALID_ARGUMENT',
    b: 'finished',
  });
  t.regex(rows[5].message, /in\.txt:2/);
  t.like(rows[7], { cycles: rows[0].cycles, printed: 'total 1\ntotal 3\n' });
  t.true(rows[0].cycles > 0n && rows[0].throughputMBps > 0);
  t.deepEqual(samplesIn(join(cwd, 'r_output', 'b')), [1, 3]);
  t.false(existsSync(join(cwd, 'r.arrow.journal')));
});

test('a sweep makes a job of every combination', async (t) => {
  const cwd = scratch(t, { 'x/in.txt': '1\n1\n', 'y/in.txt': '5\n0\n' });
  const jobs = expandSweep({ graph }, { define: { GAIN: [2, 3] }, inputDir: [join(cwd, 'x'), join(cwd, 'y')] });
  const output = join(cwd, 'r.arrow');
  t.like(await batch({ jobs, output }), { done: 4, failed: 0 });
  const rows = await rowsOf(output);
  t.is(rows[1].id, `GAIN=2,inputDir=${join(cwd, 'y')}`);
  t.deepEqual(
    rows.map((row) => samplesIn(row.outputDir)),
    [
      [2, 4],
      [10, 10],
      [3, 6],
      [15, 15],
    ],
  );
});

test('a killed batch goes on, and redoes only the jobs whose inputs have changed', async (t) => {
  const cwd = project(t, slowJobs(10));
  const args = ['batch', 'jobs.jsonl', '-o', 'r.arrow', '--workers', '1'];
  const child = spawn(process.execPath, [cli, ...args], { cwd, stdio: 'ignore' });
  await untilJournalHas(cwd, 4);
  child.kill('SIGKILL');
  await once(child, 'exit');
  const finished = readFileSync(join(cwd, 'r.arrow.journal'), 'utf8').split('\n').length - 2;
  appendFileSync(join(cwd, 'r.arrow.journal'), '{"stamp":"cut sho');
  writeFileSync(join(cwd, 'j0', 'in.txt'), '70\n7\n');
  t.like((await espalier([...args, '--json'], { cwd })).json, { done: 10, failed: 0, resumed: finished - 1 });
  const totals = (await rowsOf(join(cwd, 'r.arrow'))).map((row) => samplesIn(join(cwd, row.outputDir))[1]);
  t.deepEqual(totals, [77, -3, -2, -1, 0, 1, 2, 3, 4, 5]);
});

test('a fault in the job list stops the batch before it starts', async (t) => {
  const cases = [
    ['{"graph": "g.cpp"}\r\n\r\n{graph: 1}', /^jobs\.jsonl:3: each line must be one JSON object/],
    ['[{"graph": "g.cpp"}]', /^jobs\.jsonl:1: a job must be a JSON object/],
    [
      Buffer.from(`\ufeff${lines([{ id: 1 }, { id: '1' }])}`, 'utf16le'),
      /^jobs\.jsonl:2: an earlier job has the id "1"/,
    ],
    [lines([{ outputDir: 'o' }, { outputDir: './o' }]), /^jobs\.jsonl:2: an earlier job writes to/],
  ];
  for (const [text, message] of cases) {
    const { status, stderr } = await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow'], {
      cwd: scratch(t, { 'jobs.jsonl': text }),
    });
    t.is(status, 2);
    t.regex(stderr, message);
  }
});

test('results of format 1 open, and a later journal is refused', async (t) => {
  t.like(await rowsOf(fixture('results-v1.arrow')), [
    { id: 'a', status: 'finished' },
    { id: 'bad', code: 'INVALID_INPUT' },
  ]);
  const cwd = scratch(t, { 'r.arrow.journal': '{"format":"espalier-batch-journal","version":2}\n' });
  await t.throwsAsync(batch({ jobs: [], output: join(cwd, 'r.arrow') }), { code: 'NEWER_FORMAT' });
});

testWith({ pythonModules: ['pyarrow'] })('pyarrow reads a table of several record batches', async (t) => {
  const output = join(scratch(t), 'r.arrow');
  await batch({ jobs: Array.from({ length: 600 }, () => ({ graph: 'absent.cpp' })), output });
  const script =
    'import pyarrow.ipc as i, sys; t = i.open_file(sys.argv[1]).read_all(); t.validate(full=True); print(t["id"][599], t["code"][0])';
  t.is((await run(python, ['-c', script, output])).stdout, '600 FILE_NOT_FOUND\n');
});

withRedis("a lost worker's jobs run again and count once, with a local run's values", async (t) => {
  const cwd = project(t, { ...slowJobs(12), crash: '-1\n' });
  const tls = { cert: join(cwd, 'cert.pem'), key: join(cwd, 'key.pem') };
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await run('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    ...subject,
    '-keyout',
    tls.key,
    '-out',
    tls.cert,
  ]);
  const env = { NODE_EXTRA_CA_CERTS: tls.cert };
  const url = await startRedis(t, tls);
  const [lost, kept] = await Promise.all([startWorker(t, url, env), startWorker(t, url, env)]);
  const sending = espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--redis', url, '--json'], { cwd, env });
  await untilJournalHas(cwd, 5);
  lost.kill('SIGKILL');
  const { json, stderr } = await sending;
  t.like(json, { done: 12, failed: 1 }, stderr);
  await espalier(['batch', 'jobs.jsonl', '-o', 'local.arrow'], { cwd });
  const [remote, local] = await Promise.all(['r.arrow', 'local.arrow'].map((name) => rowsOf(join(cwd, name))));
  t.is(plain(remote.slice(0, 12)), plain(local.slice(0, 12)));
  t.deepEqual(samplesIn(join(cwd, 'r_output', 'j11')), [-4, 7]);
  t.false((stderr + kept.printed).includes(PASSWORD));
});

withRedis('a Redis that is absent or refuses us gets a message without the password', async (t) => {
  const url = await startRedis(t);
  const cases = [
    [url.replace(PASSWORD, 'mistaken'), /WRONGPASS/],
    [`redis://:mistaken@127.0.0.1:${await freePort()}`, /ECONNREFUSED/],
    ['mistaken@127.0.0.1', /must look like redis:/],
  ];
  for (const [given, cause] of cases) {
    const { status, stderr } = await espalier(['worker', '--redis', given]);
    t.is(status, 2);
    t.regex(stderr, cause);
    t.notRegex(stderr, /mistaken/);
  }
});
