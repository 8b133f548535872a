import { EspalierError } from '../../support/errors';
import type { LongWork } from '../../support/progress';
import { checkShape } from '../data/validate';
import type { Model, ModelSource } from '../model/model';
import { checkpointOf, deliver, STAND_IN_SAMPLES, scoreOf, train } from '../train/finetune';
import type { FinetuneOptions } from '../train/options';
import type { Round, RoundsResult } from '../train/results';
import { withTeacher } from '../train/sources';
import { ROUNDS_SHAPE } from '../train/validate';
import type { PruneOptions } from './options';
import { prune } from './prune';

export interface RoundsOptions extends FinetuneOptions {
  /** The share of the MACs to remove in all. */
  ratio: number;
  /** 3 by default. Each removes the same share of what is left, then trains for `epochs`. */
  rounds?: number;
  /** Further options for each round's `prune`. */
  pruning?: Pick<
    PruneOptions,
    | 'method'
    | 'excludes'
    | 'divisor'
    | 'rank'
    | 'recover'
    | 'calibLimit'
    | 'samples'
    | 'fast'
    | 'numSubnet'
    | 'workers'
    | 'vaiDir'
  >;
}

/** Rounds work on the slim model, which computes what the manuals' sparse one does and trains faster. */
export async function pruneAndFinetune(source: ModelSource, options: RoundsOptions): Promise<RoundsResult> {
  checkShape(ROUNDS_SHAPE, options);
  const { ratio, rounds: count = 3, output } = options;
  if (ratio === undefined) throw new EspalierError('INVALID_ARGUMENT', 'ratio is needed: the share of MACs to remove');
  return withTeacher(source, options, async (original, teacher = original) => {
    const stem = await checkpointOf([original, teacher], options);
    const checkpoints = Array.from({ length: count }, (_, round) => stem && `${stem}-${round + 1}`);
    const { macs: macsBefore } = await original.inspect();
    const [rounds, warnings]: [Round[], string[]] = [[], []];
    const scoreBefore = await scoreOf(original, teacher, options);
    let [model, macsAfter, scoreAfter, targetMet] = [original, macsBefore, 0, false];
    const replace = (next: Model): void => {
      if (model !== original) model.release();
      model = next;
    };
    try {
      for (const [round, checkpoint] of checkpoints.entries()) {
        const onProgress: LongWork['onProgress'] = (progress) =>
          options.onProgress?.({ ...progress, stage: `round ${round + 1} of ${count}: ${progress.stage}` });
        const goal = macsBefore * (1 - ratio) ** ((round + 1) / count);
        const pruned = await prune(model, {
          ...pruneOptions(options),
          ratio: Math.max(0, 1 - goal / macsAfter),
          onProgress,
        });
        replace(pruned.model);
        const trained = await train(model, teacher, { ...options, onProgress }, checkpoint);
        replace(trained.model);
        [macsAfter, scoreAfter, targetMet] = [pruned.macsAfter, trained.scoreAfter, pruned.targetMet];
        rounds.push({ macs: macsAfter, scorePruned: trained.scoreBefore, score: scoreAfter });
        warnings.push(...[...pruned.warnings, ...trained.warnings].map((warning) => `round ${round + 1}: ${warning}`));
      }
    } catch (error) {
      replace(original);
      throw error;
    }
    await deliver(model, options, checkpoints);
    return { model, macsBefore, macsAfter, targetMet, scoreBefore, scoreAfter, rounds, output, warnings };
  });
}

function pruneOptions(options: RoundsOptions): PruneOptions {
  const { train, data, limit, normalize, mean, std, resize, fit, bgr, threads, memory, seed, signal } = options;
  const scoring = data === undefined ? { data: train, limit: limit ?? STAND_IN_SAMPLES } : { data, limit };
  return {
    ...scoring,
    calib: train,
    normalize,
    mean,
    std,
    resize,
    fit,
    bgr,
    threads,
    memory,
    seed,
    signal,
    ...options.pruning,
  };
}
