export type { Metric } from './data';
export type { Evaluation } from './evaluate';
export type {
  EvolutionOptions,
  EvolutionResult,
  FoundSubnet,
  OfaModelOptions,
  OfaOptions,
  OfaTrainOptions,
  StaticSubnet,
  StaticSubnetOptions,
  SubnetConfig,
  SubnetSetting,
} from './ofa/options';
export { OfaPruner } from './ofa/pruner';
export type {
  AnaOptions,
  CalibrationFunction,
  CostFunction,
  DataOptions,
  DataSource,
  EvalFunction,
  EvaluateOptions,
  LatencyOptions,
  ModuleFunction,
  PruneOptions,
  PruningMethod,
  Recovery,
  SearchOptions,
  Subnet,
} from './options';
export type { Analysis, GroupAnalysis, PrunedGroup, PruneReport, PruneResult, SearchResult } from './results';
export { evaluate, getPruningRunner, getSlimModel, type PruningRunner, prune } from './runner';
export type { SlimOptions } from './slim';
