// Reads sensitivity curves: what each width is expected to lose, and how far a threshold lets each group go.
import type { Baseline } from './scoring';
import type { CurvePoint, Sensitivity } from './sensitivity';
import type { Choice, Space } from './space';
import { at, type Group, type Ranking } from './study';

/** Keeps a baseline of zero from dividing by zero, as in the Vitis AI Optimizer. */
const BASELINE_EPSILON = 1e-5;
/** Settles ties between groups whose scores did not move, in favour of the smaller cut. */
const TIE_BREAK = 1e-9;

/** Per group and level. Between measured widths, the loss follows the ranking's own estimate of the harm. */
export function lossesOf(groups: Group[], rankings: Ranking[], { curves, baseline }: Sensitivity): number[][] {
  return groups.map(({ units, levels }, group) => {
    const { harm } = at(rankings, group);
    const harmAt = (kept: number): number => at(harm, units - kept) / (at(harm, units) || 1);
    const curve = at(curves, group).filter((point) => harmAt(point.units) > 0);
    const measured = rising(curve.map((point) => point.divergence ?? Math.max(0, relativeLoss(point, baseline))));
    const points = curve.map((point, index) => ({ x: harmAt(point.units), y: at(measured, index) }));
    return levels.map((level) => interpolate(points, harmAt(level.units)) + TIE_BREAK * (1 - level.units / units) ** 2);
  });
}

/** Each group goes as far as it can before the first ratio at which the score falls by more than `threshold` of itself. */
export function withinThreshold(groups: Group[], space: Space, sensitivity: Sensitivity, threshold: number): Choice {
  return groups.map(({ units, levels }, group) => {
    const curve = at(sensitivity.curves, group);
    const failing = curve.findIndex((point) => relativeLoss(point, sensitivity.baseline) > threshold);
    const fewest = curve[(failing < 0 ? curve.length : failing) - 1]?.units ?? units;
    return Math.max(
      at(space.widest, group),
      levels.findLastIndex((level) => level.units >= fewest),
    );
  });
}

function relativeLoss({ score }: CurvePoint, { measure, sign }: Baseline): number {
  return (sign * (measure.score - score)) / (Math.abs(measure.score) + BASELINE_EPSILON);
}

/** Isotonic regression by pooling adjacent violators: neighbours in the wrong order are noise, and get their mean. */
function rising(values: number[]): number[] {
  const runs: { sum: number; length: number }[] = [];
  for (const value of values) {
    const run = { sum: value, length: 1 };
    for (let last = runs.at(-1); last && last.sum / last.length > run.sum / run.length; last = runs.at(-1)) {
      runs.pop();
      run.sum += last.sum;
      run.length += last.length;
    }
    runs.push(run);
  }
  return runs.flatMap(({ sum, length }) => Array<number>(length).fill(sum / length));
}

/** Straight lines from the origin through `points`. Beyond them the loss is taken to rise steeply. */
function interpolate(points: { x: number; y: number }[], x: number): number {
  let from = { x: 0, y: 0 };
  for (const to of points) {
    if (x <= to.x) return from.y + ((to.y - from.y) * (x - from.x)) / (to.x - from.x);
    from = to;
  }
  return from.x === 0 ? x : from.y * (x / from.x) ** 2;
}
