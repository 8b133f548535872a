// The JSON files that pruning keeps.
import type { z } from 'zod';
import { EspalierError } from '../../support/errors';
import { readText } from '../../support/files';

export const FORMAT_VERSION = 1;

/** Reads one of our JSON files, or its like from the Vitis AI Optimizer, which has no version. */
export async function readStored<T>(path: string, schema: z.ZodType<T>, kind: string): Promise<T> {
  return parseStored(await readText(path), path, schema, kind);
}

export function parseStored<T>(text: string, path: string, schema: z.ZodType<T>, kind: string): T {
  let stored: unknown;
  try {
    stored = JSON.parse(text);
  } catch (error) {
    throw new EspalierError('INVALID_INPUT', `${path}: is not ${kind}: ${(error as Error).message}`);
  }
  const { version } = Object(stored);
  if (typeof version === 'number' && version > FORMAT_VERSION) {
    throw new EspalierError('NEWER_FORMAT', `${path}: has version ${version}, from a later release of Espalier`);
  }
  const { data, error } = schema.safeParse(stored);
  if (!error) return data;
  const [issue] = error.issues;
  throw new EspalierError('INVALID_INPUT', `${path}: is not ${kind}: ${issue?.path.join('.')}: ${issue?.message}`);
}

/** Earlier work that is missing or damaged is simply done again. Work of a later release is not overwritten. */
export async function readEarlierWork<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  try {
    return await readStored(path, schema, 'usable');
  } catch (error) {
    if (['FILE_NOT_FOUND', 'INVALID_INPUT'].includes((error as EspalierError).code)) return undefined;
    throw error;
  }
}

export function storedText(content: object): string {
  return `${JSON.stringify({ version: FORMAT_VERSION, ...content }, null, 2)}\n`;
}
