import type { LongWork } from '../../support/progress';
import type { TraceOptions } from '../trace/options';

export interface SampleArrays {
  int8: Int8Array;
  int16: Int16Array;
  int32: Int32Array;
  float32: Float32Array;
}

export type SampleType = keyof SampleArrays;

export interface GraphOptions
  extends LongWork,
    Pick<TraceOptions, 'vcd' | 'traceData' | 'traceKinds' | 'traceTiles' | 'traceFrom' | 'traceTo' | 'traceExact'> {
  /** `vc1902` (the default), `ve2802` or `npu1`. */
  device?: string;
  /** Parameters that replace the device's own, such as `{ clockMhz: 1000 }`. */
  deviceOverrides?: Record<string, unknown>;
  /** The content of a JSON constraints file. */
  constraints?: Record<string, unknown>;
  mode?: 'timed' | 'functional';
  /** Nothing happens after this cycle. */
  cycleTimeout?: number;
  /** `true` gives the events as `GraphResult.trace`. A path writes them to an Arrow file instead. */
  trace?: boolean | string;
}

export interface KernelOptions<T extends SampleType> {
  type: T;
  name?: string;
  tile?: { column: number; row: number };
  /** The share of a core that the kernel needs. The default is 1. */
  runtimeRatio?: number;
  /** Calls in one iteration. By default, as many as balance the buffers. */
  repetitions?: number;
  /** Pins the cycles of one call. */
  cycles?: number;
  /** Integer results are shifted right by so many bits, rounding down. */
  shift?: number;
  /** Integer results saturate instead of wrapping. */
  saturate?: boolean;
}

export interface BlockOptions {
  /** Of one call, at each port. */
  samples: number;
  /** The default is `buffer`. */
  ports?: 'buffer' | 'stream';
}

export interface FirOptions<T extends SampleType> extends KernelOptions<T>, BlockOptions {
  /** The first multiplies the newest sample. */
  taps: ArrayLike<number>;
}

/** `in[0]` takes `m` by `k` samples and `in[1]` takes `k` by `n`, row by row. */
export interface GemmOptions<T extends SampleType> extends KernelOptions<T> {
  m: number;
  k: number;
  n: number;
}

export interface ElementwiseOptions<T extends SampleType> extends KernelOptions<T>, BlockOptions {
  operation: 'copy' | 'neg' | 'abs' | 'relu' | 'add' | 'sub' | 'mul' | 'min' | 'max';
  /** Takes the place of the second input. */
  operand?: number;
}

export interface InterfaceOptions<T extends SampleType> {
  type: T;
  name?: string;
  /** The default is `plio`. */
  via?: 'plio' | 'gmio';
  column?: number;
  /** Of a PLIO. The default is 32. */
  widthBits?: 32 | 64 | 128;
  /** Of a PLIO. The default is a quarter of the array's clock. */
  frequencyMhz?: number;
  /** Of a GMIO. The default is 64. */
  burstBytes?: 64 | 128 | 256;
}

export interface SourceOptions<T extends SampleType> extends InterfaceOptions<T> {
  data: ArrayLike<number>;
}

export interface SinkOptions<T extends SampleType> extends InterfaceOptions<T> {
  /** What a GMIO is to receive in all. */
  samples?: number;
}

export interface ConnectOptions {
  name?: string;
  /** In 32-bit words. */
  fifoDepth?: number;
}

export interface GraphPort {
  readonly name: string;
  readonly type: SampleType;
}

export interface GraphNode {
  readonly name: string;
  readonly in: readonly GraphPort[];
  readonly out: readonly GraphPort[];
}

export interface GraphSink<T extends SampleType = SampleType> extends GraphNode {
  /** What has arrived so far. */
  readonly data: SampleArrays[T];
}

export type ProfilingOption =
  | 'io_total_stream_running_to_idle_cycles'
  | 'io_stream_start_to_bytes_transferred_cycles'
  | 'io_stream_start_difference_cycles'
  | 'io_stream_running_event_count';

export interface GraphResult {
  status: 'finished' | 'starved' | 'deadlock' | 'timeout' | 'crashed';
  /** Absent if the run finished. */
  message?: string;
  /** Like every count of cycles here, 0 in functional mode. */
  cycles: number;
  clockMhz: number;
  kernels: { name: string; function: string; tile: { column: number; row: number }; calls: number; cycles: number }[];
  ports: {
    name: string;
    kind: 'plio' | 'gmio';
    direction: 'in' | 'out';
    column: number;
    bytes: number;
    throughputMBps?: number;
    firstCycle?: number;
    lastCycle?: number;
  }[];
  /** The busiest part of the graph. */
  limit?: { kind: 'kernel' | 'port' | 'net' | 'ddr'; name: string; utilization: number; message: string };
  /** Together, these clear the deadlock. `index` counts the calls of `connect`. */
  fifoDepths?: { net: string; index: number; depth: number }[];
  /** Who waits for whom in a deadlock, for Graphviz. */
  dot?: string;
  warnings?: string[];
  trace?: import('apache-arrow').Table;
}
