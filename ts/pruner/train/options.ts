import {
  boolean,
  count,
  either,
  fraction,
  nonNegative,
  oneOf,
  path,
  positive,
  unitInterval,
  whole,
} from '../../support/kinds';
import { declaredIn, flag, type OptionsOf, omit, option, pick, required } from '../../support/options';
import { DATA_KINDS, DATA_OPTIONS, dataSource, RUN_OPTIONS, SAMPLE_OPTIONS } from '../data/options';
import { modelSource } from '../model/model';

/** How each step is taken. The defaults need no tuning. */
export const STEP_OPTIONS = {
  batchSize: flag(count, '<n>', 'samples in each step', 64),
  optimizer: flag(
    oneOf('sgd', 'adam'),
    '<kind>',
    'sgd or adam',
    'sgd with batch normalisation, folded or not, otherwise adam',
  ),
  learningRate: flag(positive, '<rate>', 'the peak of the schedule', 'by the optimiser and the model; 0.003 for sgd'),
  momentum: flag(fraction, '<m>', "SGD's momentum, or Adam's first beta", 0.9),
  weightDecay: flag(nonNegative, '<d>', 'of the weights of layers, not of biases or scales', '0.0005 for sgd'),
  clip: flag(nonNegative, '<norm>', 'the greatest norm of the whole gradient; 0 for no limit', 5),
  labelSmoothing: flag(fraction, '<share>', 'the share of each label that is spread over all classes', 0),
  distill: flag(unitInterval, '<share>', "the teacher's share of the loss, where there are labels too", 0.5),
  temperature: flag(positive, '<t>', "softens the teacher's probabilities", 4),
  crop: flag(whole(), '<pixels>', 'shift pictures by up to this many pixels', 'an eighth of the shorter side'),
  flip: {
    ...flag(boolean, '', 'mirror pictures at random', 'colour pictures only'),
    negation: 'never mirror pictures',
  },
  batchNorm: flag(
    oneOf('restore', 'train', 'frozen'),
    '<mode>',
    "train uses each batch's statistics and frozen keeps the model's; restore is train, with normalised filters " +
      "evened out in length and a classifier's folded normalisation unfolded for the while",
    'restore',
  ),
  seed: SAMPLE_OPTIONS.seed,
};

/** How a whole course of training goes. */
export const TRAIN_OPTIONS = {
  epochs: flag(whole(1, 1_000_000), '<n>', 'passes over the training data', 1),
  schedule: flag(
    oneOf('cosine', 'step', 'constant'),
    '<kind>',
    'cosine, constant, or step: a tenth after half of the steps, and again after three quarters',
    'cosine',
  ),
  warmup: flag(fraction, '<share>', 'the share of all steps over which the rate rises from zero', 0.05),
  keep: flag(
    oneOf('best', 'last'),
    '<epoch>',
    'which epoch is the result: best or last',
    'best where data is scored, otherwise last',
  ),
  ...STEP_OPTIONS,
};

export const TRAINER_OPTIONS = {
  train: flag(dataSource, '<path>', `the data to train on: ${DATA_KINDS}`),
  trainLimit: flag(count, '<n>', 'use only the first so many samples of the training data'),
  teacher: flag(modelSource, '<model>', 'also imitate this model; then the training data needs no labels'),
  ...STEP_OPTIONS,
  ...omit(DATA_OPTIONS, 'limit'),
  ...pick(RUN_OPTIONS, 'inputShape', 'threads'),
};

export const ONE_STEP_OPTIONS = {
  batch: option(
    dataSource,
    'trained on whole and as it is, such as {x: {data, shape}, y: {data, shape}}',
    'the next of train',
  ),
  learningRate: option(nonNegative, 'for this step only'),
  signal: RUN_OPTIONS.signal,
};

export const FINETUNE_OPTIONS = {
  output: flag(path, '-o <file>', 'where to save the trained model'),
  data: flag(dataSource, '<path>', 'what each epoch is scored on', 'the start of the training data'),
  validationSplit: flag(
    fraction,
    '<share>',
    'without data: score on this share at the start of the training data, and train on the rest',
  ),
  checkpoint: {
    ...flag(
      either(path, oneOf(false)),
      '<file>',
      'save the state here, resume from it, and keep it',
      'beside the output, until that is saved',
    ),
    negation: 'neither save the state nor resume',
  },
  ...TRAINER_OPTIONS,
  train: required(TRAINER_OPTIONS.train),
  ...TRAIN_OPTIONS,
  ...DATA_OPTIONS,
  ...RUN_OPTIONS,
};

export type StepOptions = OptionsOf<typeof STEP_OPTIONS>;
export type TrainOptions = OptionsOf<typeof TRAIN_OPTIONS>;
export type TrainerOptions = OptionsOf<typeof TRAINER_OPTIONS>;
export type OneStepOptions = OptionsOf<typeof ONE_STEP_OPTIONS>;
export type FinetuneOptions = OptionsOf<typeof FINETUNE_OPTIONS>;

/** The options as the addon takes them. */
export function trainSettings(options: TrainOptions): TrainOptions {
  return declaredIn(TRAIN_OPTIONS, options);
}
