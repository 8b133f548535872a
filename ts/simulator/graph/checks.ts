// Checks what callers pass to `Graph`, so that the addon sees only values in range.
import { inspect } from 'node:util';
import { invalidOption } from '../../support/checks';
import type { EspalierError } from '../../support/errors';
import type { SampleArrays, SampleType } from './types';

export const SAMPLE_ARRAYS = { int8: Int8Array, int16: Int16Array, int32: Int32Array, float32: Float32Array } as const;

export function wrong(name: string, wanted: string, value: unknown): EspalierError {
  return invalidOption(
    `${name} must be ${wanted}, not ${inspect(value, { depth: 0, maxArrayLength: 4, breakLength: 200 })}`,
  );
}

export function checkKeys(owner: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) throw wrong(`the options of ${owner}`, 'an object', options);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw invalidOption(`${owner} has no option "${unknown}"; it has ${known.join(', ')}`);
}

export function whole(name: string, value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `from ${least}` : `from ${least} to ${most}`;
  throw wrong(name, `a whole number ${range}`, value);
}

export function optionalWhole(name: string, value: unknown, least: number, most?: number): number | undefined {
  return value === undefined ? undefined : whole(name, value, least, most);
}

export function optionalPositive(name: string, value: unknown): number | undefined {
  if (value === undefined || (typeof value === 'number' && value > 0 && Number.isFinite(value))) return value;
  throw wrong(name, 'a number above 0', value);
}

export function optionalText(name: string, value: unknown): string | undefined {
  if (value === undefined || (typeof value === 'string' && value !== '')) return value;
  throw wrong(name, 'a string that is not empty', value);
}

export function oneOf<const T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw wrong(name, `one of ${choices.join(', ')}`, value);
}

export function sampleType(name: string, value: unknown): SampleType {
  return oneOf(name, value, Object.keys(SAMPLE_ARRAYS) as SampleType[]);
}

/** Refuses a value that the type would silently change. */
export function sampleBytes(name: string, type: SampleType, values: ArrayLike<number>): Uint8Array {
  if (typeof values !== 'object' || typeof values?.length !== 'number') throw wrong(name, 'an array', values);
  const samples = values instanceof SAMPLE_ARRAYS[type] ? values : converted(name, type, values);
  return new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength);
}

function converted(name: string, type: SampleType, values: ArrayLike<number>): SampleArrays[SampleType] {
  const samples = new SAMPLE_ARRAYS[type](values.length);
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value === 'number') samples[index] = value;
    if (typeof value !== 'number' || (type !== 'float32' && samples[index] !== value)) {
      throw wrong(`${name}[${index}]`, `a value of ${type}`, value);
    }
  }
  return samples;
}
