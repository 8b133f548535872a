// The manuals' two calls that only gather scores.

import { EspalierError } from '../../support/errors';
import type { ModelSource } from '../model/model';
import { askedRatio, checkLatency, divisorFor, spaceFor } from './latency';
import { search, searchTable } from './one-step';
import type { AnaOptions, SearchOptions } from './options';
import { ratioOf } from './plan';
import type { Analysis, GroupAnalysis, SearchResult } from './results';
import { analyse } from './sensitivity';
import { at, settleVaiDir, withStudy } from './study';

export async function ana(source: ModelSource, options: AnaOptions): Promise<Analysis> {
  return withStudy(source, options, async (study) => {
    await settleVaiDir(study);
    const { baseline, curves, path, reused } = await analyse(study, options.fast ?? study.description.slowToSweep);
    const { score, metric, samples } = baseline.measure;
    const groups = study.groups.map(({ nodes, levels }, group): GroupAnalysis => {
      const points = at(curves, group).map(({ ratio, score }): [number, number] => [ratio, score]);
      return { nodes, channels: at(levels, 0).channels, metrics: [[null, score], ...points] };
    });
    return { baseline: score, metric, samples, groups, path, reused, warnings: study.warnings };
  });
}

export async function searchSubnets(source: ModelSource, options: SearchOptions): Promise<SearchResult> {
  await checkLatency(options);
  const targets = [ratioOf(options), options.paramsRatio, options.latencyRatio ?? options.cycles];
  if (targets.filter((target) => target !== undefined).length !== 1) {
    throw new EspalierError('INVALID_ARGUMENT', 'a search needs a ratio, or else a latency target');
  }
  return withStudy(source, { ...options, divisor: divisorFor(options) }, async (study) => {
    await settleVaiDir(study);
    const space = await spaceFor(study, options);
    const found = await search(study, space, (await askedRatio(space, options)) as number, options);
    const { score: baseline, metric } = found.baseline.measure;
    return {
      baseline,
      metric,
      table: searchTable(study, found),
      best: found.best,
      path: found.path,
      warnings: study.warnings,
    };
  });
}
