import { setMaxListeners } from 'node:events';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import type { Build } from '../adf/build';
import { EspalierError, throwIfAborted } from '../support/errors';
import { refuseOverwrite } from '../support/files';
import type { LongWork } from '../support/progress';
import { checkType } from '../trace/options';
import { Builds, stampOf } from './builds';
import { type JobSource, type NamedJob, readJobs } from './jobs';
import { Journal } from './journal';
import { type BatchRow, rowOfFailure } from './row';

export const DEFAULT_TIMEOUT_SECONDS = 600;
export const DEFAULT_MEMORY_MEGABYTES = 4096;

export interface BatchOptions extends LongWork {
  /** The jobs, or the path of a file with one as JSON on each line. */
  jobs: JobSource;
  /** The Arrow file to write. */
  output: string;
  /** Jobs at a time on this machine. Defaults to the number of cores. */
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

/** Reads the whole list before any job runs, so that a fault in it shows at once. */
async function checkedIds(jobs: AsyncIterable<[NamedJob, string]>): Promise<Set<string>> {
  const [ids, folders] = [new Set<string>(), new Set<string>()];
  for await (const [{ id, outputDir }, place] of jobs) {
    if (ids.size === ids.add(id).size)
      throw new EspalierError('INVALID_INPUT', `${place}: an earlier job has the id "${id}" too`);
    if (typeof outputDir === 'string' && folders.size === folders.add(resolve(outputDir)).size) {
      throw new EspalierError('INVALID_INPUT', `${place}: an earlier job writes to ${outputDir} too`);
    }
  }
  return ids;
}

async function executorFor(
  { redis, workers = availableParallelism() }: BatchOptions,
  signal: AbortSignal,
): Promise<Executor> {
  if (redis !== undefined) return (require('./remote') as typeof import('./remote')).remoteExecutor(redis, signal);
  if (!Number.isInteger(workers) || workers < 1)
    throw new EspalierError('INVALID_ARGUMENT', 'workers must be a whole number above 0');
  return (require('./local') as typeof import('./local')).localExecutor(workers, signal);
}

async function runAll(
  jobs: AsyncIterable<[NamedJob, string]>,
  total: number,
  journal: Journal,
  options: BatchOptions,
): Promise<BatchSummary> {
  const { signal, timeout = DEFAULT_TIMEOUT_SECONDS, memoryLimit = DEFAULT_MEMORY_MEGABYTES } = options;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  setMaxListeners(0, stop.signal);
  const executor = await executorFor(options, stop.signal);
  const builds = new Builds(stop.signal);
  const summary: BatchSummary = { done: 0, failed: 0, resumed: 0, output: options.output };

  const finish = async (job: NamedJob): Promise<void> => {
    let [stamp, row]: [string, BatchRow | undefined] = ['', undefined];
    try {
      const build = await builds.of(job);
      stamp = await stampOf(job, build);
      if (journal.finished.get(job.id)?.stamp !== stamp) row = await executor.run(build, job);
    } catch (error) {
      row = rowOfFailure(job, error);
    }
    // A Ctrl-C reaches the children too, and their end is no result.
    throwIfAborted(stop.signal);
    if (row) await journal.add(stamp, row);
    else summary.resumed++;
    summary[journal.finished.get(job.id)?.failed ? 'failed' : 'done']++;
    if (row) options.onRow?.(row);
    options.onProgress?.({ stage: 'simulating', done: summary.done + summary.failed, total });
  };

  const failures: unknown[] = [];
  const lane = async (): Promise<void> => {
    try {
      for await (const [job] of jobs) {
        throwIfAborted(signal);
        await finish({ timeout, memoryLimit, ...job });
      }
    } catch (error) {
      failures.push(error);
      abort();
    }
  };
  signal?.addEventListener('abort', abort);
  await Promise.all(Array.from({ length: Math.min(executor.concurrency, total) }, lane));
  signal?.removeEventListener('abort', abort);
  await executor.close();
  if (failures.length > 0) throw failures[0];
  return summary;
}

export async function runBatch(options: BatchOptions): Promise<BatchSummary> {
  const { output } = options;
  checkType('output', output ?? '', 'path');
  if (typeof options.jobs !== 'string' && typeof options.jobs?.[Symbol.iterator] !== 'function') {
    throw new EspalierError('INVALID_ARGUMENT', 'jobs must be a list of jobs, or the path of a file of them');
  }
  const source = typeof options.jobs === 'string' ? options.jobs : [...options.jobs];
  if (typeof source === 'string') await refuseOverwrite(output, [source]);
  const outputs = `${output.replace(/\.arrow$/, '')}_output`;
  const ids = await checkedIds(readJobs(source, outputs));
  const journal = await Journal.open(`${output}.journal`);
  let isWritten = false;
  try {
    const summary = await runAll(readJobs(source, outputs), ids.size, journal, options);
    const rows = async function* (): AsyncGenerator<BatchRow> {
      for (const id of ids) yield journal.rowOf(id);
    };
    await (require('./table') as typeof import('./table')).writeTable(output, rows());
    isWritten = true;
    return summary;
  } finally {
    await journal.close({ remove: isWritten || journal.finished.size === 0 });
  }
}
