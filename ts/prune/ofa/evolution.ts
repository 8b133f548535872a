import { resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Table } from 'apache-arrow';
import { z } from 'zod';
import type { ModelSource } from '../../model/model';
import { EspalierError } from '../../support/errors';
import { writeAtomically } from '../../support/files';
import { runTasks } from '../executor';
import { Random } from '../random';
import { type Baseline, measureModel, prepareScoring, settingsDigest } from '../scoring';
import { at, borrow, type Study, sizesOf } from '../study';
import type { Task } from '../tasks';
import { digestOfCall, userCall } from '../user-functions';
import { checkShape, readEarlierWork, STUDY_SHAPE, storedText } from '../validate';
import { saveSubnetConfig } from './config';
import type { EvolutionOptions, EvolutionResult, FoundSubnet, SubnetConfig } from './options';
import { extract, recoveryOf } from './subnets';
import { candidateOfGenes, choiceCounts, type Genes, type SearchSpace, withSupernet } from './supernet';

const MILLION = 1e6;
const DEFAULT_BUCKETS = 10;
/** A child that is out of range, or not new, is drawn again so many times. */
const REDRAWS = 100;

const count = z.int().nonnegative();
const SHAPE = {
  ...STUDY_SHAPE,
  minMacs: z.number().nonnegative(),
  maxMacs: z.number().positive(),
  macsStep: z.number().positive(),
  parentPopuSize: count.positive(),
  iteration: count.positive(),
  mutateSize: count,
  mutateProb: z.number().min(0).max(1),
  crossoverSize: count,
  output: z.string().min(1),
};

const storedScores = z.object({ settings_digest: z.string(), scores: z.record(z.string(), z.number()) });

interface Individual {
  netId: string;
  genes: Genes;
  macs: number;
}

type Scored = Individual & { score: number };

export async function evolve(supernet: ModelSource, options: EvolutionOptions): Promise<EvolutionResult> {
  checkShape(SHAPE, options);
  const recover = recoveryOf(options);
  return withSupernet(supernet, { ...options, recover }, async (study, space) => {
    const population = await Population.within(study, space, options);
    const baseline = await prepareScoring(study);
    const score = await scorer(study, space, baseline, options);
    const { iteration = 10 } = options;
    const tried: Scored[] = [];
    for (let generation = 0; generation < iteration; generation++) {
      const parents = population.bestPerBucket(tried, baseline.sign);
      const children = await (generation === 0 ? population.founders() : population.offspring(parents, generation));
      tried.push(...(await score(children, `generation ${generation + 1} of ${iteration}`)));
    }
    const front = await finalFront(study, space, population.bestPerBucket(tried, baseline.sign), baseline, options);
    const { score: whole, metric } = await measureModel(study, undefined, 'all');
    const config = {
      subnets: Object.fromEntries(front.map((subnet) => [population.bucketOf(subnet.macs), subnet])),
      calibration: calibrationOf({ ...options, recover }),
    };
    if (options.output !== undefined) await saveSubnetConfig(config, options.output);
    return { ...config, baseline: whole, metric, table: tableOf(tried, front), warnings: study.warnings };
  });
}

/** Makes subnets that are new and within the range of MACs. */
class Population {
  private readonly seen = new Set<string>();
  private readonly counts: number[];
  private range = { least: 0, most: 0, step: 0 };

  private constructor(
    private readonly study: Study,
    private readonly space: SearchSpace,
    private readonly options: EvolutionOptions,
  ) {
    this.counts = choiceCounts(space);
  }

