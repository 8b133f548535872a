import type { Table } from 'apache-arrow';
import {
  boolean,
  count,
  either,
  type Kind,
  kind,
  nonNegative,
  numbers,
  oneOf,
  path,
  positive,
  record,
  unitInterval,
  whole,
} from '../../../support/kinds';
import { fields, flag, type OptionsOf, option, pick } from '../../../support/options';
import type { Metric } from '../../data/dataset';
import { DATA_OPTIONS, type DataOptions } from '../../data/options';
import type { Model } from '../../model/model';
import type { FinetuneOptions } from '../../train/options';
import { CANDIDATE_OPTIONS, LATENCY_OPTIONS, STUDY_OPTIONS, type StudyOptions } from '../options';

export const DEFAULTS = {
  expandRatio: [0.5, 0.75, 1] as readonly number[],
  divisor: 8,
  parentPopuSize: 16,
  iteration: 10,
  mutateSize: 8,
  mutateProb: 0.2,
  crossoverSize: 4,
};

/** What a supernet settles, and its later calls cannot change. */
type Settled = 'excludes' | 'divisor' | 'channelDivisible' | 'rank';

const OFA_OPTIONS = { ...STUDY_OPTIONS, ...CANDIDATE_OPTIONS };

export const OFA_MODEL_OPTIONS = {
  ...OFA_OPTIONS,
  expandRatio: flag(
    numbers('shares above 0 and up to 1, such as 0.5,1', (share) => share > 0 && share <= 1),
    '--widths <shares>',
    'the shares that each group may keep',
    DEFAULTS.expandRatio.join(),
  ),
  divisor: { ...STUDY_OPTIONS.divisor, fallback: DEFAULTS.divisor },
  autoAddExcludes: flag(
    boolean,
    '--no-auto-exclude',
    'turned off, the first and the last convolutions are elastic too',
  ),
};

export const STATIC_SUBNET_OPTIONS = {
  output: flag(path, '-o <file>', 'where to save the subnet, as ONNX'),
  ...OFA_OPTIONS,
  recover: { ...STUDY_OPTIONS.recover, fallback: 'stats' },
};

/** With a device or a latency target the search ranges over simulated cycles, and otherwise over MACs or `cost`. */
export const EVOLUTION_OPTIONS = {
  minMacs: flag(nonNegative, '<millions>', 'the low end of the range, in millions', "the smallest subnet's"),
  maxMacs: flag(positive, '<millions>', 'its high end, in millions', "the whole model's"),
  minFlops: option(nonNegative, "the manuals' name for minMacs"),
  maxFlops: option(positive, "the manuals' name for maxMacs"),
  macsStep: flag(positive, '<millions>', 'the width of the buckets, in millions', 'about a tenth of the range'),
  ...LATENCY_OPTIONS,
  front: flag(path, '<file>', "write each subnet's cost and score as Arrow"),
  plot: flag(path, '<file>', 'draw them in this HTML file'),
  parentPopuSize: flag(count, '<n>', 'the size of the first generation', DEFAULTS.parentPopuSize),
  iteration: flag(count, '<n>', 'how many generations are scored', DEFAULTS.iteration),
  mutateSize: flag(whole(), '<n>', 'children by mutation in each later generation', DEFAULTS.mutateSize),
  mutateProb: flag(
    unitInterval,
    '<chance>',
    'the chance that a mutation changes each width or kernel',
    DEFAULTS.mutateProb,
  ),
  crossoverSize: flag(whole(), '<n>', 'children by crossover in each later generation', DEFAULTS.crossoverSize),
  ...STATIC_SUBNET_OPTIONS,
  output: { ...STATIC_SUBNET_OPTIONS.output, help: 'where to save the subnets found, as JSON' },
};

/** What a search records of how it calibrated. */
export const CALIBRATION_OPTIONS = {
  ...pick(STUDY_OPTIONS, 'calib', 'data', 'calibLimit', 'seed', 'recover'),
  ...DATA_OPTIONS,
};

/** What all of an `OfaPruner`'s calls take. */
export type OfaOptions = Omit<StudyOptions, Settled>;
export type OfaModelOptions = OptionsOf<typeof OFA_MODEL_OPTIONS>;
export type OfaTrainOptions = Omit<FinetuneOptions, 'keep' | 'validationSplit'>;
export type StaticSubnetOptions = Omit<OptionsOf<typeof STATIC_SUBNET_OPTIONS>, Settled>;
export type EvolutionOptions = Omit<OptionsOf<typeof EVOLUTION_OPTIONS>, Settled>;

/** One subnet of a supernet. What is left out has its full size. */
export interface SubnetSetting {
  /** How many channels each group keeps, by the name of the group's first layer. */
  widths: Record<string, number>;
  /** The side of each elastic kernel, by layer. */
  kernels: Record<string, number>;
}

const sizes: Kind<Record<string, number>> = {
  ...kind('numbers by name', (value) => record.accepts(value) && Object.values(value).every(Number.isFinite)),
  keep: (value) => ({ ...value }),
};

export const subnetChoice = either(
  oneOf('max', 'min', 'random'),
  fields({ widths: option(sizes, 'by group'), kernels: option(sizes, 'by layer') }) as Kind<SubnetSetting>,
);

export interface StaticSubnet {
  /** Plain ONNX. */
  model: Model;
  setting: SubnetSetting;
  macs: number;
  params: number;
  /** Where there is `data` or an `evalFn`. */
  score?: number;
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
