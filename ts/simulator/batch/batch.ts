import { setMaxListeners } from 'node:events';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { threadsFor } from '../../support/budget';
import { invalidOption } from '../../support/checks';
import { abortedError, throwIfAborted } from '../../support/errors';
import { hashFile, hashOf } from '../../support/file-hash';
import { refuseOverwrite } from '../../support/files';
import { callback, count, either, kind, path, positive, record, text } from '../../support/kinds';
import { flag, type OptionsOf, option, required } from '../../support/options';
import { LONG_WORK, type LongWork } from '../../support/progress';
import { Builds, type JobDesign } from './builds';
import { JobFiles } from './job-files';
import { folderName, JobList, type JobSource, type NamedJob } from './jobs';
import { type Finished, Journal } from './journal';
import { contentOf, from, inputsOf, placesOf, withPaths } from './paths';
import { type BatchRow, type Outcome, rowOfFailure, wasStopped } from './row';
import { Snapshot } from './snapshot';

export const DEFAULT_TIMEOUT_SECONDS = 600;
const DEFAULT_MEMORY_MEGABYTES = 4096;

export const jobList = kind<Exclude<JobSource, string>>(
  'a list of jobs',
  (value) => typeof value === 'object' && (Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value)),
);
jobList.keep = (jobs) => (Array.isArray(jobs) ? jobs.map(copyOfJob) : jobs);

function copyOfJob<T>(job: T): T {
  if (!record.accepts(job)) return job;
  return Object.fromEntries(
    Object.entries(job).map(([name, value]) => [name, Array.isArray(value) ? [...value] : value]),
  ) as T;
}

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
  /** Jobs for which `sim` would exit 0, and that did not run out of time. */
  done: number;
  failed: number;
  /** Jobs that an earlier, interrupted run had finished. */
  resumed: number;
  output: string;
}

export interface Executor {
  concurrency: number;
  /** The job's paths are absolute. */
  run(design: JobDesign, job: NamedJob): Promise<Outcome>;
  close(): Promise<void>;
}

/** Where a batch stands. */
interface Setting {
  /** The working directory at the time of the call. */
  home: string;
  /** The folder with a folder for each job, as rows name it. */
  outputs: string;
  snapshot: Snapshot;
}

async function executorFor(
  { redis, workers }: BatchOptions,
  { home, snapshot }: Setting,
  work: Required<LongWork>,
): Promise<Executor> {
  if (redis === undefined)
    return (require('./local') as typeof import('./local')).localExecutor(threadsFor(workers), home, work.signal);
  return (require('./remote') as typeof import('./remote')).remoteExecutor(redis, home, snapshot.root, work);
}

async function runAll(jobs: JobList, journal: Journal, options: BatchOptions, setting: Setting): Promise<BatchSummary> {
  const { home, outputs, snapshot } = setting;
  const { signal, timeout = DEFAULT_TIMEOUT_SECONDS, memoryLimit = DEFAULT_MEMORY_MEGABYTES } = options;
  const { onProgress = () => {} } = options;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  setMaxListeners(0, stop.signal);
  const executor = await executorFor(options, setting, { signal: stop.signal, onProgress });
  const builds = new Builds(stop.signal, snapshot);
  const summary: BatchSummary = { done: 0, failed: 0, resumed: 0, output: options.output };

  /** Gives what to add to the journal, or the row that it has already. */
  const settle = async (index: number, job: NamedJob): Promise<Finished | BatchRow> => {
    const files = new JobFiles(job, from(home, options.output), from(home, join(outputs, folderName(job.id))));
    const contentAsked = async (asked: string[]): Promise<string> =>
      hashOf(await Promise.all(placesOf(asked, job, home).map((path) => hashFile(path).catch(() => null))));
    let inputs: string[] | undefined;
    try {
      const design = await builds.of(job, { home });
      inputs = inputsOf(job, design.build, home);
      const stamp = hashOf([job, design.key, await contentOf(inputs)]);
      const earlier = await journal.resume(index, job.id, stamp);
      const readsHold = !earlier?.reads || earlier.reads.content === (await contentAsked(earlier.reads.asked));
      if (earlier && readsHold && (await files.areWhole(earlier.outputs ?? []))) return earlier.row;
      await files.removeEarlier(inputs);
      const { row, asked, written } = await executor.run(design, job);
      const reads = asked.length > 0 ? { asked, content: await contentAsked(asked) } : undefined;
      return { stamp: wasStopped(row) ? '' : stamp, row, reads, outputs: await files.note(design.build, written) };
    } catch (error) {
      const row = rowOfFailure(job, error);
      if (!inputs) await files.removeEarlier([]);
      // What failed before it ran costs nothing to try again.
      return { stamp: '', row };
    }
  };

  const finish = async (index: number, job: NamedJob): Promise<BatchRow> => {
    const settled = await settle(
      index,
      withPaths(job, (path) => from(home, path)),
    );
    if (!('row' in settled)) {
      summary.resumed++;
      return settled;
    }
    // Whoever stops the batch may have signalled its jobs too, and their end is no result.
    throwIfAborted(stop.signal);
    const message = settled.row.message?.replaceAll(snapshot.root, '').replaceAll(home === '/' ? '\0' : `${home}/`, '');
    const row = { ...settled.row, message, outputDir: job.outputDir };
    await journal.add(index, { ...settled, row });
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

/** Rows name their folders after `typedOutput`, which may be relative. */
export async function runBatch(options: BatchOptions, typedOutput = options.output): Promise<BatchSummary> {
  const { output, signal } = options;
  const place = { home: process.cwd(), outputs: `${typedOutput.replace(/\.arrow$/, '')}_output` };
  if (typeof options.jobs === 'string') await refuseOverwrite(output, [options.jobs]);
  if ((await stat(output).catch(() => undefined))?.isDirectory())
    throw invalidOption(`${output}: is a folder, not a file`);
  const jobs = await JobList.read(options.jobs, place, signal);
  const snapshot = await Snapshot.begin();
  let journal: Journal | undefined;
  let isWritten = false;
  try {
    journal = await Journal.open(`${output}.journal`, jobs.length);
    const summary = await runAll(jobs, journal, options, { ...place, snapshot });
    await (require('./table') as typeof import('./table')).writeTable(output, journal.rows(), signal);
    isWritten = true;
    return summary;
  } finally {
    await Promise.all([jobs.close(), snapshot.remove(), journal?.close({ isNeeded: !isWritten })]);
  }
}
