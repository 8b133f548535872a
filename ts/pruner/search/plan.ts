import { EspalierError } from '../../support/errors';
import { leastLoss, proportional, targetOf } from './allocate';
import { lossesOf, withinThreshold } from './losses';
import { search } from './one-step';
import type { PruneOptions, PruningMethod } from './options';
import { analyse, type Sensitivity } from './sensitivity';
import { type Choice, candidateOf, ratioEnding, type Space } from './space';
import { readSpec } from './spec';
import { inFastSteps } from './steps';
import { at, type Candidate, type Kept, type Study } from './study';

/** Which channels stay, and how that was decided. */
export interface Plan {
  candidate: Candidate;
  kept: Kept;
  /** The ending of the spec's name; none if the plan came from a spec. */
  specEnding?: string;
  sensitivity?: Sensitivity;
}

export function ratioOf(options: PruneOptions): number | undefined {
  return options.ratio ?? options.removalRatio;
}

/** Refuses a request that makes no sense before anything is loaded, and settles its method. */
export function methodOf(options: PruneOptions): PruningMethod | 'spec' {
  const { threshold, specPath, index, data, evalFn } = options;
  const refuse = (cause: string): never => {
    throw new EspalierError('INVALID_ARGUMENT', cause);
  };
  const targets = [ratioOf(options), options.paramsRatio, options.latencyRatio ?? options.cycles, threshold, specPath];
  if (targets.filter((target) => target !== undefined).length !== 1) {
    refuse('give exactly one of a ratio, a ratio of parameters, a latency ratio, cycles, a threshold and a spec');
  }
  const canScore = data !== undefined || evalFn !== undefined;
  if (options.front && (specPath !== undefined || !canScore))
    refuse('a front needs --data, and a target other than a spec');
  if (options.tune !== undefined && data === undefined && options.calib === undefined) {
    refuse('tuning needs data: give --data or --calib');
  }
  if (specPath !== undefined) return 'spec';
  const { method = canScore || threshold !== undefined ? 'iterative' : 'uniform' } = options;
  if (threshold !== undefined && method !== 'iterative')
    refuse(`a threshold goes with the iterative method, not ${method}`);
  if (index !== undefined && method !== 'one-step') refuse(`an index goes with the one-step method, not ${method}`);
  if (method !== 'uniform' && !canScore) {
    refuse(`the ${method} method scores candidates, so it needs --data; --method uniform needs none`);
  }
  return method;
}

export async function plan(
  study: Study,
  space: Space,
  method: PruningMethod | 'spec',
  options: PruneOptions,
  analysed?: Sensitivity,
): Promise<Plan> {
  if (method === 'spec') {
    const spec = await readSpec(study, options.specPath as string);
    const listed = spec.kept.map((units, group) =>
      at(spec.ratios, group) === 0 ? [...Array(at(study.groups, group).units).keys()] : units,
    );
    const complete = spec.sameWeights && listed.every((units) => units !== undefined);
    return { candidate: spec, kept: complete ? listed : await study.choose(spec) };
  }
  const planOf = async (choice: Choice, specEnding: string, sensitivity?: Sensitivity): Promise<Plan> => {
    const candidate = candidateOf(study, choice);
    return { candidate, kept: await study.choose(candidate), specEnding, sensitivity };
  };
  const { threshold, index } = options;
  if (threshold !== undefined) {
    const sensitivity = await analyse(study, false);
    return planOf(withinThreshold(study.groups, space, sensitivity, threshold), `_threshold_${threshold}`, sensitivity);
  }
  const ratio = ratioOf(options) as number;
  if (method === 'one-step') {
    const { subnets, best, path } = await search(study, space, ratio, options);
    const subnet = subnets[index ?? best];
    if (!subnet) {
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `${path}: has no index ${index}; they run from 0 to ${subnets.length - 1}`,
      );
    }
    return planOf(subnet.choice, `${ratioEnding(space, ratio)}_${index ?? 'best'}`);
  }
  const target = await targetOf(space, ratio);
  if (method === 'uniform') {
    return planOf(await inFastSteps(space, target, (some) => proportional(some, target)), ratioEnding(space, ratio));
  }
  const sensitivity = analysed ?? (await analyse(study, options.fast ?? study.description.slowToSweep));
  const losses = lossesOf(study.groups, await study.rankings(), sensitivity);
  const choice = await inFastSteps(space, target, (some, theirs) => leastLoss(some, target, theirs), losses);
  return planOf(choice, ratioEnding(space, ratio), sensitivity);
}

/** The levels that are nearest to a candidate's widths. */
export function choiceOf(study: Study, candidate: Candidate): Choice {
  return study.groups.map(({ levels }, group) => {
    const [units = 0] = study.native.widths(group, [at(candidate.ratios, group)], candidate.divisor);
    return levels.findLastIndex((level) => level.units >= units);
  });
}
