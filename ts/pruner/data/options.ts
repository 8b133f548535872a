import {
  boolean,
  count,
  either,
  kind,
  list,
  number,
  numbers,
  oneOf,
  path,
  record,
  text,
  whole,
} from '../../support/kinds';
import { flag, type OptionsOf, required } from '../../support/options';
import { modelSource } from '../model/model';
import { LOAD_OPTIONS, MODEL_RUN_OPTIONS } from '../model/options';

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

export const DEFAULT_MEGABYTES = 3072;
export const DEFAULT_CALIBRATION_SAMPLES = 512;
export const DATA_KINDS = 'class folders, a CIFAR .bin, IDX images, .npz, Parquet or Arrow IPC';

const shape = list(whole(0, 2 ** 32 - 1));

function isArray(value: unknown): boolean {
  return (
    record.accepts(value) && ArrayBuffer.isView(value.data) && shape.accepts(value.shape) && value.shape.length > 0
  );
}

export const dataSource = either(
  path,
  kind<Exclude<DataSource, string>>(
    'the bytes of a file, or named typed arrays as {data, shape}',
    (value) => value instanceof Uint8Array || (record.accepts(value) && Object.values(value).every(isArray)),
  ),
);

const perChannel = either(
  numbers('several numbers, such as 0.485,0.456,0.406'),
  number('one', () => true),
);

/** How samples are prepared for the model. */
export const DATA_OPTIONS = {
  limit: flag(count, '<n>', 'use only the first so many samples of the data'),
  normalize: flag(
    oneOf('imagenet', 'unit', 'raw'),
    '<kind>',
    'imagenet, unit (divided by 255) or raw',
    'unit for pictures and bytes, otherwise raw',
  ),
  mean: flag(perChannel, '<values>', 'subtract this, per channel'),
  std: flag(perChannel, '<values>', 'then divide by this, per channel'),
  resize: flag(count, '<pixels>', "scale a picture's shorter side to this before its centre is cut out"),
  fit: flag(oneOf('crop', 'stretch'), '<kind>', 'crop or stretch a picture of another shape'),
  bgr: flag(boolean, '', 'the model takes blue first'),
  read: flag(
    list(text),
    '<[output=]kind>',
    'score an output, or its channels as in y[4:5], as detections, boxes, mask, logits, probabilities, embedding, values or state, or ignore it; may be repeated',
    'told from the graph and the outputs',
  ),
};

export const RUN_OPTIONS = {
  ...LOAD_OPTIONS,
  ...MODEL_RUN_OPTIONS,
  threads: { ...MODEL_RUN_OPTIONS.threads, kind: whole(1, 1024) },
  memory: flag(
    number('a number from 16', (value) => value >= 16),
    '<megabytes>',
    'megabytes for cached activations and least squares',
    DEFAULT_MEGABYTES,
  ),
};

/** What is scored on and learnt from. */
export const SAMPLE_OPTIONS = {
  data: flag(dataSource, '<path>', `what models are scored on: ${DATA_KINDS}`),
  calib: flag(dataSource, '<path>', 'the data that ranking and recovery learn from', 'the data that is scored'),
  calibLimit: flag(count, '<n>', 'calibrate on this many samples', DEFAULT_CALIBRATION_SAMPLES),
  seed: flag(whole(), '<n>', 'the seed of every random choice', 0),
};

export const EVALUATE_OPTIONS = {
  data: required(SAMPLE_OPTIONS.data),
  reference: flag(modelSource, '<model>', 'where there are no labels, score how closely this model is followed'),
  ...DATA_OPTIONS,
  ...RUN_OPTIONS,
};

export type DataOptions = OptionsOf<typeof DATA_OPTIONS>;
export type RunOptions = OptionsOf<typeof RUN_OPTIONS>;
export type EvaluateOptions = OptionsOf<typeof EVALUATE_OPTIONS>;
