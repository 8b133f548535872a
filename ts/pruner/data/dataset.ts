import { resolve } from 'node:path';
import { threadsFor } from '../../support/budget';
import { type Addon, runNative } from '../../support/native';
import { type Model, nativeOf } from '../model/model';
import { addressSpaceLeft } from './address-space';
import { type DataOptions, type DataSource, DEFAULT_MEGABYTES, type RunOptions } from './options';

/** glibc reserves this much to give a thread a heap of its own. */
const THREAD_ADDRESS_SPACE = 2 ** 27;

export type Metric = Addon.Metric | 'custom';

/** The user's own function gives only a score. */
export type Measure = Partial<Omit<Addon.Measure, 'metric'>> & { score: number; metric: Metric };

/**
 * Opens a data set to suit `model`'s inputs; release it when done.
 * `preferTraining` takes `x_train` from a file that also has `x_test`.
 */
export function openDataset(
  model: Model,
  source: DataSource,
  options: DataOptions & { preferTraining?: boolean; train?: DataSource; calib?: DataSource } = {},
): Promise<Addon.NativeDataset> {
  const { limit, normalize, mean, std, resize, fit, bgr, preferTraining } = options;
  const list = (values: DataOptions['mean']): number[] | undefined =>
    values === undefined ? undefined : [values].flat();
  const read = options.read && [...options.read];
  const classesOf = [options.train, options.calib].find((other) => typeof other === 'string');
  const settings = {
    limit,
    normalize,
    mean: list(mean),
    std: list(std),
    resize,
    fit,
    bgr,
    preferTraining,
    classesOf,
    read,
  };
  return runNative({}, (native) => native.openDataset(nativeOf(model), toNative(source), settings));
}

function toNative(source: DataSource): string | Uint8Array | Addon.NativeColumn[] {
  if (typeof source === 'string' || source instanceof Uint8Array) return source;
  return Object.entries(source).map(([name, { data, shape }]) => {
    const element = data[Symbol.toStringTag].replace(/^Big|Clamped|Array$/g, '').toLowerCase();
    return { name, element, shape: [...shape], bytes: new Uint8Array(data.buffer, data.byteOffset, data.byteLength) };
  });
}

export function resourcesOf({ threads, memory }: RunOptions): Addon.NativeResources {
  // A third each for the threads, the activations, and the models. Whole powers of two keep results repeatable.
  const share = 2 ** Math.floor(Math.log2(Math.max(addressSpaceLeft() / 3, THREAD_ADDRESS_SPACE)));
  return {
    threads: threads === undefined ? Math.min(threadsFor(), share / THREAD_ADDRESS_SPACE) : threadsFor(threads),
    memoryBytes: memory === undefined ? Math.min(DEFAULT_MEGABYTES * 2 ** 20, share) : memory * 2 ** 20,
  };
}

/** A trained model that does little better than guessing is nearly always fed wrongly. */
export function chanceWarning({ score, metric, samples = 0, classes }: Measure, options: DataOptions): string[] {
  if (metric !== 'top1' || !classes || samples < 10) return [];
  const chance = 1 / classes;
  if (score > chance + 0.25 * (1 - chance)) return [];
  const others = ['imagenet', 'raw', 'unit'].filter((name) => name !== (options.normalize ?? 'unit'));
  return [
    `the score ${score.toFixed(3)} is near chance (${chance.toPrecision(2)}), so the preprocessing is likely not the model's: ` +
      `try --normalize ${others.join(' or --normalize ')}, --mean and --std, or --bgr, and check the order of the classes`,
  ];
}

/** Whether the score comes from other samples than ranking and recovery learnt from. */
export function isHeldOut({ data, calib }: { data?: DataSource; calib?: DataSource }): boolean {
  const identity = (source?: DataSource): unknown => (typeof source === 'string' ? resolve(source) : source);
  return calib !== undefined && identity(calib) !== identity(data);
}
