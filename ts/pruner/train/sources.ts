import type { Addon } from '../../support/native';
import { openDataset } from '../data/dataset';
import type { DataSource } from '../data/options';
import { type Model, type ModelSource, withModel } from '../model/model';
import type { TrainerOptions } from './options';

/** Loads the model and its teacher, if it has one, for as long as `use` takes. */
export function withTeacher<T>(
  source: ModelSource,
  { teacher, inputShape }: TrainerOptions,
  use: (model: Model, teacher?: Model) => Promise<T>,
): Promise<T> {
  return withModel(source, { inputShape }, (model) =>
    teacher === undefined ? use(model) : withModel(teacher, { inputShape }, (loaded) => use(model, loaded)),
  );
}

export function openTrainingData(
  model: Model,
  data: DataSource,
  options: TrainerOptions,
): Promise<Addon.NativeDataset> {
  return openDataset(model, data, { ...options, limit: options.trainLimit, preferTraining: true });
}
