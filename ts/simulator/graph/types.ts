import type { SampleArrays, SampleType } from './samples';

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
