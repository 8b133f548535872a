import type { Report } from '../../support/border';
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

export interface GraphResult extends Report {
  trace?: import('apache-arrow').Table;
}
