import type { ArrayOptions } from '../../map/types';
import type { DataOptions, DataSource, RunOptions } from '../data/options';
import type { Model, ModelSource } from '../model/model';

/** An export of a module. Unlike a plain function, it can run in several workers at once. */
export interface ModuleFunction {
  module: string | URL;
  /** `default` if left out. */
  name?: string;
}

/** The model is released once the function has finished. */
export type EvalFunction = ((model: Model, ...args: never[]) => number | Promise<number>) | ModuleFunction;

/** Gives the calibrated model, or nothing to leave it as it is. */
export type CalibrationFunction =
  ((model: Model, ...args: never[]) => ModelSource | undefined | Promise<ModelSource | undefined>) | ModuleFunction;

/** A choice of widths whose cost is asked for. */
export interface Subnet {
  /** How many channels each group keeps, by the name of the group's first layer. */
  widths: Record<string, number>;
  macs: number;
  /** Builds the model, without recovery. Release it when done. */
  slim(): Promise<Model>;
}

/** What a ratio is a share of, in place of MACs. It should not rise when a group gets narrower. */
export type CostFunction = (subnet: Subnet) => number | Promise<number>;

export type Recovery = 'none' | 'stats' | 'refit';

export type PruningMethod = 'iterative' | 'one-step' | 'uniform';

/** What all pruning work takes. */
export interface StudyOptions extends DataOptions, RunOptions {
  /** What models are scored on. */
  data?: DataSource;
  /** What ranking and recovery learn from; `data` by default. */
  calib?: DataSource;
  /** 512 by default. */
  calibLimit?: number;
  /** How many samples each candidate is scored on. By default as many as the model's size makes quick. */
  samples?: number;
  /** Layers whose groups stay whole. */
  excludes?: readonly string[];
  /** Widths are multiples of this; 2 by default, and 8 with a latency target. */
  divisor?: number;
  /** The manuals' name for `divisor`. */
  channelDivisible?: number;
  /** `refit` by default where there is data, otherwise `group-l1`. `l1` is the Vitis AI Optimizer's. */
  rank?: 'refit' | 'group-l1' | 'l1';
  /** `refit` by default where there is data. */
  recover?: Recovery;
  /** Scores a model in place of the built-in score. */
  evalFn?: EvalFunction;
  /** Passed to `evalFn` after the model. */
  evalArgs?: readonly unknown[];
  /** Whether `evalFn`'s best is its highest or its lowest value. Found by trial if left out. */
  best?: 'max' | 'min';
  /** How many candidates are worked on at once. They share `threads`. */
  workers?: number;
  /** Sends candidates to the `espalier worker` processes of this Redis. */
  redis?: string;
  seed?: number;
  /** Where analyses and specs are kept; `.vai` by default. */
  vaiDir?: string;
  /** Ignores what is kept there. */
  forced?: boolean;
}

export interface AnaOptions extends StudyOptions {
  /** Measures two widths per group rather than nine. By default only for very large models. */
  fast?: boolean;
}

/** A target of time on the simulated array, in place of a ratio. */
export interface LatencyOptions extends ArrayOptions {
  /** The share of `mapModel`'s cycles to remove. */
  latencyRatio?: number;
  /** Or the cycles to reach. */
  cycles?: number;
}

export interface SearchOptions extends StudyOptions, LatencyOptions {
  /** The share of the cost to remove. */
  ratio?: number;
  /** The manuals' name for `ratio`. */
  removalRatio?: number;
  cost?: CostFunction;
  /** How many candidates to try; 64 by default. */
  numSubnet?: number;
  /** How candidates are recovered before they are scored; `local` by default, and `stats` is adaptive BN. */
  searchRecover?: Recovery | 'local';
  /** Calibrates a candidate in place of the built-in recovery. */
  calibrationFn?: CalibrationFunction;
  /** Passed to `calibrationFn` after the model. */
  calibArgs?: readonly unknown[];
}

export interface PruneOptions extends AnaOptions, SearchOptions {
  /** By default `iterative`, or `uniform` where there is nothing to score with. */
  method?: PruningMethod;
  /** The share of its score that the model may lose to each group. */
  threshold?: number;
  /** Takes the widths from this spec. */
  specPath?: string;
  /** One-step only: which of the candidates, counted from the lowest score. The best by default. */
  index?: number;
  /** A sparse model keeps its shapes, with zeros where channels left. */
  mode?: 'slim' | 'sparse';
  /** Where to save the model. */
  output?: string;
  /** Where to save a page with the sensitivity curves and the kept widths. */
  plot?: string;
  /** Also prunes to other ratios, for the front of score against cost. A path saves its table; `plot` draws it. */
  front?: boolean | string;
  /** A folder for the kept indices, the weights as safetensors, and a script that narrows a PyTorch module. */
  exportDir?: string;
}
