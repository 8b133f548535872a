import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { batch, expandSweep } from 'espalier-aie';
import fc from 'fast-check';
import { cli, espalier, python, run, scratch, testWith } from '../../support/index.mjs';
import { family, until } from '../../support/processes.mjs';
import { freePort, PASSWORD, redisCli, startRedis, startUntil, startWorker } from '../../support/redis.mjs';
import { fixture, graph, lines, plain, project, rowsOf, samplesIn, slowJobs, untilJournalHas } from './support.mjs';

const withRedis = testWith({ commands: ['redis-server', 'openssl'] });

test('each job has fresh state and fails alone', async (t) => {
  const inputs = {
    a: '1\n2\n',
    crash: '-1\n',
    spin: '-2\n',
    greedy: '-3\n0\n',
    short: '1\n',
    bad: '1\nx\n',
    typo: '',
    killer: '-5\n',
    b: '1\n2\n',
  };
  const cwd = project(t, inputs, { spin: { timeout: 0.3 }, greedy: { memoryLimit: 100 }, typo: { inputdir: '.' } });
  const { status, json } = await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--json'], { cwd });
  t.like({ status, json }, { status: 1, json: { done: 2, failed: 7 } });
  const rows = await rowsOf(join(cwd, 'r.arrow'));
  t.deepEqual(Object.fromEntries(rows.map((row) => [row.id, row.code ?? row.status])), {
    a: 'finished',
    crash: 'crashed',
    spin: 'timeout',
    greedy: 'crashed',
    short: 'starved',
    bad: 'INVALID_INPUT',
    typo: 'INVALID_ARGUMENT',
    killer: 'crashed',
    b: 'finished',
  });
  t.regex(rows[5].message, /in\.txt:2/);
  t.regex(rows[3].message, /memory limit of 100 MB/);
  t.like(rows[8], { cycles: rows[0].cycles, printed: 'total 1\ntotal 3\n' });
  t.true(rows[0].cycles > 0n && rows[0].throughputMBps > 0);
  t.deepEqual(samplesIn(join(cwd, 'r_output', 'b')), [1, 3]);
  t.false(existsSync(join(cwd, 'r.arrow.journal')));
});

test('a sweep makes a job of every combination', async (t) => {
  const cwd = scratch(t, { 'x/in.txt': '1\n1\n', 'y/in.txt': '5\n0\n' });
  const jobs = expandSweep({ graph }, { define: { GAIN: [2, 3] }, inputDir: [join(cwd, 'x'), join(cwd, 'y')] });
  const output = join(cwd, 'r.arrow');
  // So many workers take more than one thread.
  t.like(await batch({ jobs, output, workers: 8 }), { done: 4, failed: 0 });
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
  t.deepEqual(expandSweep({ graph }, { cycleTimeout: [5], plFreq: [250, 500] }), [
    { graph, id: 'plFreq=250,cycleTimeout=5', plFreq: 250, cycleTimeout: 5 },
    { graph, id: 'plFreq=500,cycleTimeout=5', plFreq: 500, cycleTimeout: 5 },
  ]);
  t.throws(() => expandSweep({ graph }, { devices: ['vc1902'] }), { message: /cannot vary "devices"/ });
});

test('a killed batch goes on, and redoes only the jobs whose inputs have changed', async (t) => {
  // The last job spins, so the batch cannot end before its kill.
  const cwd = project(t, { ...slowJobs(9), j9: '-2\n' }, { j1: { files: ['j0'] } });
  const args = ['batch', 'jobs.jsonl', '-o', 'r.arrow', '--workers', '1'];
  const child = spawn(process.execPath, [cli, ...args], { cwd, stdio: 'ignore' });
  await untilJournalHas(cwd, 4);
  child.kill('SIGKILL');
  await once(child, 'exit');
  const finished = readFileSync(join(cwd, 'r.arrow.journal'), 'utf8').split('\n').length - 2;
  appendFileSync(join(cwd, 'r.arrow.journal'), '{"stamp":"cut sho');
  writeFileSync(join(cwd, 'j9', 'in.txt'), '0\n5\n');
  writeFileSync(join(cwd, 'j0', 'in.txt'), '70\n7\n');
  t.like((await espalier([...args, '--json'], { cwd })).json, { done: 10, failed: 0, resumed: finished - 2 });
  const totals = (await rowsOf(join(cwd, 'r.arrow'))).map((row) => samplesIn(join(cwd, row.outputDir))[1]);
  t.deepEqual(totals, [77, -3, -2, -1, 0, 1, 2, 3, 4, 5]);
});

