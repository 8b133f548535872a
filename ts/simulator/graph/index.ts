export { Graph } from './graph';
export type {
  ConnectOptions,
  ElementwiseOptions,
  FirOptions,
  GemmOptions,
  GraphOptions,
  SinkOptions,
  SourceOptions,
} from './options';
export type { SampleType } from './samples';
export type { GraphNode, GraphPort, GraphResult, GraphSink, ProfilingOption } from './types';
