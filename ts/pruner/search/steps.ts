// Widths that CPUs and GPUs run fast. Their kernels work on blocks of 8 or 16 channels, so a width between two
// multiples takes as long as the next one up, and one that is no multiple of 4 falls back on slower code.
import { meets, type Target } from './allocate';
import type { Choice, Space } from './space';
import { at, type Group } from './study';

/** From the coarsest plan on: pairs of the least width of a group and its step. A narrower group takes any level. */
const STEPS: [width: number, step: number][][] = [
  [
    [32, 16],
    [16, 8],
    [8, 4],
  ],
  [
    [48, 16],
    [24, 8],
    [8, 4],
  ],
  [
    [32, 8],
    [8, 4],
  ],
  [[8, 4]],
];

/** Coarser steps may cost this many times the least loss. At 1.6 times, ResNet-20 lost 3.6 points more. */
const MOST_LOSS = 1.25;

export function fastLevelsOf(groups: Group[]): number[][][] {
  return STEPS.map((steps) =>
    groups.map(({ levels, widest }) => {
      const [, step = 1] = steps.find(([width]) => at(levels, 0).channels >= width) ?? [];
      return [...levels.keys()].filter(
        (level) => level === widest || (level > widest && at(levels, level).channels % step === 0),
      );
    }),
  );
}

/** What `solve` gives in the coarsest steps that meet the target. `losses` are per group and level. */
export async function inFastSteps(
  space: Space,
  target: Target,
  solve: (space: Space, losses: number[][]) => Promise<Choice>,
  losses: number[][] = space.shares.map((shares) => shares.map(() => 0)),
): Promise<Choice> {
  const lossOf = (choice: Choice): number =>
    choice.reduce((sum, level, group) => sum + at(at(losses, group), level), 0);
  const free = await solve(space, losses);
  if (!meets(await space.cost(free), target)) return free;
  for (const levels of space.fastLevels ?? []) {
    const lift = (choice: Choice): Choice => choice.map((level, group) => at(at(levels, group), level));
    const pick = (rows: number[][]): number[][] =>
      levels.map((kept, group) => kept.map((level) => at(at(rows, group), level)));
    const widest = levels.map(() => 0);
    const coarse = { ...space, shares: pick(space.shares), widest, cost: (choice: Choice) => space.cost(lift(choice)) };
    const choice = lift(await solve(coarse, pick(losses)));
    if (meets(await space.cost(choice), target) && lossOf(choice) <= MOST_LOSS * lossOf(free)) return choice;
  }
  return free;
}
