import { setImmediate } from 'node:timers/promises';
import { type Choice, narrowest, type Space } from './space';
import { at } from './study';

/** A target is met within this share of the original's cost. */
const TOLERANCE = 0.01;
/** A latency is met within this share of the target itself. */
const LATENCY_TOLERANCE = 0.03;

const LINEARISATIONS = 5;
/** The steps in which the knapsack counts savings. */
const BINS = 2000;
/** How many choices are tried where rounding has missed a target. */
const REPAIR_TRIALS = 2000;
const TIMED_REPAIR_TRIALS = 200;
/** So many of a group's widths are timed around a choice, and the others are read off between them. */
const TIMED_LEVELS = 8;

export interface Target {
  cost: number;
  tolerance: number;
}

export async function targetOf(space: Space, ratio: number): Promise<Target & { whole: number }> {
  const whole = await space.cost(space.shares.map(() => 0));
  const cost = (1 - ratio) * whole;
  return { whole, cost, tolerance: space.latencyOn ? LATENCY_TOLERANCE * cost : TOLERANCE * whole };
}

export function meets(cost: number, target: Target): boolean {
  return Math.abs(cost - target.cost) <= target.tolerance * (1 + 1e-9);
}

/** Narrows all groups together, each at its own `pace`, until the target is reached. */
export async function proportional(space: Space, target: Target, pace?: readonly number[]): Promise<Choice> {
  const steps = space.shares
    .flatMap((shares, group) =>
      shares.flatMap((share, level) => {
        // A group takes a step when the common share comes nearer to it than to the step before.
        const due = (share + (shares[level - 1] ?? 0)) / 2 / (pace?.[group] ?? 1);
        return level > at(space.widest, group) ? [{ group, level, due }] : [];
      }),
    )
    .sort((first, second) => first.due - second.due);
  const after = (count: number): Choice => {
    const choice = [...space.widest];
    for (const { group, level } of steps.slice(0, count)) choice[group] = level;
    return choice;
  };
  return repair(space, target, after(await firstWithin(space, target, steps.length, after)));
}

/** The choice that reaches the target with the least sum of `losses`, which are per group and level. */
export async function leastLoss(space: Space, target: Target, losses: readonly number[][]): Promise<Choice> {
  if ((await space.cost(narrowest(space))) > target.cost) return narrowest(space);
  if ((await space.cost(space.widest)) <= target.cost) return space.widest;
  const lossOf = (choice: Choice): number =>
    choice.reduce((sum, level, group) => sum + at(at(losses, group), level), 0);
  const tried = new Map<string, Choice>();
  // What a group saves depends on its neighbours' widths, so the savings are measured again around each solution.
  let choice = await proportional(space, target);
  while (!tried.has(String(choice)) && tried.size <= LINEARISATIONS) {
    tried.set(String(choice), choice);
    const solutionFor = await knapsack(space, await savingsAround(space, choice), losses);
    choice = await repair(space, target, solutionFor(await firstWithin(space, target, BINS, solutionFor)), lossOf);
    if (space.latencyOn) choice = await refill(space, target, choice, lossOf);
  }
  const ranked = [];
  for (const choice of tried.values()) {
    const cost = await space.cost(choice);
    const miss = meets(cost, target) ? 0 : Math.abs(cost - target.cost);
    ranked.push({ choice, miss, short: Number(cost > target.cost), loss: lossOf(choice) });
  }
  return at(
    ranked.sort((a, b) => a.miss - b.miss || a.short - b.short || a.loss - b.loss),
    0,
  ).choice;
}

