// Runs jobs that carry measured figures, and fits a device file to them. A job is compiled once: the build cache keeps
// its form, so each further try only schedules and runs it.
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { threadsFor, withCore } from '../../support/budget';
import { invalidOption } from '../../support/checks';
import { EspalierError, toEspalierError } from '../../support/errors';
import { readText, refuseOverwrite, writeAtomically } from '../../support/files';
import { count, either, path } from '../../support/kinds';
import { callNative } from '../../support/native';
import { flag, type OptionsOf, option, readOptions, required } from '../../support/options';
import { LONG_WORK } from '../../support/progress';
import { DEFAULT_TIMEOUT_SECONDS, jobList } from '../batch/batch';
import { JOB_OPTIONS, located } from '../batch/jobs';
import { build } from '../project/build';
import { DEFAULT_DEVICE } from '../project/options';
import { run } from '../project/run';
import { FITTED, type Figures, figureAt, fitFigures, withFigures } from './fit';
import { type Comparison, checkMeasured, compare, type Measured, measuredKind, needsTimeStamps } from './measured';

const MEASURED_JOB = {
  ...JOB_OPTIONS,
  measured: required(option(measuredKind, 'what the vendor tools or a board gave')),
};

export type MeasuredJob = OptionsOf<typeof MEASURED_JOB>;

export const CALIBRATE_OPTIONS = {
  jobs: required(option(either(path, jobList), 'a batch job on each line, with a "measured" figure')),
  output: flag(path, '-o <DEVICE.json>', 'fit a device file to the jobs, for --device-file'),
  workers: flag(count, '<n>', 'jobs at a time', 'one for each core'),
  ...LONG_WORK,
};

export type CalibrateOptions = Omit<OptionsOf<typeof CALIBRATE_OPTIONS>, 'jobs'> & {
  jobs: string | Iterable<MeasuredJob> | AsyncIterable<MeasuredJob>;
};

export interface ErrorSummary {
  figures: number;
  /** Of the errors without their signs, as is the next. */
  medianError: number;
  worstError: number;
  /** Shares of the figures. */
  within10Percent: number;
  within30Percent: number;
  inRange: number;
}

export interface Calibration {
  summary: ErrorSummary;
  jobs: (Comparison & { id: string })[];
  /** The jobs that gave no figure. */
  failures: { id: string; message: string }[];
  /** With `output`: the same under the fitted device, on the same jobs, and what was changed. */
  fitted?: { summary: ErrorSummary; jobs: Calibration['jobs']; changes: Record<string, { from: number; to: number }> };
  output?: string;
}

type Job = Omit<MeasuredJob, 'id' | 'measured'> & { id: string; measured: Measured };
type Outcome = Pick<Calibration, 'jobs' | 'failures'>;

