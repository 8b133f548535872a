// Loaded only when work begins, because zod is slow to load.
import { z } from 'zod';
import { dataSource, RUN_SHAPE } from '../data/validate';

const count = z.int().positive();
const share = z.number().min(0).lt(1);
const path = z.string().min(1);

const STEP_SHAPE = {
  batchSize: count,
  optimizer: z.enum(['sgd', 'adam']),
  learningRate: z.number().positive(),
  momentum: share,
  weightDecay: z.number().nonnegative(),
  clip: z.number().nonnegative(),
  labelSmoothing: share,
  distill: z.number().min(0).max(1),
  temperature: z.number().positive(),
  crop: z.int().nonnegative(),
  flip: z.boolean(),
  batchNorm: z.enum(['restore', 'train', 'frozen']),
  seed: z.int().nonnegative(),
};

const TRAIN_SHAPE = {
  ...STEP_SHAPE,
  epochs: count.max(1_000_000),
  schedule: z.enum(['cosine', 'step', 'constant']),
  warmup: share,
  keep: z.enum(['best', 'last']),
};

const { normalize, mean, std, resize, fit, bgr, inputShape, threads, signal } = RUN_SHAPE;

export const TRAINER_SHAPE = {
  ...STEP_SHAPE,
  ...{ normalize, mean, std, resize, fit, bgr, inputShape, threads },
  train: dataSource,
  trainLimit: count,
  teacher: z.unknown(),
};

export const ONE_STEP_SHAPE = { batch: dataSource, learningRate: z.number().nonnegative(), signal };

export const FINETUNE_SHAPE = {
  ...RUN_SHAPE,
  ...TRAINER_SHAPE,
  ...TRAIN_SHAPE,
  output: path,
  checkpoint: z.union([path, z.literal(false)]),
};

export const ROUNDS_SHAPE = {
  ...FINETUNE_SHAPE,
  ratio: share.positive(),
  rounds: count.max(100),
  pruning: z.looseObject({}),
};
