import { basename, dirname, extname, join, resolve } from 'node:path';
import type { Criterion, GroupDescription as Group, Kept, Ranking, StudyDescription } from '../../support/border';
import { withCore } from '../../support/budget';
import { EspalierError, throwIfAborted } from '../../support/errors';
import { type Addon, runNative } from '../../support/native';
import { checkFolder, checkOutputs } from '../../support/outputs';
import type { Progress } from '../../support/progress';
import { chanceWarning, type Measure, openDataset, resourcesOf } from '../data/dataset';
import { type DataSource, DEFAULT_CALIBRATION_SAMPLES } from '../data/options';
import { filesOf, type Model, type ModelSource, nativeOf, withModel, wrapModel } from '../model/model';
import { excludesOf } from '../model/options';
import { DEFAULT_DIVISOR, DEFAULT_VAI_DIR, type PruneOptions, type Recovery, type StudyOptions } from './options';

export type { Criterion, GroupDescription as Group, Kept, Level, Ranking } from '../../support/border';

/** A subnetwork as plain data. */
export interface Candidate {
  /** The share that each group loses. */
  ratios: number[];
  divisor: number;
  /** Cropped kernels, by layer. */
  kernels?: Record<string, number>;
}

export type StudySettings = Omit<StudyOptions, 'rank'> & {
  rank?: Criterion;
} & Pick<PruneOptions, 'output' | 'plot' | 'front' | 'specPath'>;

/** The calls on a study that any thread may make. */
export class StudyHandle {
  constructor(readonly native: Addon.NativeStudy) {}

  async choose({ ratios, divisor }: Candidate): Promise<Kept> {
    return this.native.choose(ratios, divisor);
  }

  async slim(kept: Kept, recovery: Recovery | 'local', kernels: Candidate['kernels'] = {}): Promise<Model> {
    return wrapModel(await this.native.slim(kept, kernels, recovery));
  }

  async build(candidate: Candidate, recovery: Recovery | 'local'): Promise<Model> {
    return this.slim(await this.choose(candidate), recovery, candidate.kernels);
  }

  /** Without a model, the original's measure. */
  async measure(model: Model | undefined, scope: 'candidates' | 'all'): Promise<Measure> {
    return this.native.measure(model && nativeOf(model), scope);
  }
}

/** One model with its data, for the length of one call. */
export class Study extends StudyHandle {
  readonly groups: Group[];
  readonly warnings: string[] = [];
  /** The files and folders that its data sets are read from. */
  readonly dataFiles: string[] = [];
  private chanceWarnings: string[] = [];
  private digested?: Promise<string[]>;

  constructor(
    native: Addon.NativeStudy,
    readonly model: Model,
    readonly options: StudySettings & { divisor: number; rank: Criterion; recover: Recovery },
    readonly description: StudyDescription,
    private readonly progress: ProgressSwitch,
  ) {
    super(native);
    this.groups = description.groups;
  }

  get canScore(): boolean {
    return this.options.data !== undefined || this.options.evalFn !== undefined;
  }

  get canCalibrate(): boolean {
    return this.options.data !== undefined || this.options.calib !== undefined;
  }

  /** The first score of the original that is near chance gives the warning, and no later one. */
  warnOfChance(measure: Measure): void {
    if (this.chanceWarnings.length > 0) return;
    this.chanceWarnings = chanceWarning(measure, this.options);
    this.warnings.push(...this.chanceWarnings);
  }

  /** The path in `.vai/` of the model's file with this ending. */
  storedPath(ending: string): string {
    const { path } = this.model;
    return join(vaiDirOf(this.options), (path === undefined ? 'model' : basename(path, extname(path))) + ending);
  }

  async digests(): Promise<{ model: string; data: string }> {
    this.digested ??= this.native.digests();
    const [model = '', data = ''] = await this.digested;
    return { model, data };
  }

  async rankings(): Promise<Ranking[]> {
    return this.native.rankings();
  }

  /** Reports `stage` in place of the addon's own stages while `work` runs. */
  stage<T>(stage: string, total: number, work: (advance: () => void) => Promise<T>): Promise<T> {
    return this.progress.during(stage, total, work);
  }
}

export function vaiDirOf({ vaiDir = DEFAULT_VAI_DIR }: { vaiDir?: string }): string {
  return vaiDir;
}

/** Makes sure that the study's files can be kept. Where `.vai` cannot be made, they go beside the output. */
export async function settleVaiDir({ options, warnings }: Study): Promise<void> {
  try {
    await checkFolder(vaiDirOf(options));
  } catch (error) {
    const cause = `${vaiDirOf(options)}: analyses and specs cannot be kept here (${(error as Error).message})`;
    if (resolve(vaiDirOf(options)) !== resolve(DEFAULT_VAI_DIR) || options.output === undefined) {
      throw new EspalierError('INVALID_ARGUMENT', `${cause}; name another folder with --vai-dir`);
    }
    options.vaiDir = join(dirname(options.output), DEFAULT_VAI_DIR);
    warnings.push(`${cause}, so they go to ${options.vaiDir}`);
    await checkFolder(options.vaiDir);
  }
}

