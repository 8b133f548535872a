import { ARRAY_OPTIONS } from '../../map/options';
import {
  anchored,
  anything,
  boolean,
  callback,
  count,
  either,
  fraction,
  type Kind,
  kind,
  list,
  nonNegative,
  number,
  oneOf,
  path,
  text,
  whole,
} from '../../support/kinds';
import { fields, flag, type OptionsOf, option, pick, required } from '../../support/options';
import { DATA_OPTIONS, RUN_OPTIONS, SAMPLE_OPTIONS } from '../data/options';
import type { Model, ModelSource } from '../model/model';
import { INSPECT_OPTIONS } from '../model/options';
import { FINETUNE_OPTIONS } from '../train/options';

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

export const DEFAULT_DIVISOR = 2;
/** The side of a matrix instruction. A width between two multiples takes as long as the next one up. */
export const HARDWARE_STEP = 8;
export const DEFAULT_SUBNETS = 64;
export const DEFAULT_ROUNDS = 3;
export const DEFAULT_VAI_DIR = '.vai';

const moduleName: Kind<string | URL> = {
  ...kind('a path or a URL', (value) => text.accepts(value) || value instanceof URL),
  keep: (name) => (URL.canParse(String(name)) ? name : anchored(name)),
};
const moduleFunction = fields({
  module: required(option(moduleName, 'the module that exports it')),
  name: option(text, 'the name of the export', 'default'),
});
const userFunction = <T>(): Kind<T | ModuleFunction> => either(callback<T>(), moduleFunction);
const divisor = whole(1, 1 << 16);

/** What all pruning work takes. */
export const STUDY_OPTIONS = {
  ...SAMPLE_OPTIONS,
  samples: flag(count, '<n>', 'score each candidate on this many samples', 'by the size of the model'),
  ...INSPECT_OPTIONS,
  divisor: flag(
    divisor,
    '<n>',
    'keep widths a multiple of this',
    `16, 8, 4 or ${DEFAULT_DIVISOR} by the width of the group, or ${HARDWARE_STEP} for a latency target`,
  ),
  channelDivisible: option(divisor, "the manuals' name for divisor"),
  rank: flag(
    oneOf('refit', 'group-l1', 'l1'),
    '<criterion>',
    "which channels leave first: refit, group-l1, or l1, which is AMD's",
    'refit where there is data, otherwise group-l1',
  ),
  recover: flag(
    oneOf('none', 'stats', 'refit'),
    '<kind>',
    'recovery without training: none, stats or refit',
    'refit where there is data',
  ),
  evalFn: option(userFunction<EvalFunction>(), 'scores a model in place of the built-in score'),
  evalArgs: option(list(anything), 'passed to evalFn after the model'),
  best: option(oneOf('max', 'min'), "whether evalFn's best is its highest or its lowest value", 'found by trial'),
  workers: flag(count, '<n>', 'candidates worked on at once; they share the threads'),
  redis: flag(text, '<url>', 'send candidates to the "espalier worker" processes of this Redis'),
  vaiDir: { ...flag(path, '<folder>', 'where analyses and specs are kept', DEFAULT_VAI_DIR), isFilledIn: true },
  forced: flag(boolean, '', 'ignore the analysis that is kept there'),
  ...DATA_OPTIONS,
  ...RUN_OPTIONS,
};

export const ANA_OPTIONS = {
  ...STUDY_OPTIONS,
  fast: {
    ...flag(boolean, '', 'measure two widths per group rather than nine', 'only for very large models'),
    negation: 'measure all nine',
  },
};

/** A target of time on the simulated array, in place of a ratio. */
export const LATENCY_OPTIONS = {
  latencyRatio: flag(fraction, '<share>', 'the share of the cycles of "espalier map" to remove'),
  cycles: flag(count, '<n>', 'the cycles to reach'),
  ...ARRAY_OPTIONS,
};

/** The caller's own functions for a search among candidates. */
export const CANDIDATE_OPTIONS = {
  cost: option(callback<CostFunction>(), 'what a ratio is a share of, in place of MACs'),
  calibrationFn: option(
    userFunction<CalibrationFunction>(),
    'calibrates a candidate in place of the built-in recovery',
  ),
  calibArgs: option(list(anything), 'passed to calibrationFn after the model'),
};

