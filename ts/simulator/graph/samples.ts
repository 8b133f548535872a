import { kind, oneOf, read, wrong } from '../../support/kinds';

export interface SampleArrays {
  int8: Int8Array;
  int16: Int16Array;
  int32: Int32Array;
  float32: Float32Array;
}

export type SampleType = keyof SampleArrays;

export const SAMPLE_ARRAYS = { int8: Int8Array, int16: Int16Array, int32: Int32Array, float32: Float32Array } as const;

export const sampleType = oneOf(...(Object.keys(SAMPLE_ARRAYS) as SampleType[]));
export const sampleArray = kind<ArrayLike<number>>(
  'an array',
  (value) => typeof value === 'object' && typeof Object(value).length === 'number',
);

/** Refuses a value that the type would silently change. */
export function sampleBytes(name: string, type: SampleType, values: ArrayLike<number>): Uint8Array {
  read(name, sampleArray, values);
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
