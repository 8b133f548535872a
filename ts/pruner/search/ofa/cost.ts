// What a search ranges over: MACs, simulated cycles, or the user's own cost.
import { EspalierError } from '../../../support/errors';
import type { CostName } from '../front';
import { candidateTimer, hasLatencyTarget, namesArray } from '../latency';
import { askUser, type Space } from '../space';
import { borrow, type Study, sizesOf } from '../study';
import type { EvolutionOptions } from './options';
import { candidateOfGenes, choiceCounts, type Genes, type SearchSpace, settingOf } from './supernet';

/** The subnets as choices. A subnet's cost is found only once. */
export interface Costing extends Space {
  name: CostName;
  /** What buckets are counted in. */
  unit: number;
  macs(genes: Genes): Promise<number>;
}

export function costingOf(study: Study, space: SearchSpace, options: EvolutionOptions): Costing {
  const slim = (genes: Genes) => study.build(candidateOfGenes(space, genes), 'none');
  const macs = remembered(async (genes) => {
    const { ratios, divisor, kernels = {} } = candidateOfGenes(space, genes);
    if (Object.keys(kernels).length === 0) return study.native.macs(ratios, divisor);
    return (await borrow(await slim(genes), sizesOf)).macs;
  });
  const counts = choiceCounts(space);
  const shares = counts.map((count) => Array.from({ length: count }, (_, index) => index / count));
  const common = { shares, widest: counts.map(() => 0), macs, counts: 'macs' as const };
  const { cost, minMacs, maxMacs, macsStep } = options;
  const isTimed = hasLatencyTarget(options) || namesArray(options);
  if (!isTimed && !cost) return { ...common, name: 'macs', unit: 1e6, cost: macs };
  if ((isTimed && cost) || [minMacs, maxMacs, macsStep].some((bound) => bound !== undefined)) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      'a search ranges over one of MACs, the cycles of a device, and a cost function',
    );
  }
  if (cost) {
    const ask = async (genes: Genes) =>
      askUser(cost, { widths: settingOf(space, genes).widths, macs: await macs(genes), slim: () => slim(genes) });
    return { ...common, name: 'cost', unit: 1, cost: remembered(ask) };
  }
  const time = candidateTimer(study, options);
  return {
    ...common,
    name: 'cycles',
    unit: 1,
    latencyOn: 'the array',
    cost: remembered(async (genes) => time(await slim(genes))),
  };
}

function remembered(find: (genes: Genes) => Promise<number>): (genes: Genes) => Promise<number> {
  const known = new Map<string, number>();
  return async (genes) => {
    const value = known.get(String(genes)) ?? (await find(genes));
    known.set(String(genes), value);
    return value;
  };
}
