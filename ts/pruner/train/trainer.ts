import { runHeavy } from '../../support/budget';
import { runNative } from '../../support/native';
import { readOptions } from '../../support/options';
import { resourcesOf } from '../data/dataset';
import { type Model, type ModelSource, nativeOf, wrapModel } from '../model/model';
import { ONE_STEP_OPTIONS, type OneStepOptions, type TrainerOptions, trainSettings } from './options';
import { openTrainingData, withTeacher } from './sources';

/** A model in training, for a loop of your own. Calls take effect in the order in which they were made. */
export interface Trainer {
  /** The rate of a step that names none. */
  readonly learningRate: number;
  /** How many steps go through `train` once. */
  readonly stepsPerEpoch?: number;
  /** Takes one step, and gives the loss before it. A step that fails changes nothing. */
  step(options?: OneStepOptions): Promise<number>;
  /** The model as it is now. */
  model(): Promise<Model>;
  /** Frees the native memory. */
  release(): void;
}

export async function createTrainer(source: ModelSource, options: TrainerOptions = {}): Promise<Trainer> {
  const native = await withTeacher(source, options, async (model, teacher) => {
    const train = options.train === undefined ? undefined : await openTrainingData(model, options.train, options);
    const { threads } = resourcesOf(options);
    return runNative({}, (addon) =>
      addon.createTrainer(nativeOf(model), teacher && nativeOf(teacher), train, trainSettings(options), threads),
    ).finally(() => train?.release());
  });
  // Batches are prepared to suit the model's inputs, and the caller may release its own.
  const original = wrapModel(native.takeOriginal());
  let queue: Promise<unknown> = Promise.resolve();
  const inTurn = <T>(work: () => Promise<T>): Promise<T> => {
    const result = queue.then(work);
    queue = result.catch(() => undefined);
    return result;
  };
  return {
    learningRate: native.learningRate,
    stepsPerEpoch: native.stepsPerEpoch ?? undefined,
    step: async (given) => {
      const step = readOptions(ONE_STEP_OPTIONS, given);
      return inTurn(async () => {
        const { batch, learningRate = native.learningRate } = step;
        const whole = { ...options, trainLimit: undefined };
        const examples = batch === undefined ? undefined : await openTrainingData(original, batch, whole);
        return runHeavy(step, (_, job) => native.step(examples, learningRate, job)).finally(() => examples?.release());
      });
    },
    model: () => inTurn(async () => wrapModel(await runNative({}, () => native.model()))),
    release: () => {
      native.release();
      original.release();
    },
  };
}
