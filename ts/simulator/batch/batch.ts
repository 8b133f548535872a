import { setMaxListeners } from 'node:events';
import { stat } from 'node:fs/promises';
import { threadsFor } from '../../support/budget';
import { checkType, invalidOption } from '../../support/checks';
import { abortedError, throwIfAborted } from '../../support/errors';
import { refuseOverwrite } from '../../support/files';
import type { LongWork } from '../../support/progress';
import type { Build } from '../project/build';
import { Builds, stampOf } from './builds';
import { JobList, type JobSource, type NamedJob } from './jobs';
import { Journal } from './journal';
import { type BatchRow, rowOfFailure, wasStopped } from './row';

export const DEFAULT_TIMEOUT_SECONDS = 600;
export const DEFAULT_MEMORY_MEGABYTES = 4096;

export interface BatchOptions extends LongWork {
  /** The jobs, or the path of a file with one as JSON on each line. */
  jobs: JobSource;
  /** The Arrow file to write. */
  output: string;
  /** Jobs at a time on this machine. Defaults to the whole budget. */
  workers?: number;
  /** Sends the jobs to `espalier worker` processes instead. */
  redis?: string;
  /** Seconds, for jobs that set none. */
  timeout?: number;
  /** Megabytes, for jobs that set none. */
  memoryLimit?: number;
  /** Called as each job ends. */
  onRow?: (row: BatchRow) => void;
}

export interface BatchSummary {
  /** Jobs for which `sim` would exit 0. */
  done: number;
  failed: number;
  /** Jobs that an earlier, interrupted run had finished. */
  resumed: number;
  output: string;
}

export interface Executor {
  concurrency: number;
  run(build: Build, job: NamedJob): Promise<BatchRow>;
  close(): Promise<void>;
}

async function executorFor({ redis, workers }: BatchOptions, work: Required<LongWork>): Promise<Executor> {
  if (redis !== undefined) return (require('./remote') as typeof import('./remote')).remoteExecutor(redis, work);
  return (require('./local') as typeof import('./local')).localExecutor(threadsFor(workers), work.signal);
}

async function runAll(jobs: JobList, journal: Journal, options: BatchOptions): Promise<BatchSummary> {
  const { signal, timeout = DEFAULT_TIMEOUT_SECONDS, memoryLimit = DEFAULT_MEMORY_MEGABYTES } = options;
  const { onProgress = () => {} } = options;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  setMaxListeners(0, stop.signal);
  const executor = await executorFor(options, { signal: stop.signal, onProgress });
  const builds = new Builds(stop.signal);
  const summary: BatchSummary = { done: 0, failed: 0, resumed: 0, output: options.output };

  const finish = async (index: number, job: NamedJob): Promise<{ failed: boolean }> => {
    let [stamp, row]: [string, BatchRow?] = [''];
    try {
      const build = await builds.of(job);
      stamp = await stampOf(job, build);
      const earlier = journal.resume(index, job.id, stamp);
      if (earlier) {
        summary.resumed++;
        return earlier;
      }
      row = await executor.run(build, job);
    } catch (error) {
      // What failed before it ran costs nothing to try again.
      [stamp, row] = ['', rowOfFailure(job, error)];
    }
    // Whoever stops the batch may have signalled its jobs too, and their end is no result.
    throwIfAborted(stop.signal);
    await journal.add(index, wasStopped(row) ? '' : stamp, row);
    options.onRow?.(row);
    return row;
  };

  const pending = jobs.entries();
  const failures: unknown[] = [];
  const lane = async (): Promise<void> => {
    try {
      for await (const [index, job] of pending) {
        throwIfAborted(signal);
        const { failed } = await finish(index, { timeout, memoryLimit, ...job });
        summary[failed ? 'failed' : 'done']++;
        onProgress({ stage: 'simulating', done: summary.done + summary.failed, total: jobs.length });
      }
    } catch (error) {
      failures.push(signal?.aborted ? abortedError(signal) : error);
      abort();
    }
  };
  signal?.addEventListener('abort', abort);
  await Promise.all(Array.from({ length: Math.min(executor.concurrency, jobs.length) }, lane));
  signal?.removeEventListener('abort', abort);
  await executor.close();
  if (failures.length > 0) throw failures[0];
  return summary;
}

const OPTION_TYPES: Record<keyof BatchOptions, string | undefined> = {
  jobs: undefined,
  output: 'path',
  workers: 'whole number',
  redis: 'string',
  timeout: 'number',
  memoryLimit: 'number',
  onRow: 'function',
  onProgress: 'function',
  signal: 'object',
};

function checkOptions(options: BatchOptions): void {
  checkType('output', options?.output, 'path');
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(OPTION_TYPES, name)) {
      throw invalidOption(`there is no option "${name}"; there are ${Object.keys(OPTION_TYPES).join(', ')}`);
    }
    const type = OPTION_TYPES[name as keyof BatchOptions];
    if (type) checkType(name, value, type);
    if (typeof value === 'number' && !(value > 0 && value < Infinity)) throw invalidOption(`${name} must be above 0`);
  }
  const jobs = Object(options.jobs);
  if (!(Symbol.iterator in jobs || Symbol.asyncIterator in jobs)) {
    throw invalidOption('jobs must be a list of jobs, or the path of a file of them');
  }
}

export async function runBatch(options: BatchOptions): Promise<BatchSummary> {
  checkOptions(options);
  const { output, signal } = options;
  if (typeof options.jobs === 'string') await refuseOverwrite(output, [options.jobs]);
  if ((await stat(output).catch(() => undefined))?.isDirectory())
    throw invalidOption(`${output}: is a folder, not a file`);
  const jobs = await JobList.read(options.jobs, `${output.replace(/\.arrow$/, '')}_output`, signal);
  let journal: Journal | undefined;
  let isWritten = false;
  try {
    journal = await Journal.open(`${output}.journal`, jobs.length);
    const summary = await runAll(jobs, journal, options);
    await (require('./table') as typeof import('./table')).writeTable(output, journal.rows(), signal);
    isWritten = true;
    return summary;
  } finally {
    await Promise.all([jobs.close(), journal?.close({ isNeeded: !isWritten })]);
  }
}
