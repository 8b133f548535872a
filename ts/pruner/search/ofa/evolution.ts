import { resolve } from 'node:path';
import type { Table } from 'apache-arrow';
import { z } from 'zod';
import { writeAtomically } from '../../../support/files';
import type { ModelSource } from '../../model/model';
import { runTasks } from '../executor';
import { type CostName, writeTable } from '../front';
import { checkLatency } from '../latency';
import { frontSection, page } from '../plot';
import { type Baseline, measureModel, prepareScoring, settingsDigest } from '../scoring';
import { readEarlierWork, storedText } from '../stored';
import { at, type Study } from '../study';
import type { Task } from '../tasks';
import { digestOfCall, userCall } from '../user-functions';
import { saveSubnetConfig } from './config';
import { costingOf } from './cost';
import { DEFAULTS, type EvolutionOptions, type EvolutionResult, type FoundSubnet, type SubnetConfig } from './options';
import { type Individual, Population, type Scored } from './population';
import { extract, recoveryOf } from './subnets';
import { candidateOfGenes, type SearchSpace, withSupernet } from './supernet';

type Found = FoundSubnet & { cost: number };

const storedScores = z.object({ settings_digest: z.string(), scores: z.record(z.string(), z.number()) });

export async function evolve(supernet: ModelSource, given: EvolutionOptions): Promise<EvolutionResult> {
  const options = { ...given, minMacs: given.minMacs ?? given.minFlops, maxMacs: given.maxMacs ?? given.maxFlops };
  await checkLatency(options);
  const recover = recoveryOf(options);
  return withSupernet(supernet, { ...options, recover }, async (study, space) => {
    const costing = costingOf(study, space, options);
    const population = await Population.within(costing, options);
    const baseline = await prepareScoring(study);
    const score = await scorer(study, space, baseline, options);
    const { iteration = DEFAULTS.iteration } = options;
    const tried: Scored[] = [];
    for (let generation = 0; generation < iteration; generation++) {
      const parents = population.bestPerBucket(tried, baseline.sign);
      const children = await (generation === 0 ? population.founders() : population.offspring(parents, generation));
      tried.push(...(await score(children, `generation ${generation + 1} of ${iteration}`)));
    }
    const front = await finalFront(study, space, population.bestPerBucket(tried, baseline.sign), baseline, options);
    const { name } = costing;
    const { score: whole, metric } = await measureModel(study, undefined, 'all');
    const config = {
      subnets: Object.fromEntries(
        front.map(({ cost, ...subnet }) => [
          population.bucketOf(cost),
          { ...subnet, ...(name !== 'macs' && { [name]: cost }) },
        ]),
      ),
      calibration: calibrationOf({ ...options, recover }),
    };
    if (options.output !== undefined) await saveSubnetConfig(config, options.output);
    const points = tried.map((subnet) => ({
      ...subnet,
      front: front.some(({ netId }) => netId === subnet.netId),
      chosen: false,
    }));
    const table = tableOf(points, name);
    if (options.front !== undefined) await writeTable(options.front, table);
    const { aim } = population;
    if (aim && !aim.isMet) {
      study.warnings.push(
        `no subnet comes within 3% of ${Math.round(aim.cost)} cycles; the nearest takes ${front[0]?.cost}`,
      );
    }
    if (options.plot !== undefined)
      await writeAtomically(options.plot, page('Subnets', study, frontSection(points, name)));
    return {
      ...config,
      baseline: whole,
      metric,
      table,
      ...(aim && { targetMet: aim.isMet }),
      warnings: study.warnings,
    };
  });
}

/** Scores are kept in `.vai/`. A rerun breeds the same subnets, and so resumes. */
async function scorer(
  study: Study,
  space: SearchSpace,
  baseline: Baseline,
  options: EvolutionOptions,
): Promise<(individuals: Individual[], stage: string) => Promise<Scored[]>> {
  const calibrate = userCall(options.calibrationFn, options.calibArgs);
  const { recover: recovery, forced } = study.options;
  const digest = await settingsDigest(study, baseline, { recovery, calibration: await digestOfCall(calibrate) });
  const path = study.storedPath('.evolution');
  const stored = await readEarlierWork(path, storedScores);
  const scores = stored?.settings_digest === digest && !forced ? stored.scores : {};
  return async (individuals, stage) => {
    const unscored = individuals.filter(({ genes }) => scores[String(genes)] === undefined);
    const tasks = unscored.map(({ genes }): Task => {
      return {
        kind: 'candidate',
        candidate: candidateOfGenes(space, genes),
        recovery,
        calibrate,
        score: baseline.call,
      };
    });
    await runTasks(study, stage, tasks, (index, measures) => {
      scores[String(at(unscored, index).genes)] = at(measures, 0).score;
      return writeAtomically(path, storedText({ settings_digest: digest, scores }));
    });
    return individuals.map((individual) => ({ ...individual, score: scores[String(individual.genes)] as number }));
  };
}

/** Scores each bucket's best on all the data, and drops those that a cheaper one matches. */
async function finalFront(
  study: Study,
  space: SearchSpace,
  best: Scored[],
  { sign }: Baseline,
  options: EvolutionOptions,
): Promise<Found[]> {
  const front: Found[] = [];
  await study.stage('scoring the front', best.length, async (advance) => {
    for (const { netId, genes, cost } of best) {
      const { model, setting, macs, params, score = Number.NaN } = await extract(study, space, genes, options);
      model.release();
      const cheaper = front.at(-1);
      if (!cheaper || sign * (score - cheaper.score) > 0)
        front.push({ netId, score, macs, params, cost, subnetSetting: setting });
      advance();
    }
  });
  return front;
}

function calibrationOf(options: EvolutionOptions): SubnetConfig['calibration'] {
  const { calib, data, limit, normalize, mean, std, resize, fit, bgr, calibLimit, seed, recover } = options;
  const source = calib ?? data;
  if (typeof source !== 'string' || options.calibrationFn) return undefined;
  const samples = calib === undefined ? { data: resolve(source), limit } : { calib: resolve(source) };
  return JSON.parse(JSON.stringify({ ...samples, normalize, mean, std, resize, fit, bgr, calibLimit, seed, recover }));
}

function tableOf(tried: (Scored & { front: boolean })[], costName: CostName): Table {
  const arrow: typeof import('apache-arrow') = require('apache-arrow');
  return new arrow.Table({
    netId: arrow.vectorFromArray(
      tried.map(({ netId }) => netId),
      new arrow.Utf8(),
    ),
    macs: arrow.makeVector(Float64Array.from(tried, ({ macs }) => macs)),
    [costName]: arrow.makeVector(Float64Array.from(tried, ({ cost }) => cost)),
    score: arrow.makeVector(Float64Array.from(tried, ({ score }) => score)),
    front: arrow.vectorFromArray(
      tried.map(({ front }) => front),
      new arrow.Bool(),
    ),
  });
}
