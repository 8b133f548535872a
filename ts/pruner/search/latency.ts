// Simulated cycles as the cost that pruning aims at.
import { DEFAULT_DEVICE } from '../../map/options';
import { openTarget } from '../../map/target';
import { threadsFor, withCore } from '../../support/budget';
import { EspalierError } from '../../support/errors';
import { runNative } from '../../support/native';
import { type Model, nativeOf } from '../model/model';
import { type CostFunction, HARDWARE_STEP, type LatencyOptions, type SearchOptions } from './options';
import { type Space, spaceOf } from './space';
import { fastLevelsOf } from './steps';
import { borrow, type Study } from './study';

export function hasLatencyTarget({ latencyRatio, cycles }: LatencyOptions): boolean {
  return latencyRatio !== undefined || cycles !== undefined;
}

export function namesArray({ device, tiles }: LatencyOptions): boolean {
  return device !== undefined || tiles !== undefined;
}

/** Refuses what makes no sense, and a device that does not exist, before anything is loaded. */
export async function checkLatency(options: LatencyOptions & { cost?: CostFunction }): Promise<void> {
  const refuse = (cause: string): never => {
    throw new EspalierError('INVALID_ARGUMENT', cause);
  };
  if (options.latencyRatio !== undefined && options.cycles !== undefined)
    refuse('give a latency ratio or cycles, not both');
  if (hasLatencyTarget(options) && options.cost) refuse('a cost function goes with a ratio, not with a latency target');
  if (hasLatencyTarget(options) || namesArray(options)) await openTarget(options);
}

/** The divisor that a latency target brings, unless one is given. */
export function divisorFor(options: SearchOptions): number | undefined {
  return options.divisor ?? options.channelDivisible ?? (hasLatencyTarget(options) ? HARDWARE_STEP : undefined);
}

/** What `map` gives. A model is planned and simulated in full; only its arithmetic is skipped. */
export async function cyclesOf(model: Model, options: LatencyOptions & { signal?: AbortSignal }): Promise<number> {
  const [target, { signal }] = [await openTarget(options), options];
  return withCore({ signal, among: 1 }, () => runNative({ signal }, (_, job) => target.cycles(nativeOf(model), job)));
}

/** Times candidates, and tells of its progress. Each model is released. */
export function candidateTimer(study: Study, options: LatencyOptions): (model: Model) => Promise<number> {
  let done = 0;
  return async (model) => {
    const cycles = await borrow(model, () => cyclesOf(model, { ...options, signal: study.options.signal }));
    study.options.onProgress?.({ stage: 'timing candidates', done: ++done, total: 0 });
    return cycles;
  };
}

/** The space of the cost that the options name: cycles, the user's own, parameters or MACs. */
export async function spaceFor(study: Study, options: SearchOptions): Promise<Space> {
  if (options.paramsRatio !== undefined && options.cost) {
    throw new EspalierError('INVALID_ARGUMENT', 'a cost function goes with a ratio, not with a ratio of parameters');
  }
  if (options.cost) return spaceOf(study, options.cost);
  if (!hasLatencyTarget(options)) {
    const space = spaceOf(study, undefined, options.paramsRatio === undefined ? 'macs' : 'params');
    return divisorFor(options) === undefined ? { ...space, fastLevels: fastLevelsOf(study.groups) } : space;
  }
  // An operator that cannot be mapped is best named before any channel is ranked.
  const whole = await cyclesOf(study.model, options);
  if (options.cycles !== undefined && options.cycles >= whole) {
    study.warnings.push(`the model takes ${whole} cycles, which is within the ${options.cycles} asked for already`);
  }
  const time = candidateTimer(study, options);
  const array = [options.device ?? DEFAULT_DEVICE, options.tiles ?? []].flat().join('_');
  return {
    ...spaceOf(study, async ({ slim }) => time(await slim())),
    latencyOn: array.toLowerCase(),
    atOnce: threadsFor(options.threads),
  };
}

/** The share of the cost to remove, in whichever way the options give it. */
export async function askedRatio(space: Space, options: SearchOptions): Promise<number | undefined> {
  const { cycles, latencyRatio, paramsRatio, ratio, removalRatio } = options;
  if (cycles === undefined) return latencyRatio ?? paramsRatio ?? ratio ?? removalRatio;
  return Math.max(0, 1 - cycles / (await space.cost(space.shares.map(() => 0))));
}

/** What the model takes before and after, where an array is aimed at or named. */
export async function latencies(
  study: Study,
  slim: Model,
  options: SearchOptions,
): Promise<{ cyclesBefore?: number; cyclesAfter?: number }> {
  if (!hasLatencyTarget(options) && !namesArray(options)) return {};
  try {
    return { cyclesBefore: await cyclesOf(study.model, options), cyclesAfter: await cyclesOf(slim, options) };
  } catch (error) {
    if (hasLatencyTarget(options) || (error as EspalierError).code !== 'UNSUPPORTED') throw error;
    study.warnings.push(`no cycles are given: ${(error as Error).message}`);
    return {};
  }
}
