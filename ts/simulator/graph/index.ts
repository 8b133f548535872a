export { Graph } from './graph';
export type {
  ConnectOptions,
  ElementwiseOptions,
  FirOptions,
  GemmOptions,
  GraphNode,
  GraphOptions,
  GraphPort,
  GraphResult,
  GraphSink,
  ProfilingOption,
  SampleType,
  SinkOptions,
  SourceOptions,
} from './types';
