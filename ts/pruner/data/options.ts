import type { LongWork } from '../../support/progress';
import type { ModelSource } from '../model/model';

export type NumberArray =
  | Uint8Array
  | Uint8ClampedArray
  | Uint16Array
  | Uint32Array
  | BigUint64Array
  | Int8Array
  | Int16Array
  | Int32Array
  | BigInt64Array
  | Float32Array
  | Float64Array;

/** A path, the bytes of a data file, or arrays named as in an `.npz` file, whose first axis counts the samples. */
export type DataSource = string | Uint8Array | Record<string, { data: NumberArray; shape: readonly number[] }>;

/** How samples are prepared for the model. */
export interface DataOptions {
  /** Only the first so many samples of `data`. */
  limit?: number;
  /** By default `unit` (divided by 255) for pictures and bytes, and `raw` for other numbers. */
  normalize?: 'imagenet' | 'unit' | 'raw';
  mean?: number | readonly number[];
  std?: number | readonly number[];
  /** The length of a picture's shorter side before its centre is cut out. */
  resize?: number;
  fit?: 'crop' | 'stretch';
  /** The model takes blue first. */
  bgr?: boolean;
}

export interface RunOptions extends LongWork {
  /** For the dimensions that a model leaves free: `1x3x224x224` or `NAME=1x3x224x224`. */
  inputShape?: string | string[];
  /** All cores by default. */
  threads?: number;
  /** Megabytes for cached activations and least-squares problems; 3072 by default. */
  memory?: number;
}

export interface EvaluateOptions extends DataOptions, RunOptions {
  data: DataSource;
  /** Without labels, a model is scored by how closely it follows this one. */
  reference?: ModelSource;
}
