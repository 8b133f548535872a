// Each of piscina's workers tends a few jobs at a time, and has a fork server of its own.
import { Piscina } from 'piscina';
import { type ErrorCode, EspalierError, toEspalierError } from '../../support/errors';
import type { Build } from '../project/build';
import { closeIdleServers } from '../project/fork-server';
import type { Executor } from './batch';
import type { JobDesign } from './builds';
import type { NamedJob } from './jobs';
import { type Outcome, runJob } from './row';

const STOP_POLL_MILLISECONDS = 50;
/** Left alone, V8 lets each worker's heap grow by tens of megabytes before it collects. */
const YOUNG_HEAP_MEGABYTES = 4;

interface Task {
  design: Pick<JobDesign, 'build' | 'linked'>;
  job: NamedJob;
  home: string;
  /** Ending the worker's thread instead would leave the job no time to save its output. */
  stop: Int32Array;
}

type Reply = Outcome | { code: ErrorCode; message: string };

export async function work({ design, job, home, stop }: Task): Promise<Reply> {
  const controller = new AbortController();
  const watch = setInterval(() => Atomics.load(stop, 0) && controller.abort(), STOP_POLL_MILLISECONDS);
  try {
    return await runJob(design, job, { home, signal: controller.signal });
  } catch (thrown) {
    const { code, message } = toEspalierError(thrown);
    return { code, message };
  } finally {
    clearInterval(watch);
  }
}

export const finish: () => Promise<void> = closeIdleServers;

export function threadPool(
  threads: number,
  jobsPerThread: number,
  home: string,
  signal: AbortSignal,
): Omit<Executor, 'concurrency'> {
  const stop = new Int32Array(new SharedArrayBuffer(4));
  signal.addEventListener('abort', () => Atomics.store(stop, 0, 1));
  const pool = new Piscina({
    filename: __filename,
    name: 'work',
    minThreads: 0,
    maxThreads: threads,
    concurrentTasksPerWorker: jobsPerThread,
    idleTimeout: Number.POSITIVE_INFINITY,
    atomics: 'disabled',
    recordTiming: false,
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MEGABYTES },
  }).on('error', () => {});
  return {
    async run({ build: whole, linked }, job) {
      // What a run does not need would be copied for each job.
      const build: Build = { ...whole, loops: [], placed: { graph: { graphs: [], nodes: [], nets: [] }, tiles: [] } };
      const reply: Reply = await pool.run({ design: { build, linked }, job, home, stop });
      if ('row' in reply) return reply;
      throw new EspalierError(reply.code, reply.message);
    },
    async close() {
      // Idle workers take one task each.
      await Promise.allSettled(pool.threads.map(() => pool.run(undefined, { name: 'finish' })));
      await pool.destroy();
    },
  };
}
