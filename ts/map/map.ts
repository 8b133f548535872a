import { chanceWarning, isHeldOut, openDataset, resourcesOf } from '../pruner/data/dataset';
import { DEFAULT_CALIBRATION_SAMPLES } from '../pruner/data/options';
import { scoreWarnings } from '../pruner/data/scores';
import { filesOf, type Model, type ModelSource, nativeOf, withModel } from '../pruner/model/model';
import { planRecording } from '../simulator/trace/recording';
import { runHeavy } from '../support/budget';
import { EspalierError } from '../support/errors';
import type { Addon } from '../support/native';
import type { MapOptions } from './options';
import { openTarget } from './target';
import type { MapResult } from './types';

/** A loss of score beyond this is worth a word. */
const USUAL_LOSS = 0.03;
/** The same for the scores that compare with the float model's own outputs. */
const USUAL_DRIFT = 0.2;

interface Datasets {
  data?: Addon.NativeDataset;
  calibration?: Addon.NativeDataset;
}

export async function mapModel(source: ModelSource, options: MapOptions): Promise<MapResult> {
  const { data, calib, verify, inputShape } = options;
  if (verify && data === undefined && calib === undefined) {
    throw new EspalierError('INVALID_ARGUMENT', 'verifying needs samples: give --data or --calib');
  }
  const target = await openTarget(options);
  return withModel(source, { inputShape }, async (model) => {
    const datasets: Datasets = {};
    try {
      if (data !== undefined) datasets.data = await openDataset(model, data, options);
      datasets.calibration =
        calib === undefined
          ? datasets.data
          : await openDataset(model, calib, { ...options, limit: undefined, preferTraining: true });
      return await simulate(target, model, datasets, options);
    } finally {
      datasets.data?.release();
      datasets.calibration?.release();
    }
  });
}

async function simulate(
  target: Addon.NativeTarget,
  model: Model,
  { data, calibration }: Datasets,
  options: MapOptions,
): Promise<MapResult> {
  const datasets = [data, calibration].filter((dataset) => dataset !== undefined);
  const inputs = [...filesOf(model), ...datasets.flatMap((dataset) => dataset.files())];
  const recording = await planRecording(options, { outputDir: '.', inputs });
  const { calibLimit: calibrationSamples = DEFAULT_CALIBRATION_SAMPLES, seed = 0, verify = 0 } = options;
  const settings = { calibrationSamples, seed, verify, recorder: recording?.recorder };
  let outcome: Addon.MapOutcome;
  try {
    const request = { ...settings, resources: resourcesOf(options) };
    outcome = await runHeavy(options, (_, job) => target.map(nativeOf(model), data, calibration, request, job));
  } catch (error) {
    await recording?.finish({ status: 'crashed', message: (error as Error).message }).catch(() => undefined);
    throw error;
  }
  const { report, measures, verified } = outcome;
  const warnings = [
    ...new Set(datasets.flatMap((dataset) => dataset.warnings())),
    ...((await recording?.finish({ status: 'finished', cycles: report.cycles }, options)) ?? []),
  ];
  const result = { ...report, quantized: calibration !== undefined, ...(verified > 0 && { verified }) };
  if (!measures) return { ...result, warnings };
  const [float, { score, metric, samples }] = measures;
  warnings.push(...chanceWarning(float, options), ...scoreWarnings(measures[1].scores));
  if (float.score - score > (metric === 'top1' ? USUAL_LOSS : USUAL_DRIFT)) {
    warnings.push('int8 loses much of the score: check that the calibration data is like the data that is scored');
  }
  return { ...result, score, floatScore: float.score, metric, samples, heldOut: isHeldOut(options), warnings };
}
