import type { DataOptions, DataSource, RunOptions } from '../data/options';
import type { ModelSource } from '../model/model';

/** How each step is taken. The defaults need no tuning. */
export interface StepOptions {
  /** 64 by default. */
  batchSize?: number;
  /** By default `sgd` for a model with batch normalisation, folded or not, and `adam` for others. */
  optimizer?: 'sgd' | 'adam';
  /** The peak of the schedule. The default depends on the optimiser and the model. */
  learningRate?: number;
  /** SGD's momentum, or Adam's first beta; 0.9 by default. */
  momentum?: number;
  /** Applies to the weights of layers, not to biases or scales. */
  weightDecay?: number;
  /** The greatest norm of the whole gradient: 5 by default, and 0 for no limit. */
  clip?: number;
  labelSmoothing?: number;
  /** The teacher's share of the loss, where there are labels too; 0.5 by default. */
  distill?: number;
  /** Softens the teacher's probabilities; 4 by default. */
  temperature?: number;
  /** The most pixels by which a picture is shifted. By default an eighth of its shorter side; 0 for none. */
  crop?: number;
  /** Whether pictures are mirrored at random. By default only colour pictures are. */
  flip?: boolean;
  /**
   * `train` uses each batch's statistics and `frozen` keeps the model's. `restore`, the default, is `train` with
   * normalised filters evened out in length, and gives a classifier's convolutions back, for the while, the normalisation that the export folded into them.
   */
  batchNorm?: 'restore' | 'train' | 'frozen';
  seed?: number;
}

/** How a whole course of training goes. */
export interface TrainOptions extends StepOptions {
  /** 1 by default. */
  epochs?: number;
  /** `cosine` by default. `step` divides the rate by 10 after half of the steps, and again after three quarters. */
  schedule?: 'cosine' | 'step' | 'constant';
  /** The share of all steps over which the rate rises from zero; 0.05 by default. */
  warmup?: number;
  /** Which epoch is the result. By default `best` where there is `data`, and otherwise `last`. */
  keep?: 'best' | 'last';
}

export interface TrainerOptions
  extends StepOptions,
    Omit<DataOptions, 'limit'>,
    Pick<RunOptions, 'inputShape' | 'threads'> {
  /** Where steps without a batch of their own draw theirs from, shuffled and augmented. */
  train?: DataSource;
  /** Only the first so many samples of `train`. */
  trainLimit?: number;
  /** A model whose outputs are imitated. With one, the data needs no labels. */
  teacher?: ModelSource;
}

export interface FinetuneOptions extends TrainerOptions, TrainOptions, DataOptions, RunOptions {
  train: DataSource;
  /** What each epoch is scored on; otherwise, the first samples of `train`. */
  data?: DataSource;
  /** Where to save the model. */
  output?: string;
  /**
   * The file that training saves its state in and resumes from. By default `output` with `.checkpoint` added, which is
   * removed once the model is saved; `false` for none.
   */
  checkpoint?: string | false;
}

/** The options as the addon takes them. */
export function trainSettings(options: TrainOptions): string {
  const { epochs, batchSize, optimizer, learningRate, momentum, weightDecay, schedule, warmup, clip } = options;
  const { labelSmoothing, distill, temperature, crop, flip, batchNorm, keep, seed } = options;
  const descent = { epochs, batchSize, optimizer, learningRate, momentum, weightDecay, schedule, warmup, clip };
  return JSON.stringify({ ...descent, labelSmoothing, distill, temperature, crop, flip, batchNorm, keep, seed });
}
