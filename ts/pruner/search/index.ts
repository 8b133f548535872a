export type { Metric } from '../data/dataset';
export type { Evaluation } from '../data/evaluate';
export type { DataOptions, DataSource, EvaluateOptions } from '../data/options';
export type { OutputScore } from '../data/scores';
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
  EvalFunction,
  LatencyOptions,
  ModuleFunction,
  PruneOptions,
  PruningMethod,
  Recovery,
  RoundsOptions,
  SearchOptions,
  SlimOptions,
  Subnet,
} from './options';
export type { Analysis, GroupAnalysis, PrunedGroup, PruneReport, PruneResult, SearchResult } from './results';
export { evaluate, getPruningRunner, getSlimModel, type PruningRunner, prune, pruneAndFinetune } from './runner';
