import { EspalierError } from '../../support/errors';
import type { Model, ModelSource } from '../model/model';
import type { SlimOptions } from './options';
import { readSpec } from './spec';
import { at, withStudy } from './study';

/** Drops the channels that a sparse model has zeroed. It never drops one that still counts. */
export function getSlimModel(
  source: ModelSource,
  { spec: path, inputShape, signal }: SlimOptions = {},
): Promise<Model> {
  return withStudy(source, { inputShape, signal }, async (study) => {
    const alive = await study.native.nonzero();
    if (path === undefined) return study.slim(alive, 'none');
    const spec = await readSpec(study, path);
    const kept = (await study.choose(spec)).map((ranked, group) => spec.kept[group] ?? ranked);
    for (const [group, units] of kept.entries()) {
      const staying = new Set(units);
      const counting = at(alive, group).filter((unit) => !staying.has(unit)).length;
      if (counting > 0) {
        const layer = at(at(study.groups, group).nodes, 0);
        throw new EspalierError(
          'INVALID_INPUT',
          `${path}: would drop ${counting} channel(s) of "${layer}" that are not zero; it is not this sparse model's spec`,
        );
      }
    }
    return study.slim(kept, 'none');
  });
}