/** The first of `choiceAt(0)` to `choiceAt(last)`, which get cheaper, that costs no more than the target; else the last. */
async function firstWithin(
  space: Space,
  target: Target,
  last: number,
  choiceAt: (index: number) => Choice,
): Promise<number> {
  let [low, high] = [0, last];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((await space.cost(choiceAt(middle))) <= target.cost) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Per group and level, what it saves against the group's widest while the other groups stay as they are. */
async function savingsAround(space: Space, choice: Choice): Promise<number[][]> {
  const savings = [];
  for (const [group, shares] of space.shares.entries()) {
    const widest = at(space.widest, group);
    const full = await space.cost(choice.with(group, widest));
    const stride = space.latencyOn ? Math.ceil((shares.length - widest) / TIMED_LEVELS) : 1;
    const levels = [...shares.keys()].filter(
      (level) => level > widest && ((level - widest) % stride === 0 || level === shares.length - 1),
    );
    const row = Array<number>(widest + 1).fill(0);
    while (levels.length > 0) {
      const next = levels.splice(0, space.atOnce ?? 1);
      const costs = await Promise.all(next.map((level) => space.cost(choice.with(group, level))));
      for (const [index, level] of next.entries()) extend(row, level, Math.max(0, full - at(costs, index)));
    }
    savings.push(row);
  }
  return savings;
}

/** Carries `row` on in a straight line, until it has `value` at `index`. */
function extend(row: number[], index: number, value: number): void {
  const [from, first] = [row.length - 1, at(row, row.length - 1)];
  while (row.length < index) row.push(first + ((value - first) * (row.length - from)) / (index - from));
  row.push(value);
}

/** A multiple-choice knapsack: for each of `BINS` steps of saving, the choice of least loss that saves as much. */
async function knapsack(
  space: Space,
  savings: number[][],
  losses: readonly number[][],
): Promise<(bin: number) => Choice> {
  const step = savings.reduce((sum, row) => sum + Math.max(...row), 0) / BINS || 1;
  const binned = savings.map((row) => row.map((saving) => Math.round(saving / step)));
  let least = new Float64Array(BINS + 1).fill(Number.POSITIVE_INFINITY).fill(0, 0, 1);
  const picks: Uint32Array[] = [];
  for (const [group, row] of binned.entries()) {
    const next = new Float64Array(BINS + 1).fill(Number.POSITIVE_INFINITY);
    const pick = new Uint32Array(BINS + 1).fill(row.length - 1);
    for (let level = at(space.widest, group); level < row.length; level++) {
      const [saving, loss] = [at(row, level), at(at(losses, group), level)];
      for (let bin = 0; bin <= BINS; bin++) {
        const total = (least[Math.max(0, bin - saving)] as number) + loss;
        if (total < (next[bin] as number)) {
          next[bin] = total;
          pick[bin] = level;
        }
      }
    }
    least = next;
    picks.push(pick);
    await setImmediate();
  }
  return (bin) => {
    if (bin === BINS) return narrowest(space);
    const choice = picks.map(() => 0);
    let left = bin;
    for (let group = picks.length - 1; group >= 0; group--) {
      choice[group] = at(at(picks, group), left);
      left = Math.max(0, left - at(at(binned, group), at(choice, group)));
    }
    return choice;
  };
}

/**
 * Where widths are coarse, the first choice within a target may be far within it. Looks among the nearest others for one
 * that meets it, and failing that for the one that overshoots least; or, of latencies, for the nearest.
 */
async function repair(
  space: Space,
  target: Target,
  start: Choice,
  lossOf?: (choice: Choice) => number,
): Promise<Choice> {
  let closest = { choice: start, cost: await space.cost(start) };
  if (closest.cost >= target.cost - target.tolerance) return start;
  const [seen, trials] = [new Set([String(start)]), space.latencyOn ? TIMED_REPAIR_TRIALS : REPAIR_TRIALS];
  for (let ring = [start]; ring.length > 0 && seen.size < trials; ) {
    const outer: Choice[] = [];
    const meeting: { choice: Choice; rank: number }[] = [];
    for (const choice of neighbours(space, ring)) {
      if (seen.has(String(choice)) || seen.size >= trials) continue;
      seen.add(String(choice));
      outer.push(choice);
      const cost = await space.cost(choice);
      if (meets(cost, target)) meeting.push({ choice, rank: lossOf?.(choice) ?? Math.abs(cost - target.cost) });
      const isNearer = Math.abs(cost - target.cost) < Math.abs(closest.cost - target.cost);
      if (isNearer && (cost <= target.cost || space.latencyOn)) closest = { choice, cost };
    }
    if (meeting.length > 0) return meeting.reduce((best, other) => (other.rank < best.rank ? other : best)).choice;
    ring = outer;
  }
  return closest.choice;
}

/** Gives back channels that cost no time, or only what the target has to spare. The most needed come first. */
async function refill(
  space: Space,
  target: Target,
  start: Choice,
  lossOf: (choice: Choice) => number,
): Promise<Choice> {
  const full = new Set<number>();
  for (let choice = start; ; ) {
    const groups = [...choice.keys()].filter(
      (group) => !full.has(group) && at(choice, group) > at(space.widest, group),
    );
    const wider = groups.map((group) => ({ group, next: choice.with(group, at(choice, group) - 1) }));
    const [best] = wider.sort((a, b) => lossOf(a.next) - lossOf(b.next));
    if (!best) return choice;
    const cost = await space.cost(best.next);
    const staysMet = meets(cost, target) || !meets(await space.cost(choice), target);
    if (cost <= target.cost && staysMet) choice = best.next;
    else full.add(best.group);
  }
}

function* neighbours(space: Space, choices: Choice[]): Generator<Choice> {
  for (const choice of choices) {
    for (const [group, level] of choice.entries()) {
      if (level > at(space.widest, group)) yield choice.with(group, level - 1);
      if (level + 1 < at(space.shares, group).length) yield choice.with(group, level + 1);
    }
  }
}
