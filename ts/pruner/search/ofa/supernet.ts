// A supernet is an ONNX model whose channels are sorted by importance, with its search space in its metadata.
import { z } from 'zod';
import { EspalierError } from '../../../support/errors';
import { type Addon, runNative } from '../../../support/native';
import { type Model, type ModelSource, nativeOf, withModel, wrapModel } from '../../model/model';
import { excludesOf } from '../../model/options';
import type { Random } from '../random';
import { FORMAT_VERSION, parseStored } from '../stored';
import { at, borrow, type Candidate, type Study, type StudySettings, withStudy } from '../study';
import { DEFAULTS, type OfaModelOptions, type SubnetSetting } from './options';

const SMALLEST_KERNEL = 3;

const sizes = z.array(z.int().positive()).min(1);

/** Each list starts with the largest choice. */
const storedSpace = z.object({
  divisor: z.int().positive(),
  excludes: z.array(z.string()),
  groups: z.array(z.object({ name: z.string(), widths: sizes, ratios: z.array(z.number()).min(1) })),
  kernels: z.record(z.string(), sizes),
});

export type SearchSpace = z.infer<typeof storedSpace>;

/** For each group, then for each elastic kernel, the index of its choice. */
export type Genes = readonly number[];

function elasticityOf(model: Model): Promise<Addon.Elasticity> {
  return runNative({}, (native) => native.elasticity(nativeOf(model)));
}

export async function isSupernet(model: Model): Promise<boolean> {
  return (await elasticityOf(model)).space !== null;
}

/** The same model with this search space, or with none. */
export async function withSpace(model: Model, space?: SearchSpace): Promise<Model> {
  const text = space ? JSON.stringify({ version: FORMAT_VERSION, ...space }) : '';
  return wrapModel(await runNative({}, (native) => native.withSpace(nativeOf(model), text)));
}

export async function makeSupernet(source: ModelSource, options: OfaModelOptions): Promise<Model> {
  const { expandRatio: shares = DEFAULTS.expandRatio } = options;
  const { autoAddExcludes = true, divisor = options.channelDivisible ?? DEFAULTS.divisor } = options;
  return withModel(source, options, async (model) => {
    const { outerLayers, kernels: croppable } = await elasticityOf(model);
    const excludes = [...new Set([...excludesOf(options), ...(autoAddExcludes ? outerLayers : [])])];
    return withStudy(model, { ...options, excludes, divisor }, async (study) => {
      const elastic = Object.entries(croppable).filter(([layer]) => !excludes.includes(layer));
      const kernels = Object.fromEntries(elastic.map(([layer, size]) => [layer, kernelSizes(size)]));
      const space = { divisor, excludes, groups: groupChoices(study, shares), kernels };
      if (choiceCounts(space).every((count) => count === 1)) {
        throw new EspalierError(
          'INVALID_ARGUMENT',
          `${model.path ?? 'the model'}: nothing is elastic with these widths, a divisor of ${divisor} and ${excludes.length} excluded layer(s)`,
        );
      }
      const sorted = wrapModel(await runNative({}, (native) => native.sortChannels(study.native)));
      return borrow(sorted, () => withSpace(sorted, space));
    });
  });
}

function kernelSizes(size: number): number[] {
  return size < SMALLEST_KERNEL ? [] : [size, ...kernelSizes(size - 2)];
}

function groupChoices(study: Study, shares: readonly number[]): SearchSpace['groups'] {
  const ratios = [0, ...shares.map((share) => 1 - share)];
  const taken = new Set<string>();
  return study.groups.map(({ nodes, levels }, group) => {
    const units = study.native.widths(group, ratios, study.options.divisor);
    const chosen = levels.filter((level) => units.includes(level.units));
    const name = taken.has(at(nodes, 0)) ? `${nodes[0]}#${group}` : at(nodes, 0);
    taken.add(name);
    return { name, widths: chosen.map(({ channels }) => channels), ratios: chosen.map(({ ratio }) => ratio) };
  });
}

/** Opens a supernet as a study in which the last channels leave first. */
export function withSupernet<T>(
  source: ModelSource,
  options: StudySettings,
  work: (study: Study, space: SearchSpace) => Promise<T>,
): Promise<T> {
  return withModel(source, options, async (model) => {
    const label = model.path ?? 'the model';
    const { space: text } = await elasticityOf(model);
    if (text === null) {
      throw new EspalierError('INVALID_INPUT', `${label}: is no supernet; "espalier ofa train" or ofaModel makes one`);
    }
    const space = parseStored(text, label, storedSpace, 'a supernet');
    return withStudy(
      model,
      { ...options, rank: 'position', excludes: space.excludes, only: undefined, divisor: space.divisor },
      (study) => {
        const fits = ({ widths, ratios }: SearchSpace['groups'][number], group: number): boolean =>
          widths[0] === study.groups[group]?.levels[0]?.channels && widths.length === ratios.length;
        if (space.groups.length !== study.groups.length || !space.groups.every(fits)) {
          throw new EspalierError('INVALID_INPUT', `${label}: its layers have changed since it was made a supernet`);
        }
        return work(study, space);
      },
    );
  });
}

export function choiceCounts({ groups, kernels }: SearchSpace): number[] {
  return [...groups.map(({ widths }) => widths.length), ...Object.values(kernels).map((sizes) => sizes.length)];
}

export function sampleGenes(space: SearchSpace, kind: 'max' | 'min' | 'random', random: Random): Genes {
  return choiceCounts(space).map(
    (count) => ({ max: 0, min: count - 1, random: Math.floor(random.uniform() * count) })[kind],
  );
}

export function settingOf({ groups, kernels }: SearchSpace, genes: Genes): SubnetSetting {
  const sides = Object.entries(kernels).map(([layer, sizes], index) => [
    layer,
    at(sizes, at(genes, groups.length + index)),
  ]);
  const widths = groups.map(({ name, widths }, group) => [name, at(widths, at(genes, group))]);
  return { widths: Object.fromEntries(widths), kernels: Object.fromEntries(sides) };
}

export function genesOf({ groups, kernels }: SearchSpace, setting: SubnetSetting): Genes {
  const indices = (kind: string, choices: [string, number[]][], given: Record<string, number> = {}): number[] => {
    const unknown = Object.keys(given).find((name) => !choices.some(([known]) => known === name));
    if (unknown !== undefined)
      throw new EspalierError('INVALID_ARGUMENT', `the supernet has no elastic ${kind} "${unknown}"`);
    return choices.map(([name, sizes]) => {
      const index = sizes.indexOf(given[name] ?? at(sizes, 0));
      if (index >= 0) return index;
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `the ${kind} of "${name}" can be ${sizes.join(', ')}, not ${given[name]}`,
      );
    });
  };
  return [
    ...indices(
      'width',
      groups.map(({ name, widths }) => [name, widths]),
      setting.widths,
    ),
    ...indices('kernel', Object.entries(kernels), setting.kernels),
  ];
}

export function candidateOfGenes(space: SearchSpace, genes: Genes): Candidate {
  const cropped = Object.entries(settingOf(space, genes).kernels).filter(
    ([layer, side]) => side !== space.kernels[layer]?.[0],
  );
  const ratios = space.groups.map(({ ratios }, group) => at(ratios, at(genes, group)));
  return { ratios, divisor: space.divisor, kernels: Object.fromEntries(cropped) };
}
