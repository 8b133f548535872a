// One budget of cores for all calls, workers and threads of a process. crates/binding/src/budget.rs keeps the count.
import { availableParallelism } from 'node:os';
import { abortedError, throwIfAborted } from './errors';
import { whole } from './kinds';
import { type Addon, callNative, runNative } from './native';
import { type OptionsOf, option, readOptions } from './options';
import type { LongWork } from './progress';

const MOST = 2 ** 31;

export const BUDGET_OPTIONS = {
  threads: option(whole(1, MOST - 1), 'heavy calls at a time, and the threads that they share', 'every core'),
  maxQueued: option(whole(0, MOST - 1), 'calls that may wait for a core; one more is refused with QUEUE_FULL', 4096),
};

export type Budget = Required<OptionsOf<typeof BUDGET_OPTIONS>>;

export interface BudgetUsage extends Budget {
  running: number;
  queued: number;
}

/** Holds for the whole process, its worker threads included. Work that is already running goes on. */
export function setBudget(budget: Partial<Budget>): void {
  const { threads, maxQueued } = readOptions(BUDGET_OPTIONS, budget ?? {});
  callNative((native) => native.setBudget(threads, maxQueued));
}

export function getBudget(): BudgetUsage {
  const { threads, ...rest } = callNative((native) => native.setBudget());
  return { threads: threads ?? availableParallelism(), ...rest };
}

/** The threads or workers that a call gets. It may ask for more than the cores, but not for more than a set budget. */
export function threadsFor(asked?: number): number {
  const { threads } = callNative((native) => native.setBudget());
  return Math.min(asked ?? threads ?? availableParallelism(), threads ?? MOST);
}

export interface Claim {
  signal?: AbortSignal;
  /** The workers of the call that this is one step of. A step waits its turn, however long the queue. */
  among?: number;
  /** It runs on the shared tensor threads, which are as many as the cores that all other work leaves. */
  isPooled?: boolean;
}

let cores: number | undefined;

/**
 * Runs `work` once a core is free. It must not wait for anything else that needs one, such as a user's function,
 * unless it has first given its own back with `leave`.
 */
export async function withCore<T>(
  { signal, among, isPooled = false }: Claim,
  work: (leave: () => void) => Promise<T>,
): Promise<T> {
  throwIfAborted(signal);
  cores ??= availableParallelism();
  const allowance = Math.min(Math.max(cores, among ?? 0), MOST);
  const turn = callNative((native) => new native.NativeTurn());
  const leave = (): void => turn.leave();
  try {
    const waiting = callNative(() => turn.take(allowance, among === undefined, isPooled));
    if (waiting) {
      signal?.addEventListener('abort', leave);
      await waiting;
      signal?.removeEventListener('abort', leave);
      if (signal?.aborted) throw abortedError(signal);
    }
    return await work(leave);
  } finally {
    leave();
  }
}

/** `runNative` for tensor work that calls none of the user's code. */
export function runHeavy<T>(
  work: LongWork & { threads?: number },
  start: (native: typeof Addon, job: Addon.NativeJob) => Promise<T>,
): Promise<T> {
  return withCore({ signal: work.signal, isPooled: work.threads !== 1 }, () => runNative(work, start));
}
