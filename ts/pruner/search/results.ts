import type { Table } from 'apache-arrow';
import type { Metric } from '../data/dataset';
import type { OutputScore } from '../data/scores';
import type { Model } from '../model/model';
import type { PruningMethod, Recovery } from './options';

export interface GroupAnalysis {
  nodes: string[];
  channels: number;
  /** Pairs of the share removed and the score, as in the `.sens` file. The first is the baseline's. */
  metrics: [ratio: number | null, score: number][];
}

export interface Analysis {
  baseline: number;
  metric: Metric;
  /** How many samples each score is from; unknown with your own evaluation function. */
  samples?: number;
  groups: GroupAnalysis[];
  /** The `.sens` file. */
  path: string;
  /** Whether all of it was found there already. */
  reused: boolean;
  warnings: string[];
}

export interface SearchResult {
  baseline: number;
  metric: Metric;
  /** A row per subnetwork, by ascending score: `index`, `score`, `divergence`, `macs`, `remaining`, `best`, `ratios`, `widths`. */
  table: Table;
  /** The best subnetwork's index. */
  best: number;
  /** The `.search` file. */
  path: string;
  warnings: string[];
}

export interface PrunedGroup {
  nodes: string[];
  channelsBefore: number;
  channelsAfter: number;
  /** The indices of the units that stay. A unit is a channel, or channels that leave together, such as a head. */
  kept: number[];
}

export interface PruneReport {
  method: PruningMethod | 'spec';
  mode: 'slim' | 'sparse';
  /** The recovery that was kept: a lesser one than was asked for, where that did not help. */
  recover: Recovery | 'custom';
  /** Whether `tune` was asked for and helped. */
  tuned?: boolean;
  /** The MACs rest on a guess, on one branch of an If, or on the sizes of one sample. */
  macsEstimated: boolean;
  macsBefore: number;
  /** Of the slim form, in either mode; so is `paramsAfter`. */
  macsAfter: number;
  paramsBefore: number;
  paramsAfter: number;
  bytesBefore: number;
  bytesAfter: number;
  /** Simulated, with a latency target or where a device is named. */
  cyclesBefore?: number;
  cyclesAfter?: number;
  /** With a cost function of your own. */
  costBefore?: number;
  costAfter?: number;
  /** The share of the cost that was removed. */
  ratio: number;
  /** Whether that is within one point of the ratio asked for, or the cycles within 3% of their target. */
  targetMet: boolean;
  /** The largest ratio that the excludes and the divisor allow. */
  maxRatio: number;
  scoreBefore?: number;
  scoreAfter?: number;
  metric?: Metric;
  /** One for each output, or for each part of one. None with your own evaluation function. */
  scores?: OutputScore[];
  /** An output has collapsed or, with nothing to score on, every group is as narrow as it can be. */
  collapsed: boolean;
  samples?: number;
  /** False where the scores are from the data that also calibrated. */
  heldOut?: boolean;
  groups: PrunedGroup[];
  specPath: string;
  output?: string;
  warnings: string[];
}

export interface PruneResult extends PruneReport {
  model: Model;
  /** Where asked for. A row per model, by ascending cost: `ratio`, `cycles` or `cost`, `macs`, `score`, `front`, `chosen`, `widths`. */
  front?: Table;
}
