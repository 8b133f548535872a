import { setImmediate } from 'node:timers/promises';
import { EspalierError } from '../../../support/errors';
import { roundStep } from '../../../support/scale';
import { meets, proportional, type Target, targetOf } from '../allocate';
import { askedRatio, hasLatencyTarget } from '../latency';
import { Random } from '../random';
import { narrowest } from '../space';
import { at } from '../study';
import type { Costing } from './cost';
import { DEFAULTS, type EvolutionOptions } from './options';
import type { Genes } from './supernet';

const DEFAULT_BUCKETS = 10;
/** A child that is out of range, or not new, is drawn again so many times; fewer where each must be timed. */
const REDRAWS = 100;
const TIMED_REDRAWS = 20;

export interface Individual {
  netId: string;
  genes: Genes;
  macs: number;
  cost: number;
}

export type Scored = Individual & { score: number };

/** Makes subnets that are new and within the range of costs. */
export class Population {
  private readonly seen = new Set<string>();
  private readonly counts: number[];
  private readonly step: number;

  private constructor(
    private readonly costing: Costing,
    private readonly options: EvolutionOptions,
    private readonly range: { least: number; most: number },
    /** A latency target, and a subnet that is as near to it as can be. */
    readonly aim?: Target & { nearest: Genes; isMet: boolean },
  ) {
    this.counts = costing.shares.map((choices) => choices.length);
    this.step =
      options.macsStep ?? roundStep((range.most - range.least || range.most || 1) / costing.unit / DEFAULT_BUCKETS);
  }

  static async within(costing: Costing, options: EvolutionOptions): Promise<Population> {
    if (hasLatencyTarget(options)) return Population.aimed(costing, options);
    const [smallest, largest] = [await costing.cost(narrowest(costing)), await costing.cost(costing.widest)];
    const least = Math.max(Math.min(smallest, largest), (options.minMacs ?? 0) * costing.unit);
    const most = Math.min(Math.max(smallest, largest), (options.maxMacs ?? Number.POSITIVE_INFINITY) * costing.unit);
    if (least > most) {
      const [from, to] = [smallest, largest].map((macs) => Number((macs / costing.unit).toPrecision(4)));
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `no subnet is in that range; they have from ${from} to ${to} million MACs`,
      );
    }
    return new Population(costing, options, { least, most });
  }

  private static async aimed(costing: Costing, options: EvolutionOptions): Promise<Population> {
    const target = await targetOf(costing, (await askedRatio(costing, options)) as number);
    const nearest = await proportional(costing, target);
    const cost = await costing.cost(nearest);
    const isMet = meets(cost, target);
    const range = isMet
      ? { least: target.cost - target.tolerance, most: target.cost + target.tolerance }
      : { least: cost, most: cost };
    const around = { least: Math.min(range.least, cost), most: Math.max(range.most, cost) };
    return new Population(costing, options, around, { ...target, nearest, isMet });
  }

  bucketOf(cost: number): string {
    return String(Number((Math.round(cost / this.costing.unit / this.step) * this.step).toPrecision(10)));
  }

  /** By ascending cost. */
  bestPerBucket(tried: Scored[], sign: number): Scored[] {
    const worstFirst = tried.toSorted((a, b) => sign * (a.score - b.score) || b.cost - a.cost);
    const best = new Map(worstFirst.map((subnet) => [this.bucketOf(subnet.cost), subnet]));
    return [...best.values()].sort((a, b) => a.cost - b.cost);
  }

  /** Independent draws would crowd the middle of the range, so each leans to a size of its own, or is led to the target. */
  async founders(): Promise<Individual[]> {
    const { parentPopuSize = DEFAULTS.parentPopuSize } = this.options;
    const founders = await this.breed('net_evo_0', parentPopuSize, (random, index, attempt) => {
      if (this.aim && index === 0) return this.aim.nearest;
      if (this.aim)
        return proportional(
          this.costing,
          this.aim,
          this.counts.map(() => 0.1 + random.uniform()),
        );
      const lean = attempt === 0 ? 1 - index / Math.max(1, parentPopuSize - 1) : random.uniform();
      return this.counts.map((count) => Array.from({ length: count - 1 }).filter(() => random.uniform() < lean).length);
    });
    if (founders.length > 0) return founders;
    throw new EspalierError('INVALID_ARGUMENT', 'found no subnet in that range of MACs; widen it');
  }

  async offspring(parents: Scored[], generation: number): Promise<Individual[]> {
    const {
      mutateSize = DEFAULTS.mutateSize,
      mutateProb = DEFAULTS.mutateProb,
      crossoverSize = DEFAULTS.crossoverSize,
    } = this.options;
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
    make: (random: Random, index: number, attempt: number) => Genes | Promise<Genes>,
  ): Promise<Individual[]> {
    const children: Individual[] = [];
    for (let index = 0; index < count; index++) {
      const random = new Random(family, index, this.options.seed ?? 0);
      await setImmediate();
      for (let attempt = 0; attempt < (this.costing.latencyOn ? TIMED_REDRAWS : REDRAWS); attempt++) {
        const genes = await make(random, index, attempt);
        if (this.seen.has(String(genes))) continue;
        this.seen.add(String(genes));
        const cost = await this.costing.cost(genes);
        if (cost < this.range.least || cost > this.range.most) continue;
        children.push({ netId: `${family}_${index}`, genes, macs: await this.costing.macs(genes), cost });
        break;
      }
    }
    return children;
  }
}
