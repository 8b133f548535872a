import { setImmediate } from 'node:timers/promises';
import { EspalierError, throwIfAborted } from '../../support/errors';
import type { CostFunction, Subnet } from './options';
import { at, type Candidate, type Study } from './study';

/** For each group, the index of its level: 0 is the full width. */
export type Choice = readonly number[];

/** The widths to choose from, and what a choice costs. Allocation knows nothing else of a model. */
export interface Space {
  /** Per group and level, the share of its channels that is removed. */
  shares: number[][];
  /** The widest choice: a sparse model's zeroed channels do not come back. */
  widest: Choice;
  cost(choice: Choice): Promise<number>;
  /** The array, where costs are its cycles. They are slow to find, and fall in uneven steps. */
  latencyOn?: string;
  /** How many costs may be asked for at a time. A user's function gets one, since it may be measuring. */
  atOnce?: number;
  /** What is counted, where neither an array nor a function gives the costs. */
  counts: 'macs' | 'params';
  /** From the coarsest steps to finer ones: per group, the levels to try before all others. */
  fastLevels?: number[][][];
}

const BUSY_MILLISECONDS = 5;

export function candidateOf(study: Study, choice: Choice): Candidate {
  const ratios = study.groups.map(({ levels }, group) => at(levels, at(choice, group)).ratio);
  return { ratios, divisor: study.options.divisor };
}

/** Costs are counts, unless there is a `costFunction`. It is asked once for each choice. */
export function spaceOf(study: Study, costFunction?: CostFunction, counts: Space['counts'] = 'macs'): Space {
  const known = new Map<string, number>();
  let lastRest = performance.now();
  const cost = async (choice: Choice): Promise<number> => {
    if (performance.now() - lastRest > BUSY_MILLISECONDS) {
      await setImmediate();
      throwIfAborted(study.options.signal);
      lastRest = performance.now();
    }
    const candidate = candidateOf(study, choice);
    const count = study.native[counts](candidate.ratios, candidate.divisor);
    if (!costFunction) return count;
    const value = known.get(String(choice)) ?? (await askUser(costFunction, subnetOf(study, choice, count)));
    known.set(String(choice), value);
    return value;
  };
  return {
    shares: study.groups.map(({ levels }) => levels.map(({ channels }) => 1 - channels / at(levels, 0).channels)),
    widest: study.groups.map(({ widest }) => widest),
    cost,
    counts,
  };
}

function subnetOf(study: Study, choice: Choice, macs: number): Subnet {
  const widths = study.groups.map(({ nodes, levels }, group) => [at(nodes, 0), at(levels, at(choice, group)).channels]);
  return { widths: Object.fromEntries(widths), macs, slim: () => study.build(candidateOf(study, choice), 'none') };
}

export async function askUser(costFunction: CostFunction, subnet: Subnet): Promise<number> {
  let value: number;
  try {
    value = await costFunction(subnet);
  } catch (cause) {
    if (cause instanceof EspalierError) throw cause;
    throw new EspalierError('RUN_FAILED', `the cost function failed: ${(cause as Error)?.message ?? cause}`, { cause });
  }
  if (Number.isFinite(value) && value >= 0) return value;
  throw new EspalierError('INVALID_ARGUMENT', `the cost function must give a number that is 0 or more, not ${value}`);
}

/** What the names of a ratio's files end in. */
export function ratioEnding({ latencyOn, counts }: Space, ratio: number): string {
  if (counts === 'params') return `_params_${ratio}`;
  return latencyOn ? `_${latencyOn}_latency_${Number(ratio.toFixed(6))}` : `_ratio_${ratio}`;
}

export function narrowest({ shares }: Space): Choice {
  return shares.map((levels) => levels.length - 1);
}
