// Each function loads its module on first use, so that importing the package stays quick.
import type { ModelSource } from '../model/model';
import type { FinetuneOptions, TrainerOptions } from './options';
import type { FinetuneResult } from './results';
import type { Trainer } from './trainer';

export type { FinetuneOptions, StepOptions, TrainerOptions, TrainOptions } from './options';
export type { FinetuneResult, Round, RoundsResult } from './results';
export type { OneStepOptions, Trainer } from './trainer';

/** Trains a model for some epochs, keeps its zeros and its best epoch, and resumes where it was stopped. */
export async function finetune(model: ModelSource, options: FinetuneOptions): Promise<FinetuneResult> {
  return (await import('./finetune.js')).finetune(model, options);
}

/** Starts training one step at a time. */
export async function createTrainer(model: ModelSource, options?: TrainerOptions): Promise<Trainer> {
  return (await import('./trainer.js')).createTrainer(model, options);
}