  static async within(study: Study, space: SearchSpace, options: EvolutionOptions): Promise<Population> {
    const population = new Population(study, space, options);
    const smallest = await population.macsOf(population.counts.map((count) => count - 1));
    const largest = await population.macsOf(population.counts.map(() => 0));
    const least = Math.max(smallest, (options.minMacs ?? 0) * MILLION);
    const most = Math.min(largest, (options.maxMacs ?? Number.POSITIVE_INFINITY) * MILLION);
    if (least > most) {
      const [from, to] = [smallest, largest].map((macs) => Number((macs / MILLION).toPrecision(4)));
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `no subnet is in that range; they have from ${from} to ${to} million MACs`,
      );
    }
    population.range = {
      least,
      most,
      step: options.macsStep ?? roundStep((most - least || most) / MILLION / DEFAULT_BUCKETS),
    };
    return population;
  }

  bucketOf(macs: number): string {
    const { step } = this.range;
    return String(Number((Math.round(macs / MILLION / step) * step).toPrecision(10)));
  }

  /** By ascending MACs. */
  bestPerBucket(tried: Scored[], sign: number): Scored[] {
    const worstFirst = tried.toSorted((a, b) => sign * (a.score - b.score) || b.macs - a.macs);
    const best = new Map(worstFirst.map((subnet) => [this.bucketOf(subnet.macs), subnet]));
    return [...best.values()].sort((a, b) => a.macs - b.macs);
  }

  /** Independent draws would crowd the middle of the range, so each leans to a size of its own. */
  async founders(): Promise<Individual[]> {
    const { parentPopuSize = 16 } = this.options;
    const founders = await this.breed('net_evo_0', parentPopuSize, (random, index, attempt) => {
      const lean = attempt === 0 ? 1 - index / Math.max(1, parentPopuSize - 1) : random.uniform();
      return this.counts.map((count) => Array.from({ length: count - 1 }).filter(() => random.uniform() < lean).length);
    });
    if (founders.length > 0) return founders;
    throw new EspalierError('INVALID_ARGUMENT', 'found no subnet in that range of MACs; widen it');
  }

  async offspring(parents: Scored[], generation: number): Promise<Individual[]> {
    const { mutateSize = 8, mutateProb = 0.2, crossoverSize = 4 } = this.options;
    const mutants = await this.breed(`net_evo_${generation}_mutate`, mutateSize, (random) =>
      random.pick(parents).genes.map((gene, place) => {
        const count = at(this.counts, place);
        return random.uniform() < mutateProb ? (gene + 1 + Math.floor(random.uniform() * (count - 1))) % count : gene;
      }),
    );
    const crosses = await this.breed(`net_evo_${generation}_crossover`, crossoverSize, (random) => {
      const pair = [random.pick(parents), random.pick(parents)];
      return this.counts.map((_, place) => at(random.pick(pair).genes, place));
    });
    return [...mutants, ...crosses];
  }

  private async breed(
    family: string,
    count: number,
    make: (random: Random, index: number, attempt: number) => Genes,
  ): Promise<Individual[]> {
    const children: Individual[] = [];
    for (let index = 0; index < count; index++) {
      const random = new Random(family, index, this.options.seed ?? 0);
      await setImmediate();
      for (let attempt = 0; attempt < REDRAWS; attempt++) {
        const genes = make(random, index, attempt);
        if (this.seen.has(String(genes))) continue;
        this.seen.add(String(genes));
        const macs = await this.macsOf(genes);
        if (macs < this.range.least || macs > this.range.most) continue;
        children.push({ netId: `${family}_${index}`, genes, macs });
        break;
      }
    }
    return children;
  }

  private async macsOf(genes: Genes): Promise<number> {
    const candidate = candidateOfGenes(this.space, genes);
    if (Object.keys(candidate.kernels ?? {}).length === 0)
      return this.study.native.macs(candidate.ratios, candidate.divisor);
    return (await borrow(await this.study.build(candidate, 'none'), sizesOf)).macs;
  }
}

/** The largest of 1, 2 and 5 times a power of ten that is no more than `most`. */
function roundStep(most: number): number {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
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
): Promise<FoundSubnet[]> {
  const front: FoundSubnet[] = [];
  await study.stage('scoring the front', best.length, async (advance) => {
    for (const { netId, genes } of best) {
      const { model, setting, macs, params, score = Number.NaN } = await extract(study, space, genes, options);
      model.release();
      const cheaper = front.at(-1);
      if (!cheaper || sign * (score - cheaper.score) > 0)
        front.push({ netId, score, macs, params, subnetSetting: setting });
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

function tableOf(tried: Scored[], front: FoundSubnet[]): Table {
  const arrow: typeof import('apache-arrow') = require('apache-arrow');
  return new arrow.Table({
    netId: arrow.vectorFromArray(
      tried.map(({ netId }) => netId),
      new arrow.Utf8(),
    ),
    macs: arrow.makeVector(Float64Array.from(tried, ({ macs }) => macs)),
    score: arrow.makeVector(Float64Array.from(tried, ({ score }) => score)),
    front: arrow.vectorFromArray(
      tried.map(({ netId }) => front.some((found) => found.netId === netId)),
      new arrow.Bool(),
    ),
  });
}
