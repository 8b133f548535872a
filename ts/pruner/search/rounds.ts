import { declaredIn } from '../../support/options';
import type { LongWork } from '../../support/progress';
import { DATA_OPTIONS, RUN_OPTIONS } from '../data/options';
import type { Model, ModelSource } from '../model/model';
import { checkpointOf, deliver, STAND_IN_SAMPLES, scoreOf, train } from '../train/finetune';
import type { Round, RoundsResult } from '../train/results';
import { withTeacher } from '../train/sources';
import { DEFAULT_ROUNDS, type PruneOptions, type RoundsOptions } from './options';
import { prune } from './prune';

/** Rounds work on the slim model, which computes what the manuals' sparse one does and trains faster. */
export async function pruneAndFinetune(source: ModelSource, options: RoundsOptions): Promise<RoundsResult> {
  const { ratio, rounds: count = DEFAULT_ROUNDS, output } = options;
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
  const { train, data, limit = data === undefined ? STAND_IN_SAMPLES : undefined, seed, pruning } = options;
  const shared = declaredIn({ ...DATA_OPTIONS, ...RUN_OPTIONS }, options);
  return { ...shared, data: data ?? train, limit, calib: train, seed, ...pruning };
}
