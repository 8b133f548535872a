import { join } from 'node:path';
import { z } from 'zod';
import { EspalierError } from '../../support/errors';
import { writeAtomically } from '../../support/files';
import { DEFAULT_DIVISOR } from './options';
import { readStored, storedText } from './stored';
import { at, type Candidate, type Kept, type Study, vaiDirOf } from './study';

const storedSpec = z.object({
  groups: z.array(
    z.object({
      nodes: z.array(z.string()).min(1),
      ratio: z.number().min(0).max(1),
      /** Not in the Vitis AI Optimizer's files. */
      kept: z.array(z.int().nonnegative()).min(1).optional(),
    }),
  ),
  channel_divisible: z
    .int()
    .positive()
    .max(1 << 16)
    .default(DEFAULT_DIVISOR),
  graph_digest: z.string().nullish(),
});

export interface Spec extends Candidate {
  /** Per group, the units that it keeps, where the spec lists them. */
  kept: (number[] | undefined)[];
  /** Whether it was made for these very weights. */
  sameWeights: boolean;
}

export async function readSpec(study: Study, path: string): Promise<Spec> {
  const stored = await readStored(path, storedSpec, 'a pruning spec');
  const ratios = study.groups.map(() => 0);
  const kept: Spec['kept'] = study.groups.map(() => undefined);
  const taken = new Set<number>();
  const refuse = (cause: string): never => {
    throw new EspalierError('INVALID_INPUT', `${path}: ${cause}`);
  };
  for (const { nodes, ratio, kept: units } of stored.groups) {
    const free = [...study.groups.keys()].filter((group) => !taken.has(group));
    const nodesOf = (group: number): string[] => at(study.groups, group).nodes;
    const group =
      free.find((group) => String(nodesOf(group)) === String(nodes)) ??
      free.find((group) => nodes.some((node) => nodesOf(group).includes(node)));
    if (group === undefined) {
      if (ratio === 0 || nodes.some((node) => study.options.excludes?.includes(node))) continue;
      return refuse(`"${nodes[0]}" is in no group that this model can prune, or is listed twice`);
    }
    if (units?.some((unit, index) => unit >= at(study.groups, group).units || unit <= (units[index - 1] ?? -1))) {
      refuse(
        `"kept" of "${nodes[0]}" must rise and stay below ${at(study.groups, group).units}; is this the right model?`,
      );
    }
    taken.add(group);
    ratios[group] = ratio;
    kept[group] = units;
  }
  const sameWeights = stored.graph_digest === (await study.digests()).model;
  return { ratios, divisor: stored.channel_divisible, kept, sameWeights };
}

/** Saves the spec, and makes it the latest. A group that loses nothing is left out. */
export async function writeSpec(
  study: Study,
  ending: string,
  { ratios, divisor }: Candidate,
  kept: Kept,
): Promise<string> {
  const groups = study.groups.flatMap(({ nodes, units, blocks }, group) =>
    at(kept, group).length < units
      ? [{ nodes, ratio: at(ratios, group), num_groups: blocks, kept: at(kept, group) }]
      : [],
  );
  const path = study.storedPath(`${ending}.spec`);
  await writeAtomically(
    path,
    storedText({ groups, channel_divisible: divisor, graph_digest: (await study.digests()).model }),
  );
  await markLatest(study, path);
  return path;
}

export function markLatest(study: Study, path: string): Promise<void> {
  return writeAtomically(join(vaiDirOf(study.options), 'latest_spec'), JSON.stringify(path));
}
