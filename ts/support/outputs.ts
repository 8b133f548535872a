import { access, constants, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { EspalierError, fileError } from './errors';
import { refuseOverwrite } from './files';

/** Refuses, before long work begins, outputs that would replace an input or each other, or could not be written. */
export async function checkOutputs(outputs: (string | undefined)[], inputs: (string | undefined)[]): Promise<void> {
  const seen = new Set<string>();
  for (const path of outputs) {
    if (path === undefined) continue;
    if (seen.has(resolve(path))) throw new EspalierError('INVALID_ARGUMENT', `${path}: is given for two outputs`);
    seen.add(resolve(path));
    await refuseOverwrite(path, inputs);
    const existing = await stat(path).catch(() => undefined);
    if (existing?.isDirectory() || /[\\/]$/.test(path)) {
      throw new EspalierError('INVALID_ARGUMENT', `${path}: is a folder; the output must be a file`);
    }
    if (!existing) await checkFolder(dirname(resolve(path)));
  }
}

/** A folder that is missing will be made, so the nearest one above it must allow that. */
export async function checkFolder(folder: string): Promise<void> {
  const existing = await stat(folder).catch(() => undefined);
  if (!existing && dirname(folder) !== folder) return checkFolder(dirname(folder));
  if (!existing?.isDirectory()) throw new EspalierError('INVALID_ARGUMENT', `${folder}: is not a folder`);
  await access(folder, constants.W_OK).catch((error) => {
    throw fileError(folder, error);
  });
}