test('a fault in the job list stops the batch before it starts', async (t) => {
  const cases = [
    ['{"graph": "g.cpp"}\r\n\r\n{graph: 1}', /jobs\.jsonl:3: each line must be one JSON object/],
    ['[{"graph": "g.cpp"}]', /jobs\.jsonl:1: a job must be a JSON object/],
    ['[\n  {"graph": "g.cpp"}\n]', /jobs\.jsonl:1: .*looks like one JSON document/],
    ['{"graph": "src\\graph.cpp"}', /jobs\.jsonl:1: .*write a path with \//],
    [Buffer.from('{"id": "café"}', 'latin1'), /jobs\.jsonl:1: this line is not UTF-8/],
    ['{"id": 12345678901234567890}', /jobs\.jsonl:1: .*put it in quotes/],
    [`{"define": ${'['.repeat(1e5)}${']'.repeat(1e5)}}`, /jobs\.jsonl:1: define must be a text/],
    ['x'.repeat(17e6), /jobs\.jsonl: a line is over 16 MB long/],
    [
      Buffer.from(`\ufeff${lines([{ id: 1 }, { id: '1' }])}`, 'utf16le'),
      /jobs\.jsonl:2: an earlier job has the id "1"/,
    ],
    [lines([{ outputDir: 'o' }, { outputDir: './o' }]), /jobs\.jsonl:2: an earlier job writes to/],
    [lines([{ trace: 't.arrow' }, { trace: 't.arrow' }]), /jobs\.jsonl:2: an earlier job writes to t\.arrow/],
  ];
  const cwd = scratch(t);
  const [jobs, output] = [join(cwd, 'jobs.jsonl'), join(cwd, 'r.arrow')];
  for (const [text, message] of cases) {
    writeFileSync(jobs, text);
    await t.throwsAsync(batch({ jobs, output }), { code: 'INVALID_INPUT', message });
  }
  await t.throwsAsync(batch({ jobs: [{ graph, onOutput() {} }], output }), { message: /^job 1: onOutput must be/ });
  await t.throwsAsync(batch({ jobs: [], output, worker: 2 }), { message: /no option "worker"/ });
  await t.throwsAsync(batch({ jobs: [], output: cwd }), { message: /is a folder/ });
  t.like(await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow'], { cwd }), { status: 2 });
  t.false(existsSync(output));
});

test('any list of jobs gives a row for each, or a message with its line', async (t) => {
  const output = join(scratch(t), 'r.arrow');
  const fields = [
    'id',
    'include',
    'define',
    'mode',
    'inputDir',
    'outputDir',
    'timeout',
    'trace',
    'traceKinds',
    'files',
    '__proto__',
  ];
  const value = fc.oneof({ weight: 4, arbitrary: fc.string({ unit: 'binary' }) }, fc.jsonValue({ maxDepth: 1 }));
  const job = fc
    .dictionary(fc.constantFrom(...fields), value, { maxKeys: 2 })
    .map((more) => ({ graph: 'absent.cpp', ...more }));
  const property = fc.asyncProperty(fc.array(job, { maxLength: 3 }), async (jobs) => {
    const outcome = await batch({ jobs, output }).catch((error) => error);
    if (outcome instanceof Error) return outcome.code === 'INVALID_INPUT' && /^job \d: /.test(outcome.message);
    const rows = await rowsOf(output);
    return (
      rows.length === jobs.length && rows.every(({ code }) => ['FILE_NOT_FOUND', 'INVALID_ARGUMENT'].includes(code))
    );
  });
  await t.notThrowsAsync(fc.assert(property, { seed: 3, numRuns: Number(process.env.FUZZ_RUNS ?? 50) }));
});

test('jobs may come from a pipe, and an id of any length gets a folder', async (t) => {
  const cwd = project(t, { a: '1\n2\n' }, { a: { id: `../${'é'.repeat(300)}` } });
  await run('sh', ['-c', 'cat jobs.jsonl | "$0" "$1" batch /dev/stdin -o r.arrow', process.execPath, cli], { cwd });
  const [{ outputDir }] = await rowsOf(join(cwd, 'r.arrow'));
  t.regex(outputDir, /^r_output\/[^/]+$/);
  t.deepEqual(samplesIn(join(cwd, outputDir)), [1, 3]);
});

test('results and journals of format 1 open, and later or foreign ones are refused', async (t) => {
  t.like(await rowsOf(fixture('results-v1.arrow')), [
    { id: 'a', status: 'finished' },
    { id: 'bad', code: 'INVALID_INPUT' },
  ]);
  const [cwd, stored] = [scratch(t), readFileSync(fixture('results-v1.arrow.journal'), 'utf8')];
  const output = join(cwd, 'r.arrow');
  const open = (journal, more) => {
    writeFileSync(`${output}.journal`, journal);
    return batch({ jobs: [{ graph: 'absent.cpp' }], output, ...more });
  };
  const stop = new AbortController();
  await t.throwsAsync(open(stored, { signal: stop.signal, onRow: () => stop.abort() }), { code: 'ABORTED' });
  t.true(readFileSync(`${output}.journal`, 'utf8').startsWith(stored));
  await t.throwsAsync(open(stored.replace('"version":1', '"version":2')), { code: 'NEWER_FORMAT' });
  await t.throwsAsync(open('my notes\n'), { message: /is not the journal of a batch/ });
  t.is(readFileSync(`${output}.journal`, 'utf8'), 'my notes\n');

  const table = readFileSync(fixture('results-v1.arrow'), 'latin1');
  writeFileSync(output, table.replaceAll('\x01\0\0\x001\0', '\x01\0\0\x002\0'), 'latin1');
  await t.throwsAsync(rowsOf(output), { code: 'NEWER_FORMAT' });
  writeFileSync(output, table.slice(0, -99), 'latin1');
  await t.throwsAsync(rowsOf(output), { message: /is not a whole table/ });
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

testWith({ commands: ['redis-server'], files: ['/proc/self'] })(
  'a worker ends a job whose sender has stopped, and runs it again if the sender was only away',
  async (t) => {
    const cwd = project(t, { parent: '-6\n' });
    const url = await startRedis(t);
    const { env, members } = family();
    await startWorker(t, url, env);
    const commandOf = (id) => readFile(`/proc/${id}/comm`, 'utf8').catch(() => '');
    const sleepers = async () => {
      const found = await Promise.all(members().map(async (id) => ((await commandOf(id)) === 'sleep\n' ? [id] : [])));
      return found.flat();
    };
    const args = [cli, 'batch', 'jobs.jsonl', '-o', 'r.arrow', '--redis', url];
    const sender = spawn(process.execPath, args, { cwd, stdio: 'ignore' });
    t.teardown(() => sender.kill('SIGKILL'));
    await until(async () => (await sleepers()).length > 0);

    const [first] = await sleepers();
    sender.kill('SIGSTOP');
    const expire = "for _, key in ipairs(redis.call('keys', 'espalier:sender:*')) do redis.call('del', key) end";
    await until(async () => {
      await redisCli(url, 'eval', expire, '0');
      return (await sleepers()).length === 0;
    });
    sender.kill('SIGCONT');
    await until(async () => (await sleepers()).some((id) => id !== first));

    sender.kill('SIGINT');
    t.deepEqual(await once(sender, 'exit'), [130, null]);
    await until(async () => (await sleepers()).length === 0);
  },
);

withRedis("a worker builds the sender's sources, not namesakes in its own folder", async (t) => {
  const cwd = scratch(t, { 'jobs.jsonl': lines([{ id: 'a', graph: 'graph.cpp' }]), 'in.txt': '1\n2\n' });
  for (const name of ['graph.cpp', 'step.cpp']) cpSync(fixture(name), join(cwd, name));
  const url = await startRedis(t);
  const home = scratch(t, { 'step.cpp': '#error of another project' });
  await startUntil(t, /Taking jobs/, process.execPath, [cli, 'worker', '--redis', url], { cwd: home });
  const { stderr } = await espalier(['batch', 'jobs.jsonl', '-o', 'r.arrow', '--redis', url], { cwd });
  t.deepEqual(samplesIn(join(cwd, 'r_output', 'a')), [1, 3], stderr);
});

withRedis('Ctrl-C ends a sender and a worker whose Redis has gone', async (t) => {
  // The last job spins, so the batch cannot end first.
  const cwd = project(t, { ...slowJobs(60), j60: '-2\n' });
  const url = await startRedis(t);
  const args = [cli, 'batch', 'jobs.jsonl', '-o', 'r.arrow', '--redis', url];
  const sender = await startUntil(t, /waiting for an "espalier worker"/, process.execPath, args, { cwd });
  const worker = await startWorker(t, url);
  await untilJournalHas(cwd, 1);
  await redisCli(url, 'shutdown', 'nosave');
  const exits = [sender, worker].map((child) => child.kill('SIGINT') && once(child, 'exit'));
  t.deepEqual(
    (await Promise.all(exits)).map(([status]) => status),
    [130, 130],
  );
  t.notRegex(readFileSync(join(cwd, 'r.arrow.journal'), 'utf8'), /"failed":true/);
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
