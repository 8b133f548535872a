import { runHeavy } from '../../support/budget';
import { EspalierError } from '../../support/errors';
import { type Model, type ModelSource, nativeOf, withModel } from '../model/model';
import { chanceWarning, type Metric, openDataset, resourcesOf } from './dataset';
import type { EvaluateOptions } from './options';
import { type OutputScore, scoreWarnings } from './scores';

export interface Evaluation {
  /** From 0 to 1. */
  score: number;
  /** By labels where they fit; otherwise by the kind of output that matters most, against the reference. */
  metric: Metric;
  /** One for each output, or for each part of one. */
  scores: OutputScore[];
  samples: number;
  warnings: string[];
}

export async function evaluate(source: ModelSource, options: EvaluateOptions): Promise<Evaluation> {
  const { data, reference, inputShape } = options;
  const score = async (model: Model, original?: Model): Promise<Evaluation> => {
    const dataset = await openDataset(model, data, options);
    try {
      const measure = await runHeavy(options, (native, job) =>
        native.evaluate(nativeOf(model), original && nativeOf(original), dataset, resourcesOf(options), job),
      );
      const warnings = [
        ...dataset.warnings(),
        ...measure.caveats,
        ...chanceWarning(measure, options),
        ...scoreWarnings(measure.scores),
      ];
      return {
        score: measure.score,
        metric: measure.metric,
        scores: measure.scores,
        samples: dataset.samples(),
        warnings,
      };
    } catch (error) {
      // They may tell why the data counts as having no labels.
      if (!(error instanceof EspalierError) || error.code !== 'INVALID_INPUT') throw error;
      throw new EspalierError(error.code, [error.message, ...dataset.warnings()].join('\n'));
    } finally {
      dataset.release();
    }
  };
  return withModel(source, { inputShape }, (model) =>
    reference === undefined ? score(model) : withModel(reference, { inputShape }, (original) => score(model, original)),
  );
}
