// Runs jobs on `espalier worker` processes: the sender's half and the worker's.
import { mkdir, mkdtemp, realpath, rm } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { QUEUED_JOBS, Sender } from '../../queue/sender';
import type { Workplace } from '../../queue/worker';
import { withCore } from '../../support/budget';
import { listOf } from '../../support/checks';
import { EspalierError } from '../../support/errors';
import { statOrNothing } from '../../support/file-hash';
import { exists } from '../../support/files';
import { isWithin } from '../../support/mirror';
import type { LongWork } from '../../support/progress';
import { BUILD_OPTIONS } from '../project/options';
import { waitsForOthers } from '../project/run';
import { foldersFromEnvironment } from '../toolchain/compiler-facts';
import type { Executor } from './batch';
import { Builds, type JobDesign } from './builds';
import { type NamedJob, WRITTEN_FILES } from './jobs';
import { inputsOf, placesOf, withPaths } from './paths';
import { type Outcome, rowOfFailure, runJob } from './row';

/** A `main` that stops at the first missing file needs a round for each. */
const MOST_ROUNDS = 20;

/** Paths are the sender's, and absolute. */
interface Order {
  job: NamedJob;
  home: string;
  /** Apart, so that jobs which differ only in their inputs share a build. */
  sources: string;
  inputs: string;
  /** What the project's own code reads. The graph's constructors may, too. */
  others?: string;
}

interface Answer extends Outcome {
  outputs: Partial<Record<'outputDir' | (typeof WRITTEN_FILES)[number], string>>;
}

interface Present {
  files: string[];
  folders: string[];
}

async function present(paths: string[]): Promise<Present> {
  const found = await Promise.all(paths.map(statOrNothing));
  return {
    files: paths.filter((_, index) => found[index]?.isFile()),
    folders: paths.filter((_, index) => found[index]?.isDirectory()),
  };
}

/** A worker's word alone gets it no hidden file, and none from above the working directory. */
function isFreeToSend(name: string): boolean {
  return !/(^|\/)\./.test(name);
}

/** The batch's copies of the sources lie below `sourceRoot`. */
export async function remoteExecutor(
  url: string,
  home: string,
  sourceRoot: string,
  { signal, onProgress }: Required<LongWork>,
): Promise<Executor> {
  const sender = await Sender.connect(url, { signal, onProgress });
  /** What earlier jobs of each design have asked for, so that later ones bring it along. */
  const learned = new WeakMap<JobDesign, string[]>();

  const send = async (design: JobDesign, job: NamedJob, asked: Present): Promise<Answer> => {
    const { files } = sender;
    const named = await present(listOf(job.files));
    const others = { paths: [...named.files, ...named.folders, ...asked.files], folders: asked.folders };
    // The run itself reports a missing input, as it does here.
    const inputs = (await present(inputsOf({ ...job, files: [] }, design.build, home))).files;
    const isUsed = (folder: string): boolean => design.sources.some((path) => isWithin(folder, path));
    const order: Order = {
      job: { ...job, include: [...listOf(job.include), ...foldersFromEnvironment().filter(isUsed)] },
      home,
      sources: await files.put({ paths: design.sources.map((path) => sourceRoot + path), base: sourceRoot }),
      inputs: await files.put({ paths: inputs, folders: listOf(job.inputDir) }),
      others: others.paths.length + others.folders.length > 0 ? await files.put(others) : undefined,
    };
    return sender.run<Answer>('simulation', order, signal);
  };

  const fetchOutputs = async ({ outputs }: Answer, job: NamedJob): Promise<void> => {
    if (outputs.outputDir) await sender.files.copyOut(outputs.outputDir, job.outputDir);
    for (const option of WRITTEN_FILES)
      if (outputs[option]) await sender.files.copyOut(outputs[option], dirname(job[option] ?? ''));
  };

  /** A run that asked for a file which is here, and was not there, does not count. */
  const runWithItsFiles = async (design: JobDesign, job: NamedJob): Promise<Outcome> => {
    const known = inputsOf(job, design.build, home).map((path) => join(path));
    const isKnown = (path: string): boolean => known.some((input) => isWithin(input, join(path)));
    let names = learned.get(design) ?? [];
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const answer = await send(design, job, await present(placesOf(names, job, home)));
      // The same graph was sound here.
      if (answer.row.code === 'INVALID_GRAPH')
        answer.row.message += `\nIf the graph's constructor reads files, name them in the job's "files"`;
      const further = answer.asked.filter((name) => !names.includes(name));
      const { files, folders } = await present(placesOf(further, job, home).filter((path) => !isKnown(path)));
      const refused = files.find((path) =>
        placesOf(
          further.filter((name) => !isFreeToSend(name)),
          job,
          home,
        ).includes(path),
      );
      if (refused) throw notSent(relative(home, refused));
      const isThere = (folder: string): boolean => known.some((input) => isWithin(join(folder), input));
      if (files.length === 0 && folders.every(isThere)) return fetchOutputs(answer, job).then(() => answer);
      names = [...names, ...further];
      learned.set(design, names.filter(isFreeToSend));
    }
    throw notSent('many files');
  };

  return {
    concurrency: QUEUED_JOBS,
    async run(design, job) {
      if (waitsForOthers(job, design.build)) {
        throw new EspalierError(
          'UNSUPPORTED',
          'a job with a system, a host or a traffic generator cannot go to a remote worker',
        );
      }
      return sender.untilAnswered(() => runWithItsFiles(design, job));
    },
    close: () => sender.close(),
  };
}

function notSent(what: string): EspalierError {
  return new EspalierError(
    'INVALID_ARGUMENT',
    `the project reads ${what}, which a worker gets only through the job's "files"`,
  );
}

const buildsByWorker = new WeakMap<Workplace, Builds>();

export async function serve(order: Order, workplace: Workplace, signal: AbortSignal): Promise<Answer> {
  const { job, sources, inputs, others } = order;
  const { files, among } = workplace;
  const builds = buildsByWorker.get(workplace) ?? new Builds(workplace.signal);
  buildsByWorker.set(workplace, builds);
  const sourceRoot = await workplace.checkOut(sources);
  const runRoot = await mkdtemp(join(workplace.folder, 'run-'));
  const home = runRoot + order.home;
  const moved = withPaths(job, (path, option) => (Object.hasOwn(BUILD_OPTIONS, option) ? sourceRoot : runRoot) + path);
  try {
    for (const name of [inputs, ...listOf(others)]) await files.copyOut(name, runRoot, { withLinks: true });
    await mkdir(home, { recursive: true });
    const outcome = await builds
      .of(moved, { home: sourceRoot + order.home, cwd: home, content: others })
      .then((design) => withCore({ signal, among }, () => runJob(design, moved, { home, signal })))
      .catch((error): Outcome => ({ row: rowOfFailure(job, error), asked: [], written: [] }));
    const outputs: Answer['outputs'] = {};
    for (const option of ['outputDir', ...WRITTEN_FILES] as const) {
      const given = moved[option];
      if (!given || !(await exists(given))) continue;
      const path = await realpath(given);
      const base = option === 'outputDir' ? path : dirname(path);
      outputs[option] = await files.put({ paths: [path], base }, { isBrief: true });
    }
    const asSent = (text?: string): string | undefined => text?.replaceAll(runRoot, '').replaceAll(sourceRoot, '');
    const { row } = outcome;
    return { ...outcome, row: { ...row, message: asSent(row.message), printed: asSent(row.printed) }, outputs };
  } finally {
    await rm(runRoot, { recursive: true, force: true });
  }
}
