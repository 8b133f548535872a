import type { Model } from './model';

/** Saves a result where there is a `path`. A model that cannot be saved never reaches the caller, so it is freed. */
export async function saveOrRelease(model: Model, path: string | undefined): Promise<void> {
  try {
    if (path !== undefined) await model.save(path);
  } catch (error) {
    model.release();
    throw error;
  }
}
