import { setMaxListeners } from 'node:events';
import { stat } from 'node:fs/promises';
import { threadsFor } from '../../support/budget';
import { invalidOption } from '../../support/checks';
import { abortedError, throwIfAborted } from '../../support/errors';
import { refuseOverwrite } from '../../support/files';
import { callback, count, either, kind, path, positive, text } from '../../support/kinds';
import { flag, type OptionsOf, option, required } from '../../support/options';
import { LONG_WORK, type LongWork } from '../../support/progress';
import type { Build } from '../project/build';
import { Builds, stampOf } from './builds';
import { JobList, type JobSource, type NamedJob } from './jobs';
import { Journal } from './journal';
import { type BatchRow, rowOfFailure, wasStopped } from './row';

const DEFAULT_TIMEOUT_SECONDS = 600;
const DEFAULT_MEMORY_MEGABYTES = 4096;

const jobList = kind<Exclude<JobSource, string>>(
  'a list of jobs',
  (value) => typeof value === 'object' && (Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value)),
);
jobList.keep = (jobs) => (Array.isArray(jobs) ? jobs.slice() : jobs);

export const BATCH_OPTIONS = {
  jobs: required(
    option(either(path, jobList), "a job on each line: {id, graph, ...}, with sim's options in camel case"),
  ),
  output: required(flag(path, '-o <F.arrow>', 'the table, with a row for each job')),
  workers: flag(count, '<n>', 'jobs at a time on this machine', 'one for each core'),
  redis: flag(text, '<url>', 'send the jobs to "espalier worker" processes through this Redis'),
  timeout: flag(positive, '<seconds>', 'seconds, for jobs that set none', DEFAULT_TIMEOUT_SECONDS),
  memoryLimit: flag(positive, '<MB>', 'megabytes, for jobs that set none', DEFAULT_MEMORY_MEGABYTES),
  onRow: option(callback<(row: BatchRow) => void>(), 'is called as each job ends'),
  ...LONG_WORK,
};

export type BatchOptions = OptionsOf<typeof BATCH_OPTIONS>;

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

export async function runBatch(options: BatchOptions): Promise<BatchSummary> {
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