export const SEARCH_OPTIONS = {
  ratio: flag(fraction, '<share>', 'the share of the MACs to remove, such as 0.3'),
  removalRatio: option(fraction, "the manuals' name for ratio"),
  paramsRatio: flag(fraction, '<share>', 'the share of the parameters to remove'),
  ...LATENCY_OPTIONS,
  numSubnet: flag(count, '<n>', 'one-step: how many subnetworks to try', DEFAULT_SUBNETS),
  searchRecover: flag(
    oneOf('none', 'stats', 'local', 'refit'),
    '<kind>',
    'one-step: how each is recovered before it is scored: none, stats (adaptive BN), local or refit',
    'local',
  ),
  ...CANDIDATE_OPTIONS,
  ...STUDY_OPTIONS,
};

export const PRUNE_OPTIONS = {
  output: flag(path, '-o <file>', 'where to save the pruned model'),
  method: flag(
    oneOf('iterative', 'one-step', 'uniform'),
    '<name>',
    'how widths are chosen: iterative, one-step or uniform',
    'iterative, or uniform with nothing to score on',
  ),
  threshold: flag(nonNegative, '<share>', 'the share of its score that the model may lose to each group'),
  specPath: flag(path, '--spec <file>', 'take the widths from this spec'),
  ...SEARCH_OPTIONS,
  ...ANA_OPTIONS,
  tune: flag(
    number('a number above 0', (value) => value > 0 && value < Infinity),
    '<seconds>',
    'after recovery, train against the original on the calibration data, for about so long on two cores',
  ),
  index: flag(whole(), '<n>', 'one-step: take this one, counted from the lowest score', 'the best'),
  mode: option(oneOf('slim', 'sparse'), 'a sparse model keeps its shapes, with zeros where channels left', 'slim'),
  plot: flag(path, '<file>', 'draw the sensitivity curves, the kept widths and any front in this HTML file'),
  front: flag(either(path, boolean), '<file>', 'also prune to other ratios; a path saves score against cost as Arrow'),
  exportDir: flag(
    path,
    '--export <folder>',
    'write the kept indices, safetensors and a script that narrows a PyTorch module',
  ),
};

export const SLIM_OPTIONS = {
  spec: flag(path, '<file>', 'cut to the widths of this spec, and no further', 'whatever is zero goes'),
  ...pick(RUN_OPTIONS, 'inputShape', 'signal'),
};

const EACH_ROUND = pick(
  PRUNE_OPTIONS,
  'method',
  'excludes',
  'only',
  'divisor',
  'rank',
  'recover',
  'calibLimit',
  'samples',
  'fast',
  'numSubnet',
  'workers',
  'vaiDir',
);

export const ROUNDS_OPTIONS = {
  ratio: required(
    flag(
      number('a fraction above 0 and below 1', (value) => value > 0 && value < 1),
      '<share>',
      'the share of the MACs to remove in all, in rounds of pruning and training',
    ),
  ),
  rounds: flag(
    whole(1, 100),
    '<n>',
    'how many rounds; each removes the same share of what is left, then trains',
    DEFAULT_ROUNDS,
  ),
  pruning: option<OptionsOf<typeof EACH_ROUND>>(
    { ...fields(PRUNE_OPTIONS), expected: fields(EACH_ROUND).expected },
    "further options for each round's prune",
  ),
  ...FINETUNE_OPTIONS,
};

export type StudyOptions = OptionsOf<typeof STUDY_OPTIONS>;
export type AnaOptions = OptionsOf<typeof ANA_OPTIONS>;
export type LatencyOptions = OptionsOf<typeof LATENCY_OPTIONS>;
export type SearchOptions = OptionsOf<typeof SEARCH_OPTIONS>;
export type PruneOptions = OptionsOf<typeof PRUNE_OPTIONS>;
export type SlimOptions = OptionsOf<typeof SLIM_OPTIONS>;
export type RoundsOptions = OptionsOf<typeof ROUNDS_OPTIONS>;