class ProgressSwitch {
  private taken = false;
  private superseded?: string;

  constructor(private readonly onProgress?: (progress: Progress) => void) {}

  readonly fromAddon = (progress: Progress): void => {
    if (this.taken) this.superseded = progress.stage;
    else if (progress.stage !== this.superseded || progress.done < progress.total) this.onProgress?.(progress);
  };

  async during<T>(stage: string, total: number, work: (advance: () => void) => Promise<T>): Promise<T> {
    let done = 0;
    this.taken = true;
    try {
      if (total > 0) this.onProgress?.({ stage, done, total });
      return await work(() => this.onProgress?.({ stage, done: ++done, total }));
    } finally {
      this.taken = false;
    }
  }
}

/** Opens the model and its data, and frees them when `work` has ended. */
export function withStudy<T>(
  source: ModelSource,
  given: StudySettings,
  work: (study: Study) => Promise<T>,
): Promise<T> {
  throwIfAborted(given.signal);
  const options = withDefaults(given);
  // It waits its turn to open. After that, each of its tasks takes a core of its own.
  return withCore({ signal: given.signal, isPooled: true }, (leave) =>
    openStudy(source, options, (study) => {
      leave();
      return work(study);
    }),
  );
}

function openStudy<T>(source: ModelSource, options: Study['options'], work: (study: Study) => Promise<T>): Promise<T> {
  return withModel(source, { inputShape: options.inputShape }, async (model) => {
    const opened: Addon.NativeDataset[] = [];
    const open = async (data: DataSource, preferTraining: boolean): Promise<Addon.NativeDataset> => {
      const limit = preferTraining ? undefined : options.limit;
      const dataset = await openDataset(model, data, { ...options, limit, preferTraining });
      opened.push(dataset);
      return dataset;
    };
    const progress = new ProgressSwitch(options.onProgress);
    try {
      const data = options.data === undefined ? undefined : await open(options.data, false);
      const calibration = options.calib === undefined ? data : await open(options.calib, true);
      const dataFiles = opened.flatMap((dataset) => dataset.files());
      await checkOutputs(
        [options.output, options.plot, typeof options.front === 'string' ? options.front : undefined],
        [...filesOf(model), ...dataFiles, options.specPath],
      );
      const watching = { signal: options.signal, onProgress: options.onProgress && progress.fromAddon };
      return await runNative(watching, async (addon, job) => {
        const native = await addon.openStudy(nativeOf(model), data, calibration, nativeOptions(options), job);
        try {
          const description = await native.describe(options.divisor);
          const study = new Study(native, model, options, description, progress);
          study.warnings.push(...new Set(opened.flatMap((dataset) => dataset.warnings())));
          study.dataFiles.push(...dataFiles);
          study.warnings.push(...description.caveats);
          if (description.unusedLabels !== null && options.evalFn === undefined) {
            study.warnings.push(`${description.unusedLabels}; scoring by how closely the original is followed`);
          }
          return await work(study);
        } finally {
          // After a failure, this also ends what other workers are still doing.
          job.cancel();
          native.release();
        }
      });
    } finally {
      for (const dataset of opened) dataset.release();
    }
  });
}

function withDefaults(options: StudySettings): Study['options'] {
  const hasData = options.data !== undefined || options.calib !== undefined;
  const { rank = hasData ? 'refit' : 'group-l1', recover = hasData ? 'refit' : 'none' } = options;
  if (!hasData && (rank === 'refit' || recover !== 'none')) {
    const asked = rank === 'refit' ? 'ranking by "refit"' : `recovery by "${recover}"`;
    throw new EspalierError('INVALID_ARGUMENT', `${asked} needs data: give --data or --calib`);
  }
  return { ...options, rank, recover, divisor: options.divisor ?? options.channelDivisible ?? DEFAULT_DIVISOR };
}

function nativeOptions(options: Study['options']): Addon.NativeStudyOptions {
  const settings = {
    criterion: options.rank,
    calibrationSamples: options.calibLimit ?? DEFAULT_CALIBRATION_SAMPLES,
    candidateSamples: options.samples,
    seed: options.seed ?? 0,
  };
  return {
    excludes: excludesOf(options),
    settings: settings,
    resources: resourcesOf(options),
  };
}

/** Runs `use`, and frees the model. */
export async function borrow<T>(model: Model, use: (model: Model) => T | Promise<T>): Promise<T> {
  try {
    return await use(model);
  } finally {
    model.release();
  }
}

/** An element that is known to be there. */
export function at<T>(list: ArrayLike<T>, index: number): T {
  const element = list[index];
  if (element === undefined) throw new EspalierError('INTERNAL', `no element ${index} among ${list.length}`);
  return element;
}

export function sizesOf(model: Model): Promise<Addon.NativeSizes> {
  return runNative({}, (native) => native.modelSizes(nativeOf(model)));
}
