// Runs jobs on `espalier worker` processes: the sender's half and the worker's.
import { access, mkdir, mkdtemp, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { listOf } from '../adf/options';
import { QUEUED_JOBS, Sender } from '../queue/sender';
import type { Workplace } from '../queue/worker';
import { EspalierError } from '../support/errors';
import type { Executor } from './batch';
import { Builds, inputsOf } from './builds';
import type { NamedJob } from './jobs';
import { type BatchRow, rowOfFailure, runJob } from './row';

/** Options that name a file which a run writes outside its output folder. */
const WRITTEN = ['trace', 'vcd'] as const;

interface Order {
  job: NamedJob;
  cwd: string;
  /** Apart, so that jobs which differ only in their inputs share a build. */
  sources: string;
  inputs: string;
}

interface Answer {
  row: BatchRow;
  outputs: Partial<Record<'outputDir' | (typeof WRITTEN)[number], string>>;
}

export async function remoteExecutor(url: string, signal: AbortSignal): Promise<Executor> {
  const sender = await Sender.connect(url);
  return {
    concurrency: QUEUED_JOBS,
    async run(build, job) {
      if (job.system || job.host || build.ports.some(({ kind, file }) => kind === 'plio' && !file)) {
        throw new EspalierError(
          'UNSUPPORTED',
          'a job with a system, a host or a traffic generator cannot go to a remote worker',
        );
      }
      const sources = await sender.files.put([...build.sources, ...listOf(job.constraints), ...listOf(job.deviceFile)]);
      const order: Order = { job, cwd: process.cwd(), sources, inputs: await sender.files.put(inputsOf(job, build)) };
      const { row, outputs } = await sender.run<Answer>('simulation', order, signal);
      if (outputs.outputDir) await sender.files.copyOut(outputs.outputDir, job.outputDir);
      for (const option of WRITTEN)
        if (outputs[option]) await sender.files.copyOut(outputs[option], dirname(job[option] ?? ''));
      return row;
    },
    close: () => sender.close(),
  };
}

const buildsByWorker = new WeakMap<Workplace, Builds>();

export async function serve({ job, cwd, sources, inputs }: Order, workplace: Workplace): Promise<Answer> {
  const { files, signal } = workplace;
  const builds = buildsByWorker.get(workplace) ?? new Builds(signal);
  buildsByWorker.set(workplace, builds);
  const sourceRoot = await workplace.checkOut(sources);
  const runRoot = await mkdtemp(join(workplace.folder, 'run-'));
  const source = (path: string): string => join(sourceRoot, resolve(cwd, path));
  const data = (path: string): string => join(runRoot, resolve(cwd, path));
  const moved: NamedJob = {
    ...job,
    graph: source(job.graph),
    include: [...listOf(job.include), '.'].map(source),
    constraints: listOf(job.constraints).map(source),
    deviceFile: job.deviceFile && source(job.deviceFile),
    inputDir: data(job.inputDir ?? '.'),
    outputDir: data(job.outputDir),
    ...Object.fromEntries(WRITTEN.map((option) => [option, job[option] && data(job[option])])),
  };
  try {
    await Promise.all(
      [data('.'), moved.inputDir ?? '', moved.outputDir].map((folder) => mkdir(folder, { recursive: true })),
    );
    await files.copyOut(inputs, runRoot);
    const row = await builds
      .of(moved)
      .then((build) => runJob(build, moved, { signal, cwd: data('.') }))
      .catch((error) => rowOfFailure(job, error));
    const outputs: Answer['outputs'] = { outputDir: await files.put([moved.outputDir], moved.outputDir) };
    for (const option of WRITTEN) {
      const path = moved[option];
      if (
        path &&
        (await access(path).then(
          () => true,
          () => false,
        ))
      )
        outputs[option] = await files.put([path], dirname(path));
    }
    const message = row.message?.replaceAll(runRoot, '').replaceAll(sourceRoot, '');
    return { row: { ...row, message, outputDir: job.outputDir }, outputs };
  } finally {
    await rm(runRoot, { recursive: true, force: true });
  }
}
