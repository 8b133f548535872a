// Redis may crash, forget and be a cluster.
import { once } from 'node:events';
import { join } from 'node:path';
import { project as pruningProject } from '../../pruner/search/support.mjs';
import { cli, espalier, testWith } from '../../support/index.mjs';
import { until } from '../../support/processes.mjs';
import { freePort, redisCli, startRedis, startUntil, startWorker } from '../../support/redis.mjs';
import { project, samplesIn } from './support.mjs';

const withRedis = testWith({ commands: ['redis-server'] });
const INPUTS = { a: '1\n2\n', b: '3\n4\n' };
const BATCH = ['batch', 'jobs.jsonl', '-o', 'r.arrow'];

const lengthOf = async (url, command, key) => Number((await redisCli(url, command, `bull:espalier:${key}`)).stdout);

/** No worker is there yet, so the jobs stay in the queue. */
async function sendAndWait(t, url, args, cwd) {
  const sender = await startUntil(t, /waiting for an/, process.execPath, [cli, ...args, '--redis', url], { cwd });
  const ended = once(sender, 'close');
  await until(async () => (await lengthOf(url, 'llen', 'wait')) >= 2);
  return { sender, ended };
}

withRedis('after Redis has crashed, the jobs and their files are sent again', async (t) => {
  const [cwd, url] = [project(t, INPUTS), await startRedis(t)];
  const { sender, ended } = await sendAndWait(t, url, BATCH, cwd);
  await redisCli(url, 'shutdown', 'nosave');
  await until(
    async () => /waiting for .* to come back/.test(sender.printed) && (await redisCli(url, 'ping')).status !== 0,
  );
  await startRedis(t, undefined, { port: new URL(url).port });
  await startWorker(t, url);
  t.deepEqual(await ended, [0, null], sender.printed);
  t.regex(sender.printed, /has lost jobs or their files; sending them again/);
  t.deepEqual(samplesIn(join(cwd, 'r_output', 'b')), [3, 7]);
});

withRedis('a sender that has missed the events gets its answers, and leaves no job behind', async (t) => {
  const [cwd, url] = [project(t, INPUTS), await startRedis(t)];
  const { sender, ended } = await sendAndWait(t, url, BATCH, cwd);
  sender.kill('SIGSTOP');
  t.teardown(() => sender.kill('SIGCONT'));
  // However long the machine takes, the worker must not think that the sender has gone.
  await redisCli(url, 'eval', "redis.call('persist', redis.call('keys', 'espalier:sender:*')[1])", '0');
  await startWorker(t, url);
  await until(async () => (await lengthOf(url, 'zcard', 'completed')) === 2);
  await redisCli(url, 'xtrim', 'bull:espalier:events', 'maxlen', '0');
  sender.kill('SIGCONT');
  t.deepEqual(await ended, [0, null], sender.printed);
  t.deepEqual([samplesIn(join(cwd, 'r_output', 'a')), await lengthOf(url, 'zcard', 'completed')], [[1, 3], 0]);
});

withRedis('pruning sends its candidates, the model and the data again', async (t) => {
  const [{ model, options }, url] = [pruningProject(t), await startRedis(t)];
  const args = ['ana', model, '--data', options.data, '--vai-dir', options.vaiDir];
  const { sender, ended } = await sendAndWait(t, url, args);
  await redisCli(url, 'flushall');
  await startWorker(t, url);
  t.deepEqual(await ended, [0, null], sender.printed);
  t.regex(sender.printed, /sending them again/);
});

withRedis('Redis Cluster is refused by name', async (t) => {
  const url = await startRedis(t, undefined, {
    flags: ['--cluster-enabled', 'yes', '--cluster-port', await freePort()],
  });
  for (const args of [BATCH, ['worker']]) {
    const { status, stderr } = await espalier([...args, '--redis', url], { cwd: project(t, INPUTS) });
    t.deepEqual(
      [status, stderr.replace(/\d+: /, ' ')],
      [2, 'redis://127.0.0.1: Redis Cluster is not supported; use a single Redis server\n'],
    );
  }
});
