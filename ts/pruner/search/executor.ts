import { setMaxListeners } from 'node:events';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Piscina } from 'piscina';
import { threadsFor, withCore } from '../../support/budget';
import { EspalierError, throwIfAborted } from '../../support/errors';
import { addressSpaceLeft } from '../data/address-space';
import { type Measure, resourcesOf } from '../data/dataset';
import type { Study } from './study';
import { performTask, type Task, userCallsOf } from './tasks';
import type { Reply } from './worker';

/** The addon spreads each task over all threads, so a few at once are enough to leave none idle. */
const DEFAULT_BUILT_IN_WORKERS = 4;
const IDLE_MILLISECONDS = 2000;
/** V8 reserves up to this much for a worker's code and heap, and aborts where it cannot. */
const WORKER_ADDRESS_SPACE = 2 ** 30;

/** Somewhere to run a study's tasks. */
export interface Executor {
  readonly concurrency: number;
  run(task: Task): Promise<Measure[]>;
  close?(): Promise<void>;
}

/**
 * Built-in tasks hold a core while they wait for a worker, and the user's functions hold a worker while they wait for a
 * core. In one pool, they would wait for each other.
 */
const pools: { builtIn?: Piscina; user?: Piscina } = {};

/** A pool for all calls. Its workers start on demand, end when idle, and never keep the process alive. */
function sharedPool(kind: keyof typeof pools): Piscina {
  const piscina: typeof import('piscina') = require('piscina');
  pools[kind] ??= new piscina.Piscina({
    filename: join(__dirname, 'worker.js'),
    name: 'work',
    minThreads: 0,
    maxThreads: availableParallelism(),
    idleTimeout: IDLE_MILLISECONDS,
    atomics: 'disabled',
    recordTiming: false,
  })
    // A worker that fails between tasks is replaced; without a listener it would end the caller's process.
    .on('error', () => {});
  return pools[kind];
}

async function executorFor(study: Study, example: Task, stop: AbortSignal): Promise<Executor> {
  const { redis } = study.options;
  if (redis !== undefined) return (await import('./remote.js')).remoteExecutor(study, redis, example, stop);
  const calls = userCallsOf(example);
  const { threads } = resourcesOf(study.options);
  const workers = threadsFor(
    study.options.workers ?? (calls.length > 0 ? threads : Math.min(threads, DEFAULT_BUILT_IN_WORKERS)),
  );
  // The user's function may call the library, and must then find a core free.
  const inTurn = (work: () => Promise<Measure[]>): Promise<Measure[]> =>
    calls.length > 0 ? work() : withCore({ signal: stop, among: workers, isPooled: true }, work);
  const lacksRoom = addressSpaceLeft() < workers * WORKER_ADDRESS_SPACE;
  if (workers === 1 || lacksRoom || calls.some(({ target }) => typeof target === 'function')) {
    return { concurrency: 1, run: (task) => inTurn(() => performTask({ study: study.native.id, task })) };
  }
  // The addon's work ends with the study's job. The user's code can only be ended with its worker.
  const signal = calls.length > 0 ? stop : undefined;
  const run = async (task: Task): Promise<Measure[]> => {
    const reply: Reply = await sharedPool(calls.length > 0 ? 'user' : 'builtIn')
      .run({ study: study.native.id, task }, { signal })
      .catch((cause: Error) => {
        throwIfAborted(stop);
        const code = cause.name === 'DataCloneError' ? 'INVALID_ARGUMENT' : 'RUN_FAILED';
        throw new EspalierError(code, `a task could not run in a worker: ${cause.message}`, { cause });
      });
    if ('measures' in reply) return reply.measures;
    throw new EspalierError(reply.code, reply.message);
  };
  return { concurrency: workers, run: (task) => inTurn(() => run(task)) };
}

/** Runs the tasks, and hands over each result as it arrives, one at a time. */
export async function runTasks(
  study: Study,
  stage: string,
  tasks: readonly Task[],
  onResult: (index: number, measures: Measure[]) => void | Promise<void>,
): Promise<void> {
  const [example] = tasks;
  if (!example) return;
  const { signal } = study.options;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  setMaxListeners(0, stop.signal);
  const executor = await executorFor(study, example, stop.signal);
  signal?.addEventListener('abort', abort);
  const pending = tasks.entries();
  let handedOver: Promise<void> = Promise.resolve();
  const drain = async (advance: () => void): Promise<void> => {
    for (const [index, task] of pending) {
      throwIfAborted(signal);
      const measures = await executor.run(task);
      throwIfAborted(stop.signal);
      handedOver = handedOver.then(() => onResult(index, measures));
      await handedOver;
      advance();
    }
  };
  try {
    await study.stage(stage, tasks.length, (advance) =>
      Promise.all(Array.from({ length: Math.min(executor.concurrency, tasks.length) }, () => drain(advance))),
    );
  } finally {
    abort();
    signal?.removeEventListener('abort', abort);
    await handedOver.catch(() => {});
    await executor.close?.();
  }
}
