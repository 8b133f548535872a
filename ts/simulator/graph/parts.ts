// Turns the options of each kind of node into its part of the addon's `Model`.
import { invalidOption } from '../../support/checks';
import {
  checkKeys,
  oneOf,
  optionalPositive,
  optionalWhole,
  SAMPLE_ARRAYS,
  sampleBytes,
  sampleType,
  whole,
} from './checks';
import type {
  BlockOptions,
  ElementwiseOptions,
  FirOptions,
  GemmOptions,
  InterfaceOptions,
  KernelOptions,
  SampleType,
  SinkOptions,
  SourceOptions,
} from './types';

export interface Part {
  type: SampleType;
  inputs: number;
  outputs: number;
  tile?: { column: number; row: number };
  /** `Part` in `crates/simulator/engine/src/builtin/assembly.rs`. */
  part: { kernel: object } | { plio: object } | { gmio: object };
  /** A source's samples, or the first value of a kernel's parameter. */
  data?: Uint8Array;
}

const KERNEL_KEYS = ['type', 'name', 'tile', 'runtimeRatio', 'repetitions', 'cycles', 'shift', 'saturate'];
const BLOCK_KEYS = [...KERNEL_KEYS, 'samples', 'ports'];
const INTERFACE_KEYS = ['type', 'name', 'via', 'column'];
const UNARY = ['copy', 'neg', 'abs', 'relu'] as const;
const BINARY = ['add', 'sub', 'mul', 'min', 'max'] as const;

/** A stream moves 128 bits in one access, and a buffer is aligned to as many. */
const ACCESS_BYTES = 16;
const MOST_SAMPLES = 2 ** 28;
const MOST_TAPS = 2 ** 14;
const MOST_ROWS = 2 ** 14;
const MOST_TILES = 999;

export function firPart(name: string, options: FirOptions<SampleType>): Part {
  checkKeys(name, options, [...BLOCK_KEYS, 'taps']);
  const data = sampleBytes(`${name}: taps`, sampleType(`${name}: type`, options.type), options.taps).slice();
  const taps = whole(`${name}: the number of taps`, options.taps.length, 1, MOST_TAPS);
  return { ...kernelPart(name, options, 1, { function: { name: 'fir', taps }, ...block(name, options) }), data };
}

export function gemmPart(name: string, options: GemmOptions<SampleType>): Part {
  checkKeys(name, options, [...KERNEL_KEYS, 'm', 'k', 'n']);
  const size = (key: 'm' | 'k' | 'n'): number => whole(`${name}: ${key}`, options[key], 1, MOST_ROWS);
  const [m, k, n] = [size('m'), size('k'), size('n')];
  return kernelPart(name, options, 2, { function: { name: 'gemm', m, k, n }, samples: m * n, usesStreams: false });
}

export function elementwisePart(name: string, options: ElementwiseOptions<SampleType>): Part {
  checkKeys(name, options, [...BLOCK_KEYS, 'operation', 'operand']);
  const operation = oneOf(`${name}: operation`, options.operation, [...UNARY, ...BINARY]);
  const isBinary = BINARY.some((binary) => binary === operation);
  const { operand } = options;
  const hasOperand = operand !== undefined;
  if (hasOperand && !isBinary) throw invalidOption(`${name}: ${operation} takes no operand`);
  const builtin = { function: { name: 'elementwise', operation, hasOperand }, ...block(name, options) };
  const part = kernelPart(name, options, isBinary && !hasOperand ? 2 : 1, builtin);
  return { ...part, data: hasOperand ? sampleBytes(`${name}: operand`, part.type, [operand]) : undefined };
}

export function sourcePart(name: string, options: SourceOptions<SampleType>): Part {
  const part = interfacePart(name, options, 'out', ['data'], 0);
  const data = sampleBytes(`${name}: data`, part.type, options.data);
  if (data.length % 4 !== 0)
    throw invalidOption(`${name}: data has ${data.length} bytes, but a stream moves words of 4`);
  return { ...part, data };
}

export function sinkPart(name: string, options: SinkOptions<SampleType>): Part {
  if (options?.via !== 'gmio') return interfacePart(name, options, 'in', [], 0);
  const samples = whole(`${name}: samples, which a GMIO needs,`, options.samples, 1, MOST_SAMPLES);
  return interfacePart(name, options, 'in', ['samples'], samples * bytesOf(name, options));
}

function bytesOf(name: string, { type }: { type: SampleType }): number {
  return SAMPLE_ARRAYS[sampleType(`${name}: type`, type)].BYTES_PER_ELEMENT;
}

function block(name: string, options: BlockOptions & { type: SampleType }): object {
  const samples = whole(`${name}: samples`, options.samples, 1, MOST_SAMPLES);
  const lanes = ACCESS_BYTES / bytesOf(name, options);
  if (samples % lanes !== 0) throw invalidOption(`${name}: samples must be a multiple of ${lanes} for ${options.type}`);
  return {
    samples,
    usesStreams: oneOf(`${name}: ports`, options.ports ?? 'buffer', ['buffer', 'stream']) === 'stream',
  };
}

function kernelPart(name: string, options: KernelOptions<SampleType>, inputs: number, builtin: object): Part {
  const type = sampleType(`${name}: type`, options.type);
  const narrowing = {
    shift: optionalWhole(`${name}: shift`, options.shift, 0, 62),
    saturate: oneOf(`${name}: saturate`, options.saturate ?? false, [true, false]),
  };
  if (type === 'float32' && (narrowing.shift || narrowing.saturate)) {
    throw invalidOption(`${name}: shift and saturate apply only to integers`);
  }
  const settings = {
    runtimeRatio: optionalPositive(`${name}: runtimeRatio`, options.runtimeRatio),
    repetitions: optionalWhole(`${name}: repetitions`, options.repetitions, 1, 2 ** 24),
    cycles: optionalWhole(`${name}: cycles`, options.cycles, 0, 2 ** 32),
  };
  const tile = options.tile && {
    column: whole(`${name}: tile.column`, options.tile.column, 0, MOST_TILES),
    row: whole(`${name}: tile.row`, options.tile.row, 0, MOST_TILES),
  };
  const kernel = { builtin: { ...builtin, sampleType: type, narrowing }, settings };
  return { type, inputs, outputs: 1, tile, part: { kernel } };
}

function interfacePart(
  name: string,
  options: InterfaceOptions<SampleType>,
  direction: 'in' | 'out',
  keys: string[],
  bytes: number,
): Part {
  const via = oneOf(`${name}: via`, options?.via ?? 'plio', ['plio', 'gmio']);
  checkKeys(name, options, [
    ...INTERFACE_KEYS,
    ...keys,
    ...(via === 'plio' ? ['widthBits', 'frequencyMhz'] : ['burstBytes']),
  ]);
  const type = sampleType(`${name}: type`, options.type);
  const column = optionalWhole(`${name}: column`, options.column, 0, MOST_TILES);
  const settings = {
    widthBits: oneOf(`${name}: widthBits`, options.widthBits ?? 32, [32, 64, 128]),
    frequencyMhz: optionalPositive(`${name}: frequencyMhz`, options.frequencyMhz),
    burstBytes: oneOf(`${name}: burstBytes`, options.burstBytes ?? 64, [64, 128, 256]),
  };
  const port = { direction, sampleType: type, settings, bytes };
  return {
    type,
    inputs: direction === 'in' ? 1 : 0,
    outputs: direction === 'out' ? 1 : 0,
    tile: column === undefined ? undefined : { column, row: 0 },
    part: via === 'plio' ? { plio: port } : { gmio: port },
  };
}