export async function runCalibration(options: CalibrateOptions): Promise<Calibration> {
  const { output } = options;
  const home = process.cwd();
  const jobs = await readJobs(options.jobs);
  const fitting = output === undefined ? undefined : await startOfFit(jobs, output, options.jobs);
  const scratch = await mkdtemp(join(tmpdir(), 'espalier-calibrate-'));
  try {
    const first = await runAll(jobs, { ...options, scratch, home, stage: 'running jobs' });
    const result = { summary: summaryOf(first.jobs), ...first };
    if (!fitting || output === undefined || first.jobs.length === 0) return result;
    const usable = jobs.filter(({ id }) => !first.failures.some((failure) => failure.id === id));
    const deviceFile = join(scratch, 'device.json');
    const under = async (changed: Figures): Promise<Outcome> => {
      await writeFile(deviceFile, JSON.stringify(withFigures(fitting.base, changed)));
      const stage = `fitting ${Object.keys(changed).at(-1) ?? ''}`;
      return runAll(
        usable.map((job) => ({ ...job, deviceFile })),
        { ...options, scratch, home, stage },
      );
    };
    const changed = await fitFigures(fitting.figures, async (changed) => lossOf(await under(changed)));
    const after = (await under(changed)).jobs;
    await writeAtomically(output, `${JSON.stringify(withFigures(fitting.base, changed), null, 2)}\n`);
    const changes = Object.entries(changed).map(([name, to]) => [name, { from: fitting.figures[name], to }]);
    return {
      ...result,
      fitted: { summary: summaryOf(after), jobs: after, changes: Object.fromEntries(changes) },
      output,
    };
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

async function readJobs(source: CalibrateOptions['jobs']): Promise<Job[]> {
  const jobs: Job[] = [];
  for await (const [value, place] of located(source)) {
    try {
      const { id = jobs.length + 1, measured: given, ...job } = readOptions(MEASURED_JOB, value);
      const measured = typeof given === 'number' ? { cycles: given } : given;
      checkMeasured(measured);
      if (job.mode === 'functional') throw invalidOption('a functional run has no time to compare');
      if (jobs.some((other) => other.id === String(id))) throw invalidOption(`an earlier job has the id "${id}" too`);
      jobs.push({ ...job, id: String(id), measured });
    } catch (error) {
      throw new EspalierError('INVALID_INPUT', `${place}: ${toEspalierError(error).message}`);
    }
  }
  if (jobs.length === 0)
    throw new EspalierError('INVALID_INPUT', `${typeof source === 'string' ? source : 'jobs'}: has no job`);
  return jobs;
}

/** The device file that the jobs share, if they have one, and the figures that they start from. */
async function startOfFit(jobs: Job[], output: string, source: unknown): Promise<{ base: object; figures: Figures }> {
  const { device = DEFAULT_DEVICE, deviceFile } = jobs[0] as Job;
  const other = jobs.find((job) => (job.device ?? DEFAULT_DEVICE) !== device || job.deviceFile !== deviceFile);
  if (other)
    throw invalidOption(
      `a device file is for one device, but job ${other.id} has another device or deviceFile than the first`,
    );
  await refuseOverwrite(output, [typeof source === 'string' ? source : undefined]);
  const text = deviceFile === undefined ? undefined : await readText(deviceFile);
  const all = callNative((native) => native.deviceFigures(device, text));
  return {
    base: JSON.parse(text ?? '{}'),
    figures: Object.fromEntries(FITTED.map((name) => [name, figureAt(all, name)])),
  };
}

async function runAll(
  jobs: Job[],
  work: CalibrateOptions & Record<'scratch' | 'home' | 'stage', string>,
): Promise<Outcome> {
  const { signal, scratch, home, stage } = work;
  const outcomes: Outcome[] = [];
  const [pending, among] = [jobs.entries(), threadsFor(work.workers)];
  let done = 0;
  const take = async (): Promise<void> => {
    for (const [index, { id, measured, ...job }] of pending) {
      const settings = { timeout: DEFAULT_TIMEOUT_SECONDS, ...job, home, cwd: home, signal, onOutput: () => {} };
      const where = { outputDir: join(scratch, String(index)), graphLatency: needsTimeStamps(measured) };
      outcomes[index] = await withCore({ signal, among }, async () => {
        const built = await build(settings);
        const result = await run(built, { ...settings, ...where });
        if (!['finished', 'starved'].includes(result.status))
          throw invalidOption(`${result.status}: ${result.message}`);
        return { jobs: (await compare(measured, built, result)).map((figure) => ({ id, ...figure })), failures: [] };
      }).catch((error) => {
        if (signal?.aborted) throw error;
        return { jobs: [], failures: [{ id, message: toEspalierError(error).message }] };
      });
      work.onProgress?.({ stage, done: ++done, total: jobs.length });
    }
  };
  const ends = await Promise.allSettled(Array.from({ length: among }, take));
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
  return { jobs: outcomes.flatMap((it) => it.jobs), failures: outcomes.flatMap((it) => it.failures) };
}

/** Twice too slow counts as much as twice too fast. */
function lossOf({ jobs, failures }: Outcome): number {
  return failures.length > 0
    ? Infinity
    : jobs.reduce((sum, { error }) => sum + Math.abs(Math.log1p(error)), 0) / jobs.length;
}

function summaryOf(figures: Comparison[]): ErrorSummary {
  const errors = figures.map(({ error }) => Math.abs(error)).sort((one, other) => one - other);
  const share = (count: number): number => count / Math.max(figures.length, 1);
  const middle = (errors.length - 1) / 2;
  return {
    figures: figures.length,
    medianError: ((errors[Math.floor(middle)] ?? 0) + (errors[Math.ceil(middle)] ?? 0)) / 2,
    worstError: errors.at(-1) ?? 0,
    within10Percent: share(errors.filter((error) => error <= 0.1).length),
    within30Percent: share(errors.filter((error) => error <= 0.3).length),
    inRange: share(figures.filter(({ measured, range }) => range[0] <= measured && measured <= range[1]).length),
  };
}
