// Says whether a pruning met its target and kept its outputs, and why not.
import { isHeldOut } from '../data/dataset';
import { scoreWarnings } from '../data/scores';
import type { Model } from '../model/model';
import { meets, type Target, targetOf } from './allocate';
import type { PruneOptions } from './options';
import { choiceOf, type Plan, ratioOf } from './plan';
import type { PruneReport } from './results';
import { measureModel } from './scoring';
import { narrowest, type Space } from './space';
import { at, type Group, type Study } from './study';

/** A group with no more than this share of its channels seldom works without recovery. */
const CRIPPLED = 0.25;

const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

/** `measured` is the cycles, the parameters or the MACs of the final model. */
export async function costs(
  study: Study,
  space: Space,
  { candidate }: Plan,
  measured: number,
  options: PruneOptions,
): Promise<Pick<PruneReport, 'costBefore' | 'costAfter' | 'ratio' | 'targetMet' | 'maxRatio'>> {
  const asked = ratioOf(options);
  const target = await targetOf(space, asked ?? 0);
  const cost = options.cost ? await space.cost(choiceOf(study, candidate)) : measured;
  const shareRemoved = (left: number): number => (target.whole > 0 ? 1 - left / target.whole : 0);
  const [ratio, maxRatio] = [shareRemoved(cost), shareRemoved(await space.cost(narrowest(space)))];
  let targetMet = asked === undefined || (meets(cost, target) && (target.whole > 0 || asked === 0));
  if (asked !== undefined && !targetMet) {
    const cause = asked > maxRatio ? await limitOf(study, maxRatio) : await missOf(study, space, target);
    const unit = space.latencyOn ? ' of the cycles' : space.counts === 'params' ? ' of the parameters' : '';
    study.warnings.push(`removed ${percent(ratio)}${unit}, not ${percent(asked)}: ${cause}`);
  }
  const { isGuess } = study.description;
  if (isGuess) {
    const remedy = study.canCalibrate ? '' : '; with --data they are counted on the real shapes, if the model can run';
    study.warnings.push(`the MACs are a guess, and so is the share of them that was removed${remedy}`);
  }
  if (isGuess && space.counts === 'macs' && !space.latencyOn && !options.cost && asked) targetMet = false;
  return { ...(options.cost && { costBefore: target.whole, costAfter: cost }), ratio, targetMet, maxRatio };
}

/** Why no more can be removed: by the reason that freezes the most MACs. */
async function limitOf(study: Study, maxRatio: number): Promise<string> {
  const { layers, frozen, unsupported } = await study.model.inspect(study.options);
  const macsOf = (nodes: string[]): number =>
    layers.reduce((sum, { name, macs }) => sum + (nodes.includes(name) ? macs : 0), 0);
  const [most] = frozen.toSorted((a, b) => macsOf(b.nodes) - macsOf(a.nodes));
  const causes = [
    study.groups.length > 0 && 'every group is then as narrow as it can be',
    most && `"${most.nodes[0]}" is frozen, since ${most.reason}`,
    unsupported[0] && `${unsupported[0].operator} is not supported`,
  ];
  return `at most ${percent(maxRatio)} can be removed; ${causes.filter(Boolean).join('; ') || 'the model has no layers'}`;
}

async function missOf(study: Study, space: Space, target: Target): Promise<string> {
  if (study.groups.some(({ alive, units }) => alive < units) && (await space.cost(space.widest)) < target.cost) {
    return 'the model is sparser than that already, and ratios count from the original';
  }
  const hasFinerSteps = study.options.divisor > 1 && !space.latencyOn;
  return `no widths come nearer${hasFinerSteps ? '; a smaller --divisor gives finer steps' : ''}`;
}

export async function scores(
  study: Study,
  space: Space,
  { candidate }: Plan,
  slim: Model,
): Promise<
  Pick<PruneReport, 'scoreBefore' | 'scoreAfter' | 'metric' | 'scores' | 'collapsed' | 'samples' | 'heldOut'>
> {
  if (!study.canScore) {
    const least = narrowest(space);
    const isCrippled = ({ levels }: Group, group: number): boolean =>
      at(levels, at(least, group)).channels <= CRIPPLED * at(levels, 0).channels;
    const collapsed = study.groups.some(isCrippled) && String(choiceOf(study, candidate)) === String(least);
    if (collapsed) study.warnings.push('every group is as narrow as it can be, so the model has most likely collapsed');
    return { collapsed };
  }
  const before = await measureModel(study, undefined, 'all');
  const after = await measureModel(study, slim, 'all');
  study.warnOfChance(before);
  study.warnings.push(...scoreWarnings(after.scores));
  return {
    scoreBefore: before.score,
    scoreAfter: after.score,
    metric: before.metric,
    scores: after.scores,
    collapsed: after.scores?.some(({ collapsed }) => collapsed) ?? false,
    samples: before.samples,
    heldOut: before.metric === 'custom' ? undefined : isHeldOut(study.options),
  };
}
