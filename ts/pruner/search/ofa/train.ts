import { runHeavy } from '../../../support/budget';
import { checkOutputs } from '../../../support/outputs';
import { isHeldOut } from '../../data/dataset';
import { type ModelSource, nativeOf, wrapModel } from '../../model/model';
import { checkpointOf, deliver, STAND_IN_SAMPLES } from '../../train/finetune';
import { trainSettings } from '../../train/options';
import type { FinetuneResult } from '../../train/results';
import { openTrainingData, withTeacher } from '../../train/sources';
import type { OfaTrainOptions } from './options';
import { withSupernet } from './supernet';

/** Each step trains the whole model, the smallest subnet and two random ones, all taught by the model as it came. */
export async function trainSupernet(source: ModelSource, options: OfaTrainOptions): Promise<FinetuneResult> {
  return withTeacher(source, options, async (model, teacher) => {
    const checkpoint = await checkpointOf([model, teacher], options);
    const { data, train } = options;
    const scoring = data === undefined ? { data: train, limit: options.limit ?? STAND_IN_SAMPLES } : {};
    const examples = await openTrainingData(model, train, options);
    try {
      await checkOutputs([options.output, checkpoint], examples.files());
      return await withSupernet(model, { ...options, ...scoring }, async (study) => {
        // The whole model's score says nothing of the subnets', so it does not choose the epoch.
        const settings = trainSettings({ ...options, keep: 'last' });
        const [trained, report] = await runHeavy({ signal: options.signal, threads: options.threads }, (native) =>
          native.trainSupernet(study.native, teacher && nativeOf(teacher), examples, settings, checkpoint),
        );
        const supernet = wrapModel(trained);
        await deliver(supernet, options, [checkpoint]);
        const warnings = [...new Set([...examples.warnings(), ...study.warnings, ...report.warnings])];
        return {
          ...report,
          heldOut: data !== undefined && isHeldOut({ data, calib: train }),
          warnings,
          output: options.output,
          model: supernet,
        };
      });
    } finally {
      examples.release();
    }
  });
}
