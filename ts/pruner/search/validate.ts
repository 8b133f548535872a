// Loaded only when work begins, because zod is slow to load.
import { z } from 'zod';
import { EspalierError } from '../../support/errors';
import { readText } from '../../support/files';
import { ARRAY_SHAPE, callable, checkShape, count, dataSource, RUN_SHAPE } from '../data/validate';

const share = z.number().min(0).lt(1);
const userFunction = z.union(
  [callable, z.strictObject({ module: z.union([z.string(), z.instanceof(URL)]), name: z.string().optional() })],
  'expected a function or {module, name}',
);
const recovery = z.enum(['none', 'stats', 'refit']);
export const LATENCY_SHAPE = { ...ARRAY_SHAPE, latencyRatio: share, cycles: count };

export const STUDY_SHAPE = {
  ...RUN_SHAPE,
  calib: dataSource,
  calibLimit: count,
  samples: count,
  excludes: z.array(z.string()),
  divisor: count.max(1 << 16),
  channelDivisible: count.max(1 << 16),
  rank: z.enum(['refit', 'group-l1', 'l1']),
  recover: recovery,
  evalFn: userFunction,
  evalArgs: z.array(z.unknown()),
  best: z.enum(['max', 'min']),
  workers: count,
  redis: z.string().min(1),
  seed: z.int().nonnegative(),
  vaiDir: z.string().min(1),
  forced: z.boolean(),
  calibrationFn: userFunction,
  calibArgs: z.array(z.unknown()),
  cost: callable,
};

const PRUNE_SHAPE = {
  ...STUDY_SHAPE,
  ...LATENCY_SHAPE,
  front: z.union([z.boolean(), z.string().min(1)]),
  fast: z.boolean(),
  ratio: share,
  removalRatio: share,
  numSubnet: count,
  searchRecover: z.enum([...recovery.options, 'local']),
  method: z.enum(['iterative', 'one-step', 'uniform']),
  threshold: z.number().nonnegative(),
  specPath: z.string().min(1),
  index: z.int().nonnegative(),
  mode: z.enum(['slim', 'sparse']),
  output: z.string().min(1),
  plot: z.string().min(1),
  exportDir: z.string().min(1),
};

export function checkOptions(options: unknown): void {
  checkShape(PRUNE_SHAPE, options);
}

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
