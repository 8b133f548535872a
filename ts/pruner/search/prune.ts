import type { Table } from 'apache-arrow';
import type { EspalierError } from '../../support/errors';
import { writeAtomically } from '../../support/files';
import { checkFolder } from '../../support/outputs';
import { loadModel, Model, type ModelSource, nativeOf, wrapModel } from '../model/model';
import { frontTable, writeTable } from './front';
import { askedRatio, checkLatency, divisorFor, latencies, spaceFor } from './latency';
import type { PruneOptions } from './options';
import { methodOf, type Plan, plan } from './plan';
import { frontSection, plotPage } from './plot';
import type { PrunedGroup, PruneReport, PruneResult } from './results';
import type { Space } from './space';
import { markLatest, writeSpec } from './spec';
import { at, type Kept, type Study, settleVaiDir, sizesOf, withStudy } from './study';
import { tradeoffs } from './tradeoff';
import { callUser, userCall } from './user-functions';
import { costs, scores } from './verdict';

export async function prune(source: ModelSource, given: PruneOptions): Promise<PruneResult> {
  const method = methodOf(given);
  await checkLatency(given);
  const rank = given.rank ?? (method === 'uniform' ? 'group-l1' : undefined);
  return withStudy(source, { ...given, rank, divisor: divisorFor(given) }, async (study) => {
    const space = await spaceFor(study, given);
    const options = { ...given, ratio: await askedRatio(space, given) };
    await settleVaiDir(study);
    if (options.exportDir !== undefined) await checkFolder(options.exportDir);
    if (options.method === undefined && method === 'uniform' && !study.canCalibrate) {
      study.warnings.push(
        'without data, every group loses the same share and nothing is recovered; --data does far better',
      );
    }
    const planned = await plan(study, space, method, options);
    const { slim: fitted, recover } = await recovered(study, planned.kept, options);
    const slim = options.tune === undefined ? fitted : await tuned(study, fitted, options.tune);
    const { mode = 'slim', output } = options;
    let model = slim;
    try {
      if (mode === 'sparse') model = wrapModel(await study.native.widen(planned.kept, nativeOf(slim)));
      const [before, after, saved] = await Promise.all([sizesOf(study.model), sizesOf(slim), sizesOf(model)]);
      const cycles = await latencies(study, slim, options);
      const report = {
        method,
        mode,
        recover,
        ...(options.tune !== undefined && { tuned: slim !== fitted }),
        macsEstimated: study.description.isEstimate,
        ...{ macsBefore: study.description.macs, macsAfter: after.macs },
        ...{ paramsBefore: before.params, paramsAfter: after.params },
        ...{ bytesBefore: before.bytes, bytesAfter: saved.bytes },
        ...cycles,
        ...(await costs(
          study,
          space,
          planned,
          (space.latencyOn && cycles.cyclesAfter) || after[space.counts],
          options,
        )),
        ...(await scores(study, space, planned, slim)),
        groups: prunedGroups(study, planned.kept),
      };
      if (output !== undefined) await model.save(output);
      const specPath = await storeSpec(study, planned, options);
      const { front, figure } = await frontOf(study, space, { method, planned, score: report.scoreAfter }, options);
      const result: PruneReport = { ...report, specPath, output, warnings: [...new Set(study.warnings)] };
      if (options.plot !== undefined)
        await writeAtomically(options.plot, plotPage(study, result, planned.sensitivity, figure));
      if (options.exportDir !== undefined) await study.native.exportTo(planned.kept, nativeOf(slim), options.exportDir);
      return { ...result, model, ...(front && { front }) };
    } catch (error) {
      model.release();
      throw error;
    } finally {
      if (model !== slim) slim.release();
    }
  });
}

async function frontOf(
  study: Study,
  space: Space,
  { method, planned, score }: { method: PruneReport['method']; planned: Plan; score?: number },
  options: PruneOptions,
): Promise<{ front?: Table; figure?: string }> {
  if (!options.front || method === 'spec' || score === undefined) return {};
  const recover = async (kept: Kept): Promise<Model> => (await recovered(study, kept, options)).slim;
  const points = await tradeoffs(study, space, { method, planned, score }, options, recover);
  const costName = space.latencyOn ? 'cycles' : options.cost || space.counts === 'params' ? 'cost' : 'macs';
  const front = frontTable(points, costName);
  if (options.front !== true) await writeTable(options.front, front);
  return { front, figure: frontSection(points, costName) };
}

async function storeSpec(
  study: Study,
  { specEnding, candidate, kept }: Plan,
  { specPath = '' }: PruneOptions,
): Promise<string> {
  if (specEnding !== undefined) return writeSpec(study, specEnding, candidate, kept);
  await markLatest(study, specPath);
  return specPath;
}

/** The slim model after the best recovery that really helps. */
async function recovered(
  study: Study,
  kept: Kept,
  options: PruneOptions,
): Promise<{ slim: Model; recover: PruneReport['recover'] }> {
  const plain = await study.slim(kept, 'none');
  const calibrate = userCall(options.calibrationFn, options.calibArgs);
  const ladder = (['refit', 'stats', 'none'] as const).filter(
    (_, step, all) => step >= all.indexOf(study.options.recover),
  );
  let slim: Model | undefined;
  try {
    if (calibrate) {
      const given = ((await callUser(calibrate, plain, 'calibration')) as ModelSource | undefined) ?? plain;
      slim = given instanceof Model ? given : await loadModel(given, { inputShape: options.inputShape });
      return { slim, recover: 'custom' };
    }
    for (const recover of ladder.filter((step) => step !== 'none')) {
      const tried = await study.slim(kept, recover);
      if (await study.native.improves(nativeOf(tried), nativeOf(plain))) {
        slim = tried;
        return { slim, recover };
      }
      tried.release();
      study.warnings.push(
        `recovery by "${recover}" did not bring the model nearer to the original, so it was left out`,
      );
    }
    slim = plain;
    return { slim, recover: 'none' };
  } finally {
    if (slim !== plain) plain.release();
  }
}

/** The tuned model if that is nearer to the original, or else `fitted`. The other is released. */
async function tuned(study: Study, fitted: Model, seconds: number): Promise<Model> {
  let [best, tried]: [Model | undefined, Model | undefined] = [undefined, undefined];
  try {
    tried = wrapModel(await study.native.tune(nativeOf(fitted), seconds, study.options.calibLimit));
    best = (await study.native.improves(nativeOf(tried), nativeOf(fitted))) ? tried : fitted;
    if (best === fitted)
      study.warnings.push('tuning did not bring the model nearer to the original, so it was left out');
  } catch (error) {
    if (!['UNSUPPORTED', 'RUN_FAILED'].includes((error as EspalierError).code)) throw error;
    study.warnings.push(`the model was not tuned: ${(error as Error).message}`);
    best = fitted;
  } finally {
    for (const model of [fitted, tried]) if (model !== best) model?.release();
  }
  return best ?? fitted;
}

function prunedGroups(study: Study, kept: Kept): PrunedGroup[] {
  return study.groups.map(({ nodes, units, levels }, group) => {
    const channelsBefore = at(levels, 0).channels;
    const staying = at(kept, group);
    const level = levels.find((level) => level.units === staying.length);
    const channelsAfter = level?.channels ?? Math.round((channelsBefore * staying.length) / units);
    return { nodes, channelsBefore, channelsAfter, kept: staying };
  });
}
