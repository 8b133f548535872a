import { boolean, either, kind, oneOf, path, positive, record, text, whole } from '../../support/kinds';
import { fields, type OptionsOf, option, required } from '../../support/options';
import { LONG_WORK } from '../../support/progress';
import { EVENT_OPTIONS } from '../trace/options';
import { type SampleType, sampleArray, sampleType } from './samples';

const MOST_SAMPLES = 2 ** 28;
const side = whole(1, 2 ** 14);
const coordinate = whole(0, 999);
const tile = fields({ column: required(option(coordinate, 'from 0')), row: required(option(coordinate, 'from 0')) });

export const BINARY_OPERATIONS = ['add', 'sub', 'mul', 'min', 'max'] as const;

export const GRAPH_OPTIONS = {
  device: option(text, 'the array, such as ve2802 or npu1', 'vc1902'),
  deviceOverrides: option(record, "parameters that replace the device's own, such as { clockMhz: 1000 }"),
  constraints: option(record, 'the content of a JSON constraints file'),
  mode: option(oneOf('timed', 'functional'), 'timed counts cycles, and functional only computes', 'timed'),
  cycleTimeout: option(whole(1), 'nothing happens after this cycle'),
  ...EVENT_OPTIONS,
  trace: option(either(path, boolean), "true gives the events as the result's trace; a path writes them as Arrow"),
  ...LONG_WORK,
};

const NODE_OPTIONS = {
  type: required(option(sampleType, 'the type of its samples')),
  name: option(text, 'its name in results and traces', 'its kind and number'),
};

const KERNEL_OPTIONS = {
  ...NODE_OPTIONS,
  tile: option(tile, 'pins the kernel to this tile'),
  runtimeRatio: option(positive, 'the share of a core that the kernel needs', 1),
  repetitions: option(whole(1, 2 ** 24), 'calls in one iteration', 'as many as balance the buffers'),
  cycles: option(whole(0, 2 ** 32), 'pins the cycles of one call'),
  shift: option(whole(0, 62), 'integer results are shifted right by so many bits, rounding down'),
  saturate: option(boolean, 'integer results saturate instead of wrapping'),
};

const BLOCK_OPTIONS = {
  ...KERNEL_OPTIONS,
  samples: required(option(whole(1, MOST_SAMPLES), 'the samples of one call, at each port')),
  ports: option(oneOf('buffer', 'stream'), 'the kind of its ports', 'buffer'),
};

export const FIR_OPTIONS = {
  ...BLOCK_OPTIONS,
  taps: required(option(sampleArray, 'the coefficients; the first multiplies the newest sample')),
};

export const GEMM_OPTIONS = {
  ...KERNEL_OPTIONS,
  m: required(option(side, 'the rows of in[0], which comes row by row')),
  k: required(option(side, 'the columns of in[0], and the rows of in[1]')),
  n: required(option(side, 'the columns of in[1], which comes row by row')),
};

export const ELEMENTWISE_OPTIONS = {
  ...BLOCK_OPTIONS,
  operation: required(option(oneOf('copy', 'neg', 'abs', 'relu', ...BINARY_OPERATIONS), 'what it does to each sample')),
  operand: option(
    kind<number>('a number', (value) => typeof value === 'number'),
    'takes the place of the second input',
  ),
};

const INTERFACE_OPTIONS = {
  ...NODE_OPTIONS,
  via: option(oneOf('plio', 'gmio'), 'the kind of port', 'plio'),
  column: option(coordinate, 'pins the port to this column'),
  widthBits: option(oneOf(32, 64, 128), 'the width of a PLIO', 32),
  frequencyMhz: option(positive, 'the clock of a PLIO', "a quarter of the array's"),
  burstBytes: option(oneOf(64, 128, 256), 'the bursts of a GMIO', 64),
};

export const SOURCE_OPTIONS = { ...INTERFACE_OPTIONS, data: required(option(sampleArray, 'the samples to send')) };
export const SINK_OPTIONS = {
  ...INTERFACE_OPTIONS,
  samples: option(whole(1, MOST_SAMPLES), 'what a GMIO is to receive in all'),
};

export const CONNECT_OPTIONS = {
  name: option(text, "the net's name in results and traces"),
  fifoDepth: option(whole(0, 2 ** 22), 'the depth of its FIFO, in 32-bit words'),
};

type Typed<D, T extends SampleType> = OptionsOf<D> & { type: T };

export type GraphOptions = OptionsOf<typeof GRAPH_OPTIONS>;
export type KernelOptions = OptionsOf<typeof KERNEL_OPTIONS>;
export type BlockOptions = OptionsOf<typeof BLOCK_OPTIONS>;
export type InterfaceOptions = OptionsOf<typeof INTERFACE_OPTIONS>;
export type FirOptions<T extends SampleType> = Typed<typeof FIR_OPTIONS, T>;
export type GemmOptions<T extends SampleType> = Typed<typeof GEMM_OPTIONS, T>;
export type ElementwiseOptions<T extends SampleType> = Typed<typeof ELEMENTWISE_OPTIONS, T>;
export type SourceOptions<T extends SampleType> = Typed<typeof SOURCE_OPTIONS, T>;
export type SinkOptions<T extends SampleType> = Typed<typeof SINK_OPTIONS, T>;
export type ConnectOptions = OptionsOf<typeof CONNECT_OPTIONS>;
