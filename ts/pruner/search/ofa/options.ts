import type { Table } from 'apache-arrow';
import type { Metric } from '../../data/dataset';
import type { DataOptions } from '../../data/options';
import type { Model } from '../../model/model';
import type { FinetuneOptions } from '../../train/options';
import type { CalibrationFunction, CostFunction, LatencyOptions, StudyOptions } from '../options';

/** What all of an `OfaPruner`'s calls take. */
export type OfaOptions = Omit<StudyOptions, 'excludes' | 'divisor' | 'channelDivisible' | 'rank'>;

export interface OfaModelOptions extends OfaOptions, Pick<StudyOptions, 'excludes' | 'channelDivisible' | 'rank'> {
  /** Widths are multiples of this; 8 by default. */
  divisor?: number;
  /** Whether the first and the last convolutions stay whole; they do by default. */
  autoAddExcludes?: boolean;
}

export type OfaTrainOptions = Omit<FinetuneOptions, 'keep'>;

/** One subnet of a supernet. What is left out has its full size. */
export interface SubnetSetting {
  /** How many channels each group keeps, by the name of the group's first layer. */
  widths: Record<string, number>;
  /** The side of each elastic kernel, by layer. */
  kernels: Record<string, number>;
}

export interface StaticSubnetOptions extends OfaOptions {
  /** `stats` by default, which needs `calib` or `data`. */
  recover?: StudyOptions['recover'];
  /** Calibrates a subnet in place of the built-in recovery. */
  calibrationFn?: CalibrationFunction;
  calibArgs?: readonly unknown[];
  /** Where to save the result: the subnet, or a search's configuration. */
  output?: string;
}

export interface StaticSubnet {
  /** Plain ONNX. */
  model: Model;
  setting: SubnetSetting;
  macs: number;
  params: number;
  /** Where there is `data` or an `evalFn`. */
  score?: number;
}

/** With a device or a latency target the search ranges over simulated cycles, and otherwise over MACs or `cost`. */
export interface EvolutionOptions extends StaticSubnetOptions, LatencyOptions {
  cost?: CostFunction;
  /** Where to save `table`, as Arrow. */
  front?: string;
  /** Where to save a page that draws it. */
  plot?: string;
  /** In millions, as in the manuals. By default, the smallest subnet's. */
  minMacs?: number;
  /** In millions. By default, the whole model's. */
  maxMacs?: number;
  /** The manuals' names for `minMacs` and `maxMacs`. */
  minFlops?: number;
  maxFlops?: number;
  /** The width of the buckets, in millions. By default, a round number that gives about ten. */
  macsStep?: number;
  /** The size of the first generation; 16 by default. */
  parentPopuSize?: number;
  /** How many generations are scored; 10 by default. */
  iteration?: number;
  /** Children by mutation in each later generation; 8 by default. */
  mutateSize?: number;
  /** The chance that a mutation changes each width or kernel; 0.2 by default. */
  mutateProb?: number;
  /** Children by crossover in each later generation; 4 by default. */
  crossoverSize?: number;
}

export interface FoundSubnet {
  netId: string;
  /** On all of `data`. */
  score: number;
  macs: number;
  params: number;
  /** Where the search ranged over these. */
  cycles?: number;
  cost?: number;
  subnetSetting: SubnetSetting;
}

/** The result of a search, as it is saved and loaded. */
export interface SubnetConfig {
  /** By bucket: millions of MACs, or cycles, or the cost. Each scores better than all that cost less. */
  subnets: Record<string, FoundSubnet>;
  /** How they were calibrated. With these options, `getStaticSubnet` gives models with just these scores. */
  calibration?: DataOptions & Pick<StudyOptions, 'calibLimit' | 'seed' | 'recover'> & { calib?: string; data?: string };
}

export interface EvolutionResult extends SubnetConfig {
  baseline: number;
  metric: Metric;
  /** Every subnet tried: `netId`, `macs`, any `cycles` or `cost`, `score` (on the search's samples), and `front`. */
  table: Table;
  /** With a latency target: whether the subnets are within 3% of it. If not, there is only the nearest. */
  targetMet?: boolean;
  warnings: string[];
}
