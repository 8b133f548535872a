// Prunes to several ratios, for the front of score against cost.
import type { Model } from '../model/model';
import { targetOf } from './allocate';
import { type FrontPoint, markFront } from './front';
import type { PruneOptions, PruningMethod } from './options';
import { choiceOf, type Plan, plan } from './plan';
import { measureModel, prepareScoring } from './scoring';
import { type Choice, candidateOf, narrowest, type Space } from './space';
import { at, borrow, type Kept, type Study } from './study';

/** The ratios are the ends of so many equal steps from none to the most that can be removed. */
const STEPS = 8;

export type Tradeoff = FrontPoint & { ratio: number; widths: number[] };

/** The original, the chosen model, and what the same method and recovery give at other ratios. */
export async function tradeoffs(
  study: Study,
  space: Space,
  { method, planned, score }: { method: PruningMethod; planned: Plan; score: number },
  options: PruneOptions,
  recover: (kept: Kept) => Promise<Model>,
): Promise<Tradeoff[]> {
  const { whole } = await targetOf(space, 0);
  const ratioAt = async (choice: Choice): Promise<number> => 1 - (await space.cost(choice)) / (whole || 1);
  const chosen = choiceOf(study, planned.candidate);
  const scored = new Map([
    [String(space.widest), { choice: space.widest, score: (await measureModel(study, undefined, 'all')).score }],
  ]);
  scored.set(String(chosen), { choice: chosen, score });
  const most = await ratioAt(narrowest(space));
  // What goes wrong on the way to another ratio says nothing of the model that is delivered.
  const warnings = study.warnings.length;
  for (let step = 1; step < STEPS; step++) {
    const ratio = Number(((most * step) / STEPS).toFixed(3));
    const other = await plan(
      study,
      space,
      method,
      { ...options, ratio, threshold: undefined, index: undefined },
      planned.sensitivity,
    );
    const choice = choiceOf(study, other.candidate);
    if (scored.has(String(choice))) continue;
    const measure = await borrow(await recover(other.kept), (model) => measureModel(study, model, 'all'));
    scored.set(String(choice), { choice, score: measure.score });
  }
  study.warnings.length = warnings;
  const points = [];
  for (const { choice, score } of scored.values()) {
    const { ratios, divisor } = candidateOf(study, choice);
    const widths = study.groups.map(({ levels }, group) => at(levels, at(choice, group)).channels);
    const costs = {
      ratio: await ratioAt(choice),
      cost: await space.cost(choice),
      macs: study.native.macs(ratios, divisor),
    };
    points.push({ ...costs, score, widths, chosen: String(choice) === String(chosen) });
  }
  return markFront(points, (await prepareScoring(study)).sign);
}
