// Loaded only when work begins, because zod is slow to load.
import { z } from 'zod';
import { EspalierError } from '../../support/errors';

export const count = z.int().positive();
const numbers = z.union([z.number(), z.array(z.number()).min(1)]);
export const callable = z.custom((value) => typeof value === 'function', 'expected a function');

export const dataSource = z.union(
  [
    z.string().min(1),
    z.instanceof(Uint8Array),
    z.record(z.string(), z.object({ data: z.custom(ArrayBuffer.isView), shape: z.array(z.uint32()).min(1) })),
  ],
  'expected a path, the bytes of a file, or named arrays as {data, shape}',
);

export const RUN_SHAPE = {
  limit: count,
  normalize: z.enum(['imagenet', 'unit', 'raw']),
  mean: numbers,
  std: numbers,
  resize: count,
  fit: z.enum(['crop', 'stretch']),
  bgr: z.boolean(),
  inputShape: z.union([z.string(), z.array(z.string())]),
  threads: count.max(1024),
  memory: z.number().min(16),
  signal: z.instanceof(AbortSignal),
  onProgress: callable,
  data: dataSource,
};

export const ARRAY_SHAPE = { device: z.string().min(1), tiles: count.max(1 << 20) };

/** Refuses an option that is unknown or out of range, so that a typing error is never silently ignored. */
export function checkShape(shape: z.ZodRawShape, options: unknown): void {
  const schema = z.strictObject(shape).partial();
  const issue = schema.safeParse(options).error?.issues[0];
  if (!issue) return;
  const cause =
    issue.code === 'unrecognized_keys'
      ? `unknown option "${issue.keys[0]}"; the options are ${Object.keys(schema.shape).sort().join(', ')}`
      : `${issue.path.join('.') || 'options'}: ${issue.message}`;
  throw new EspalierError('INVALID_ARGUMENT', cause);
}
