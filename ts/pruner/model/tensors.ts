import { EspalierError } from '../../support/errors';
import type { Addon } from '../../support/native';

/** Row-major numbers, which are converted to the type of the input that takes them. */
export interface InputTensor {
  data: ArrayLike<number> | ArrayLike<bigint>;
  shape: readonly number[];
}

/** Floats of any width come as `Float32Array`, and integers and booleans as `BigInt64Array`. */
export interface OutputTensor {
  data: Float32Array | BigInt64Array;
  shape: number[];
}

/** Tensors by input name, or just the tensor for a model with one input. */
export type ModelInputs = InputTensor | Record<string, InputTensor>;

function isTensor(value: unknown): value is InputTensor {
  const { data, shape } = Object(value) as Partial<InputTensor>;
  const isSize = (size: number): boolean => Number.isInteger(size) && size >= 0 && size < 2 ** 32;
  return (Array.isArray(data) || ArrayBuffer.isView(data)) && Array.isArray(shape) && shape.every(isSize);
}

function toNativeData({ data }: InputTensor): Float32Array | BigInt64Array {
  if (data instanceof Float32Array || data instanceof BigInt64Array) return data;
  if (typeof data[0] === 'bigint') return BigInt64Array.from(data as ArrayLike<bigint>);
  const numbers = data as ArrayLike<number>;
  const floats = Float32Array.from(numbers);
  // A float holds whole numbers exactly only up to 2^24.
  const losesDigits = floats.some((value) => Math.abs(value) >= 2 ** 24);
  return losesDigits && Array.from(numbers).every(Number.isSafeInteger) ? BigInt64Array.from(numbers, BigInt) : floats;
}

export function toNativeTensors(inputs: ModelInputs): Addon.NativeTensor[] {
  const named: [string, unknown][] = isTensor(inputs) ? [['', inputs]] : Object.entries(inputs ?? {});
  return named.map(([name, tensor]) => {
    if (!isTensor(tensor)) {
      throw new EspalierError('INVALID_ARGUMENT', `"${name}" must be a tensor: {data, shape}, with whole sizes`);
    }
    return { name, shape: [...tensor.shape], data: toNativeData(tensor) };
  });
}
