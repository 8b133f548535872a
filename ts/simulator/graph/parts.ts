// Turns the options of each kind of node into its part of the addon's `Model`.
import type { AssemblyNode, Builtin } from '../../support/border';
import { invalidOption } from '../../support/checks';
import { read, whole } from '../../support/kinds';
import { readOptions } from '../../support/options';
import {
  BINARY_OPERATIONS,
  type BlockOptions,
  ELEMENTWISE_OPTIONS,
  FIR_OPTIONS,
  GEMM_OPTIONS,
  type InterfaceOptions,
  type KernelOptions,
  SINK_OPTIONS,
  SOURCE_OPTIONS,
} from './options';
import { SAMPLE_ARRAYS, type SampleType, sampleBytes } from './samples';

export interface Part extends Omit<AssemblyNode, 'name'> {
  type: SampleType;
  inputs: number;
  outputs: number;
  /** A source's samples, or the first value of a kernel's parameter. */
  data?: Uint8Array;
}

/** A stream moves 128 bits in one access, and a buffer is aligned to as many. */
const ACCESS_BYTES = 16;
const MOST_TAPS = 2 ** 14;

export function firPart(name: string, given: unknown): Part {
  const options = readOptions(FIR_OPTIONS, given, `${name}: `);
  const data = sampleBytes(`${name}: taps`, options.type, options.taps).slice();
  const taps = read(`${name}: the number of taps`, whole(1, MOST_TAPS), options.taps.length);
  return { ...kernelPart(name, options, 1, { function: { name: 'fir', taps }, ...block(name, options) }), data };
}

export function gemmPart(name: string, given: unknown): Part {
  const { m, k, n, ...options } = readOptions(GEMM_OPTIONS, given, `${name}: `);
  return kernelPart(name, options, 2, { function: { name: 'gemm', m, k, n }, samples: m * n, usesStreams: false });
}

export function elementwisePart(name: string, given: unknown): Part {
  const { operation, operand, ...options } = readOptions(ELEMENTWISE_OPTIONS, given, `${name}: `);
  const isBinary = BINARY_OPERATIONS.some((binary) => binary === operation);
  const hasOperand = operand !== undefined;
  if (hasOperand && !isBinary) throw invalidOption(`${name}: ${operation} takes no operand`);
  const builtin = { function: { name: 'elementwise' as const, operation, hasOperand }, ...block(name, options) };
  const part = kernelPart(name, options, isBinary && !hasOperand ? 2 : 1, builtin);
  return { ...part, data: hasOperand ? sampleBytes(`${name}: operand`, part.type, [operand]) : undefined };
}

export function sourcePart(name: string, given: unknown): Part {
  const options = readOptions(SOURCE_OPTIONS, given, `${name}: `);
  const data = sampleBytes(`${name}: data`, options.type, options.data);
  if (data.length % 4 !== 0)
    throw invalidOption(`${name}: data has ${data.length} bytes, but a stream moves words of 4`);
  return { ...interfacePart(name, options, 'out', 0), data };
}

export function sinkPart(name: string, given: unknown): Part {
  const { samples, ...options } = readOptions(SINK_OPTIONS, given, `${name}: `);
  if ((options.via === 'gmio') !== (samples !== undefined))
    throw invalidOption(`${name}: a GMIO needs samples, and a PLIO takes none`);
  return interfacePart(name, options, 'in', (samples ?? 0) * SAMPLE_ARRAYS[options.type].BYTES_PER_ELEMENT);
}

function block(name: string, { type, samples, ports }: BlockOptions): Pick<Builtin, 'samples' | 'usesStreams'> {
  const lanes = ACCESS_BYTES / SAMPLE_ARRAYS[type].BYTES_PER_ELEMENT;
  if (samples % lanes !== 0) throw invalidOption(`${name}: samples must be a multiple of ${lanes} for ${type}`);
  return { samples, usesStreams: ports === 'stream' };
}

function kernelPart(
  name: string,
  options: KernelOptions,
  inputs: number,
  builtin: Omit<Builtin, 'sampleType' | 'narrowing'>,
): Part {
  const { type, tile, shift = 0, saturate = false, runtimeRatio, repetitions, cycles } = options;
  if (type === 'float32' && (shift || saturate)) {
    throw invalidOption(`${name}: shift and saturate apply only to integers`);
  }
  const settings = { runtimeRatio, repetitions, cycles };
  const kernel = { builtin: { ...builtin, sampleType: type, narrowing: { shift, saturate } }, settings };
  return { type, inputs, outputs: 1, tile, part: { kernel } };
}

function interfacePart(name: string, options: InterfaceOptions, direction: 'in' | 'out', bytes: number): Part {
  const { type, via = 'plio', column, widthBits = 32, frequencyMhz, burstBytes = 64 } = options;
  const stray = (via === 'plio' ? ['burstBytes'] : ['widthBits', 'frequencyMhz']).find((key) => key in options);
  if (stray) throw invalidOption(`${name}: a ${via.toUpperCase()} has no option "${stray}"`);
  const port = { direction, sampleType: type };
  return {
    type,
    inputs: direction === 'in' ? 1 : 0,
    outputs: direction === 'out' ? 1 : 0,
    tile: column === undefined ? undefined : { column, row: 0 },
    part:
      via === 'plio'
        ? { plio: { ...port, settings: { widthBits, frequencyMhz } } }
        : { gmio: { ...port, settings: { burstBytes }, bytes } },
  };
}
