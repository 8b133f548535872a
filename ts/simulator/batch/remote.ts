// Runs jobs on `espalier worker` processes: the sender's half and the worker's.
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { QUEUED_JOBS, Sender } from '../../queue/sender';
import type { Workplace } from '../../queue/worker';
import { withCore } from '../../support/budget';
import { listOf } from '../../support/checks';
import { EspalierError } from '../../support/errors';
import { exists } from '../../support/files';
import type { LongWork } from '../../support/progress';
import { waitsForOthers } from '../project/run';
import type { Executor } from './batch';
import { Builds, inputsOf } from './builds';
import { type NamedJob, WRITTEN_FILES } from './jobs';
import { type BatchRow, rowOfFailure, runJob } from './row';

interface Order {
  job: NamedJob;
  cwd: string;
  /** Apart, so that jobs which differ only in their inputs share a build. */
  sources: string;
  inputs: string;
}

interface Answer {
  row: BatchRow;
  outputs: Partial<Record<'outputDir' | (typeof WRITTEN_FILES)[number], string>>;
}

export async function remoteExecutor(url: string, { signal, onProgress }: Required<LongWork>): Promise<Executor> {
  const sender = await Sender.connect(url, { signal, onProgress });
  return {
    concurrency: QUEUED_JOBS,
    async run(build, job) {
      if (waitsForOthers(job, build)) {
        throw new EspalierError(
          'UNSUPPORTED',
          'a job with a system, a host or a traffic generator cannot go to a remote worker',
        );
      }
      const sources = await sender.files.put([...build.sources, ...listOf(job.constraints), ...listOf(job.deviceFile)]);
      // The run itself reports a missing input, as it does here.
      const inputs = await Promise.all(inputsOf(job, build).map(async (path) => ((await exists(path)) ? [path] : [])));
      const order: Order = { job, cwd: process.cwd(), sources, inputs: await sender.files.put(inputs.flat()) };
      const { row, outputs } = await sender.run<Answer>('simulation', order, signal);
      if (outputs.outputDir) await sender.files.copyOut(outputs.outputDir, job.outputDir);
      for (const option of WRITTEN_FILES)
        if (outputs[option]) await sender.files.copyOut(outputs[option], dirname(job[option] ?? ''));
      return row;
    },
    close: () => sender.close(),
  };
}

const buildsByWorker = new WeakMap<Workplace, Builds>();

export async function serve(
  { job, cwd, sources, inputs }: Order,
  workplace: Workplace,
  signal: AbortSignal,
): Promise<Answer> {
  const { files, among } = workplace;
  const builds = buildsByWorker.get(workplace) ?? new Builds(workplace.signal);
  buildsByWorker.set(workplace, builds);
  const sourceRoot = await workplace.checkOut(sources);
  const runRoot = await mkdtemp(join(workplace.folder, 'run-'));
  const source = (path: string): string => join(sourceRoot, resolve(cwd, path));
  const data = (path: string): string => join(runRoot, resolve(cwd, path));
  const moved: NamedJob = {
    ...job,
    graph: source(job.graph),
    include: listOf(job.include).map(source),
    constraints: listOf(job.constraints).map(source),
    deviceFile: job.deviceFile && source(job.deviceFile),
    inputDir: data(job.inputDir ?? '.'),
    outputDir: data(job.outputDir),
    ...Object.fromEntries(WRITTEN_FILES.map((option) => [option, job[option] && data(job[option])])),
  };
  try {
    await Promise.all(
      [data('.'), moved.inputDir ?? '', moved.outputDir].map((folder) => mkdir(folder, { recursive: true })),
    );
    await files.copyOut(inputs, runRoot);
    const row = await builds
      .of(moved, source('.'))
      .then((build) => withCore({ signal, among }, () => runJob(build, moved, { signal, cwd: data('.') })))
      .catch((error) => rowOfFailure(job, error));
    const outputs: Answer['outputs'] = {
      outputDir: await files.put([moved.outputDir], { base: moved.outputDir, isBrief: true }),
    };
    for (const option of WRITTEN_FILES) {
      const path = moved[option];
      if (path && (await exists(path)))
        outputs[option] = await files.put([path], { base: dirname(path), isBrief: true });
    }
    const asSent = (text?: string): string | undefined =>
      [`${data('.')}/`, runRoot, sourceRoot].reduce((rest, ours) => rest?.replaceAll(ours, ''), text);
    return {
      row: { ...row, message: asSent(row.message), printed: asSent(row.printed), outputDir: job.outputDir },
      outputs,
    };
  } finally {
    await rm(runRoot, { recursive: true, force: true });
  }
}
