// Runs jobs on this machine. Starting a process blocks its thread, so that is done in piscina's workers.
import { Piscina } from 'piscina';
import type { Build } from '../adf/build';
import { type ErrorCode, EspalierError, toEspalierError } from '../support/errors';
import type { Executor } from './batch';
import type { NamedJob } from './jobs';
import { type BatchRow, runJob } from './row';

const STOP_POLL_MILLISECONDS = 50;
/** Left alone, V8 lets each worker's heap grow by tens of megabytes before it collects. */
const YOUNG_HEAP_MEGABYTES = 4;

interface Task {
  build: Build;
  job: NamedJob;
  /** Ending the worker's thread instead would leave its child running. */
  stop: Int32Array;
}

type Reply = { row: BatchRow } | { code: ErrorCode; message: string };

export async function work({ build, job, stop }: Task): Promise<Reply> {
  const controller = new AbortController();
  const watch = setInterval(() => Atomics.load(stop, 0) && controller.abort(), STOP_POLL_MILLISECONDS);
  try {
    return { row: await runJob(build, job, { signal: controller.signal }) };
  } catch (thrown) {
    const { code, message } = toEspalierError(thrown);
    return { code, message };
  } finally {
    clearInterval(watch);
  }
}

export function localExecutor(workers: number, signal: AbortSignal): Executor {
  const stop = new Int32Array(new SharedArrayBuffer(4));
  signal.addEventListener('abort', () => Atomics.store(stop, 0, 1));
  const pool = new Piscina({
    filename: __filename,
    name: 'work',
    minThreads: 0,
    maxThreads: workers,
    idleTimeout: Number.POSITIVE_INFINITY,
    atomics: 'disabled',
    recordTiming: false,
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MEGABYTES },
  }).on('error', () => {});
  return {
    // One more each, so that a worker's next job is ready when it is.
    concurrency: 2 * workers,
    async run(build, job) {
      const reply: Reply = await pool.run({ build, job, stop });
      if ('row' in reply) return reply.row;
      throw new EspalierError(reply.code, reply.message);
    },
    close: () => pool.destroy(),
  };
}
