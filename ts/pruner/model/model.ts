import { fileURLToPath } from 'node:url';
import type { Inspection } from '../../support/border';
import { runHeavy, threadsFor } from '../../support/budget';
import { EspalierError } from '../../support/errors';
import { refuseOverwrite } from '../../support/files';
import { anchored, either, kind, path as pathKind, read } from '../../support/kinds';
import { type Addon, callNative, runNative } from '../../support/native';
import { type OptionsOf, readKnownOptions, type Table, withOptions } from '../../support/options';
import type { LongWork } from '../../support/progress';
import {
  excludesOf,
  INSPECT_OPTIONS,
  type InspectOptions,
  LOAD_OPTIONS,
  type LoadModelOptions,
  MODEL_RUN_OPTIONS,
  type RunOptions,
} from './options';
import { type ModelInputs, type OutputTensor, toNativeTensors } from './tensors';

/** A path, the bytes of an ONNX file, or a loaded model. */
export type ModelSource = string | URL | Uint8Array | Model;

export const modelSource = either(
  pathKind,
  kind<Exclude<ModelSource, string>>('the bytes of an ONNX file, or a loaded model', (value) =>
    [URL, Uint8Array, Model].some((type) => value instanceof type),
  ),
);

const natives = new WeakMap<Model, Addon.NativeModel>();
const released = new WeakSet<Model>();

/** An ONNX model in native memory. It never changes: pruning and training give new ones. */
export class Model {
  /** Settles after the runs that had to wait for a core. */
  #queued?: Promise<void>;

  /** Use `loadModel`. `path` is the file that the model came from, if any. */
  constructor(readonly path?: string) {}

  /** Its layers, its groups, and what is frozen and why. */
  async inspect(options?: InspectOptions): Promise<Inspection> {
    const excludes = excludesOf(readKnownOptions(INSPECT_OPTIONS, options));
    return runNative({}, () => nativeOf(this).inspect(excludes));
  }

  /** Gives the outputs by name. A model whose batch is fixed takes any multiple of it. */
  async run(inputs: ModelInputs, given?: RunOptions): Promise<Record<string, OutputTensor>> {
    const options = readKnownOptions(MODEL_RUN_OPTIONS, given);
    const native = nativeOf(this);
    let [tensors, isQueued] = [toNativeTensors(inputs), true];
    const running = runHeavy(options, (_, job) => {
      isQueued = false;
      return native.run(tensors, Math.min(threadsFor(options.threads), 1024), job);
    });
    if (isQueued) {
      // The caller may reuse its arrays, or release the model, before a core is free.
      tensors = tensors.map((tensor) => ({ ...tensor, data: tensor.data.slice() }));
      this.#queued = Promise.allSettled([this.#queued, running]).then(() => undefined);
    }
    const outputs = await running;
    return Object.fromEntries(outputs.map(({ name, data, shape }) => [name, { data, shape }]));
  }

  /** Writes atomically, and gives the bytes written. Past 2 GB, the weights go to a second file beside it. */
  async save(file: string): Promise<number> {
    const path = read('the file', pathKind, file);
    await refuseOverwrite(path, filesOf(this));
    return runNative({}, () => nativeOf(this).save(path));
  }

  toBytes(): Promise<Uint8Array> {
    return runNative({}, () => nativeOf(this).toBytes());
  }

  /** Frees the native memory now, or once work in flight has ended. The model cannot be used afterwards. */
  release(): void {
    const native = natives.get(this);
    released.add(this);
    if (this.#queued) void this.#queued.then(() => native?.release());
    else callNative(() => native?.release());
  }
}

/** Reads an ONNX model. A large file is mapped: once it is rewritten in place, calls on the model fail. */
export async function loadModel(source: string | URL | Uint8Array, options: LoadModelOptions = {}): Promise<Model> {
  const from = source instanceof URL && source.protocol === 'file:' ? fileURLToPath(source) : source;
  if (typeof from !== 'string' && !(from instanceof Uint8Array)) {
    throw new EspalierError('INVALID_ARGUMENT', 'a model must be a path, or the bytes of an ONNX file');
  }
  const { inputShape = [] } = readKnownOptions(LOAD_OPTIONS, options);
  const native = await runNative({}, (addon) => addon.loadModel(anchored(from), [inputShape].flat()));
  return wrapModel(native, typeof from === 'string' ? from : undefined);
}

/** The layers of a model, its groups, and what is frozen and why. */
export async function inspectModel(
  source: ModelSource,
  given?: LoadModelOptions & InspectOptions,
): Promise<Inspection> {
  const options = readKnownOptions({ ...LOAD_OPTIONS, ...INSPECT_OPTIONS }, given);
  return withModel(source, options, (model) => model.inspect(options));
}

export function wrapModel(native: Addon.NativeModel, path?: string): Model {
  const model = new Model(path);
  natives.set(model, native);
  native.reportMemory();
  return model;
}

export function nativeOf(model: Model): Addon.NativeModel {
  const native = natives.get(model);
  if (!native) throw new EspalierError('INVALID_ARGUMENT', 'expected a model from loadModel');
  if (released.has(model)) throw new EspalierError('INVALID_ARGUMENT', 'the model has been released');
  return native;
}

/** The files that a model's weights came from, which no output may replace. */
export function filesOf(model: Model): string[] {
  return callNative(() => nativeOf(model).files());
}

/** Loads the model for `use` and releases it afterwards, unless the caller had loaded it. */
export async function withModel<T>(
  source: ModelSource,
  options: LoadModelOptions,
  use: (model: Model) => Promise<T>,
): Promise<T> {
  if (source instanceof Model) return use(source);
  const model = await loadModel(source, options);
  try {
    return await use(model);
  } finally {
    model.release();
  }
}

/** Reads a call's arguments at once. Its code is loaded only then, which keeps importing the package quick. */
export function onModel<D extends Table, R extends object>(
  source: ModelSource,
  table: D,
  given: unknown,
  load: () => Promise<(source: ModelSource, options: OptionsOf<D>) => Promise<R>>,
): Promise<R> {
  return withOptions(table, given, async (options) => {
    const model = read('the model', modelSource, source);
    return (await load())(model, options);
  });
}

/** The model without the channels that it no longer uses. Its outputs are the same. */
export async function dropZeroed(model: Model, work: LongWork = {}): Promise<Model> {
  return wrapModel(await runNative(work, (_, job) => nativeOf(model).dropZeroed(job)));
}
