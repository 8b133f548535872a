import { rm } from 'node:fs/promises';
import { runHeavy } from '../../support/budget';
import type { Addon } from '../../support/native';
import { checkOutputs } from '../../support/outputs';
import { isHeldOut, openDataset, resourcesOf } from '../data/dataset';
import { filesOf, type Model, type ModelSource, nativeOf, wrapModel } from '../model/model';
import { saveOrRelease } from '../model/save';
import { type FinetuneOptions, trainSettings } from './options';
import type { FinetuneResult } from './results';
import { openTrainingData, withTeacher } from './sources';

/** How many training samples stand in for `data`. */
export const STAND_IN_SAMPLES = 2000;

export async function finetune(source: ModelSource, options: FinetuneOptions): Promise<FinetuneResult> {
  return withTeacher(source, options, async (model, teacher) => {
    const checkpoint = await checkpointOf([model, teacher], options);
    const result = await train(model, teacher, options, checkpoint);
    await deliver(result.model, options, [checkpoint]);
    return { ...result, output: options.output };
  });
}

/** Gives the checkpoint's path, once it and the output are known to replace none of the models. */
export async function checkpointOf(
  models: (Model | undefined)[],
  options: FinetuneOptions,
): Promise<string | undefined> {
  const { output, checkpoint = output && `${output}.checkpoint` } = options;
  const files = models.flatMap((model) => (model ? filesOf(model) : []));
  await checkOutputs([output, checkpoint || undefined], files);
  return checkpoint || undefined;
}

/** Saves the result. Checkpoints that the user did not name are then of no more use. */
export async function deliver(
  model: Model,
  options: FinetuneOptions,
  checkpoints: (string | undefined)[],
): Promise<void> {
  await saveOrRelease(model, options.output);
  for (const path of options.checkpoint === undefined ? checkpoints : []) if (path) await rm(path, { force: true });
}

const isSplit = ({ data, validationSplit }: FinetuneOptions): boolean => data === undefined && Boolean(validationSplit);

async function openScoredData(model: Model, options: FinetuneOptions): Promise<Addon.NativeDataset> {
  if (options.data !== undefined) return openDataset(model, options.data, options);
  let trainLimit = Math.min(options.limit ?? STAND_IN_SAMPLES, options.trainLimit ?? Infinity);
  if (options.validationSplit) {
    const whole = await openTrainingData(model, options.train, options);
    trainLimit = Math.max(1, Math.round(options.validationSplit * whole.samples()));
    whole.release();
  }
  return openTrainingData(model, options.train, { ...options, trainLimit });
}

/** On the samples that `train` scores. */
export async function scoreOf(model: Model, teacher: Model, options: FinetuneOptions): Promise<number> {
  const scored = await openScoredData(model, options);
  const { score } = await runHeavy(options, (native, job) =>
    native.evaluate(nativeOf(model), nativeOf(teacher), scored, resourcesOf(options), job),
  ).finally(() => scored.release());
  return score;
}

/** One course of training, which neither checks its options nor saves its result. */
export async function train(
  model: Model,
  teacher: Model | undefined,
  options: FinetuneOptions,
  checkpoint: string | undefined,
): Promise<FinetuneResult> {
  const { data, keep = data === undefined && !isSplit(options) ? 'last' : 'best' } = options;
  const examples = await openTrainingData(model, options.train, options);
  let scored: Addon.NativeDataset | undefined;
  try {
    const opened = await openScoredData(model, options);
    scored = opened;
    await checkOutputs([options.output, checkpoint], [...examples.files(), ...opened.files()]);
    const settings = { ...trainSettings({ ...options, keep }), ...(isSplit(options) && { heldOut: opened.samples() }) };
    const course = { settings, checkpoint, resources: resourcesOf(options) };
    const [trained, report] = await runHeavy(options, (native, job) =>
      native.finetune(nativeOf(model), teacher && nativeOf(teacher), examples, opened, course, job),
    );
    const warnings = [...examples.warnings(), ...opened.warnings(), ...report.warnings];
    if (report.keptEpoch === 0) {
      warnings.push(
        'no epoch scored as well as the model did before, so it is unchanged; train longer or at a lower rate',
      );
    }
    const heldOut = data === undefined ? isSplit(options) : isHeldOut({ data, calib: options.train });
    return { ...report, heldOut, warnings: [...new Set(warnings)], model: wrapModel(trained) };
  } finally {
    examples.release();
    scored?.release();
  }
}
