import { type ModelSource, onModel } from '../model/model';
import { FINETUNE_OPTIONS, type FinetuneOptions, TRAINER_OPTIONS, type TrainerOptions } from './options';
import type { FinetuneResult } from './results';
import type { Trainer } from './trainer';

export type { FinetuneOptions, OneStepOptions, StepOptions, TrainerOptions, TrainOptions } from './options';
export type { FinetuneResult, Round, RoundsResult } from './results';
export type { Trainer } from './trainer';

/** Trains a model for some epochs, keeps its zeros and its best epoch, and resumes where it was stopped. */
export async function finetune(model: ModelSource, options: FinetuneOptions): Promise<FinetuneResult> {
  return onModel(model, FINETUNE_OPTIONS, options, async () => (await import('./finetune.js')).finetune);
}

/** Starts training one step at a time. */
export async function createTrainer(model: ModelSource, options?: TrainerOptions): Promise<Trainer> {
  return onModel(model, TRAINER_OPTIONS, options, async () => (await import('./trainer.js')).createTrainer);
}
