import { setMaxListeners } from 'node:events';
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { threadsFor } from '../support/budget';
import { EspalierError, toEspalierError } from '../support/errors';
import { callback, count, text } from '../support/kinds';
import { flag, type OptionsOf, option, readKnownOptions, required } from '../support/options';
import { LONG_WORK } from '../support/progress';
import { addressOf, closeRedis, connectRedis, peers, QUEUE_NAME } from './connection';
import { LostError } from './faults';
import { FileStore } from './file-store';
import { whileWanted } from './presence';
import { type JobKind, type Order, QUEUE_VERSION, type Reply } from './protocol';

/** A lost worker's jobs run again after about this long. */
const LOCK_MILLISECONDS = 6000;
/** A job that takes down this many workers fails. */
const MOST_LOSSES = 3;

/** What a job has on the worker's machine. */
export interface Workplace {
  files: FileStore;
  /** Gives the folder below which the files of one `put` are, each at its sender's absolute path. */
  checkOut(name: string): Promise<string>;
  /** Goes away with the worker. */
  folder: string;
  /** Aborts when the worker stops. */
  signal: AbortSignal;
  /** The jobs that the worker takes at a time, for `withCore`. */
  among: number;
}

export const WORKER_OPTIONS = {
  redis: required(flag(text, '<url>', 'redis://[:PASSWORD@]HOST:PORT, or rediss:// for TLS')),
  workers: flag(count, '<n>', 'jobs at a time', 'one for each core'),
  signal: { ...LONG_WORK.signal, help: 'stops the worker; its unfinished jobs go back into the queue' },
  onJob: option(callback<(done: number) => void>(), 'is told the jobs done: once it takes jobs, and after each'),
};

export type WorkerOptions = OptionsOf<typeof WORKER_OPTIONS>;

/** Does one job of its kind. `signal` ends this job alone. */
export type Handlers = Record<JobKind, (payload: never, workplace: Workplace, signal: AbortSignal) => Promise<unknown>>;

async function perform(
  handlers: Handlers,
  kind: string,
  order: Order,
  workplace: Workplace,
  signal: AbortSignal,
): Promise<Reply> {
  try {
    if (order.version !== QUEUE_VERSION || !Object.hasOwn(handlers, kind)) {
      throw new EspalierError(
        'UNSUPPORTED',
        `the job comes from Espalier ${order.version}, but a worker runs ${QUEUE_VERSION}`,
      );
    }
    return { value: await handlers[kind as JobKind](order.payload as never, workplace, signal) };
  } catch (thrown) {
    if (thrown instanceof LostError) return { isLost: true };
    const { code, message } = toEspalierError(thrown);
    return { code, message };
  }
}

/** Takes jobs until it is stopped, and gives their number. */
export async function takeJobs(handlers: Handlers, options: WorkerOptions): Promise<number> {
  const { redis: url, workers: asked, signal, onJob } = readKnownOptions(WORKER_OPTIONS, options);
  const workers = threadsFor(asked);
  const { bullmq } = peers();
  const redis = await connectRedis(url, signal);
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'espalier-worker-')));
  const files = new FileStore(redis);
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const workplace: Workplace = {
    files,
    folder,
    signal: stop.signal,
    among: workers,
    checkOut: (name) => files.checkOut(name, folder),
  };
  const underWay = new Set<Promise<unknown>>();
  let done = 0;
  const worker = new bullmq.Worker<Order, Reply>(
    QUEUE_NAME,
    async (job, token) => {
      const performing = whileWanted(redis, job.data.sender, stop.signal, (signal) =>
        perform(handlers, job.name, job.data, workplace, signal),
      );
      underWay.add(performing);
      const reply = await performing.finally(() => underWay.delete(performing));
      if (!stop.signal.aborted) return reply ?? { isDropped: true };
      await job.moveToWait(token);
      throw new bullmq.WaitingError();
    },
    {
      connection: redis,
      concurrency: workers,
      lockDuration: LOCK_MILLISECONDS,
      stalledInterval: LOCK_MILLISECONDS / 2,
      maxStalledCount: MOST_LOSSES,
    },
  )
    .on('completed', (_, reply) => 'isDropped' in reply || 'isLost' in reply || onJob?.(++done))
    .on('error', () => {});
  try {
    await worker.waitUntilReady();
    onJob?.(0);
    await new Promise<void>((resolve, reject) => {
      if (signal?.aborted) resolve();
      signal?.addEventListener('abort', () => resolve());
      redis.on('end', () => reject(new EspalierError('IO_ERROR', `${addressOf(url)}: Redis is gone`)));
    });
    return done;
  } finally {
    const closed = worker.close(redis.status === 'end');
    stop.abort();
    await closeRedis(redis, [closed]);
    await Promise.allSettled(underWay);
    await rm(folder, { recursive: true, force: true });
  }
}
