import type { Table } from 'apache-arrow';
import { z } from 'zod';
import { EspalierError } from '../../support/errors';
import { writeAtomically } from '../../support/files';
import { meets, proportional, type Target, targetOf } from './allocate';
import { runTasks } from './executor';
import { DEFAULT_SUBNETS, type SearchOptions } from './options';
import { Random } from './random';
import { type Baseline, prepareScoring, settingsDigest } from './scoring';
import { type Choice, candidateOf, ratioEnding, type Space } from './space';
import { readEarlierWork, storedText } from './stored';
import { at, type Study } from './study';
import type { Task } from './tasks';
import { digestOfCall, userCall } from './user-functions';

/** A small model may have fewer subnetworks than were asked for; so many repeats in a row end the drawing. */
const MAX_REPEATS = 50;

export interface Subnetwork {
  choice: Choice;
  /** The share of the cost that remains. */
  remaining: number;
  score: number;
  divergence?: number;
}

export interface Search {
  baseline: Baseline;
  /** By ascending score. */
  subnets: Subnetwork[];
  best: number;
  path: string;
}

const storedSearch = z.object({
  ratios: z.array(z.string()),
  scores: z.record(z.string(), z.number()),
  divergences: z.array(z.number().nullable()),
  requested: z.int(),
  settings_digest: z.string(),
});

/** Scores random subnetworks that meet `ratio`. It adds to an earlier search with the same settings. */
export async function search(study: Study, space: Space, ratio: number, options: SearchOptions): Promise<Search> {
  const baseline = await prepareScoring(study);
  const calibrate = userCall(options.calibrationFn, options.calibArgs);
  const recovers = !calibrate && study.options.recover !== 'none';
  const { searchRecover: recovery = recovers ? 'local' : 'none' } = options;
  if (recovery !== 'none' && !study.canCalibrate) {
    throw new EspalierError('INVALID_ARGUMENT', `recovery by "${recovery}" needs data: give --data or --calib`);
  }
  const target = await targetOf(space, ratio);
  const groups = study.groups.map(({ nodes, blocks }) => ({ nodes, num_groups: blocks }));
  const { divisor, forced, seed = 0 } = study.options;
  const calibration = await digestOfCall(calibrate);
  const digest = await settingsDigest(study, baseline, { groups, divisor, recovery, calibration, target });
  const path = study.storedPath(`${ratioEnding(space, ratio)}.search`);
  const found = await readEarlierWork(path, storedSearch);
  const stored = found?.settings_digest === digest && !forced ? found : undefined;
  const requested = Math.max(options.numSubnet ?? stored?.requested ?? DEFAULT_SUBNETS, stored?.ratios.length ?? 0);

  const textOf = (choice: Choice): string => candidateOf(study, choice).ratios.join(',');
  const subnets: Subnetwork[] = [];
  const unscored: Omit<Subnetwork, 'score'>[] = [];
  for (const choice of await draw(space, target, ratio, requested, seed)) {
    const remaining = (await space.cost(choice)) / (target.whole || 1);
    const index = stored?.ratios.indexOf(textOf(choice)) ?? -1;
    const score = stored?.scores[index];
    if (score === undefined) unscored.push({ choice, remaining });
    else subnets.push({ choice, remaining, score, divergence: stored?.divergences[index] ?? undefined });
  }
  const sort = (): void => {
    subnets.sort(
      (a, b) =>
        a.score - b.score ||
        (b.divergence ?? 0) - (a.divergence ?? 0) ||
        (textOf(a.choice) < textOf(b.choice) ? -1 : 1),
    );
  };
  const save = async (): Promise<void> => {
    sort();
    const content = {
      groups,
      supernet: { ratios: null, score: baseline.measure.score, macs: target.whole },
      ratios: subnets.map(({ choice }) => textOf(choice)),
      macs: subnets.map(({ remaining }) => remaining),
      scores: { ...subnets.map(({ score }) => score) },
      divergences: subnets.map(({ divergence }) => divergence ?? null),
      channel_divisible: divisor,
      requested,
      graph_digest: (await study.digests()).model,
      settings_digest: digest,
    };
    await writeAtomically(path, storedText(content));
  };
  const tasks = unscored.map(({ choice }): Task => {
    return { kind: 'candidate', candidate: candidateOf(study, choice), recovery, calibrate, score: baseline.call };
  });
  await runTasks(study, 'scoring subnetworks', tasks, (index, measures) => {
    const { score, divergence } = at(measures, 0);
    subnets.push({ ...at(unscored, index), score, divergence });
    return save();
  });
  sort();
  if (subnets.length < requested) {
    study.warnings.push(
      `found only ${subnets.length} distinct subnetwork(s) for this ratio, of ${requested} asked for`,
    );
  }
  return { baseline, subnets, best: baseline.sign > 0 ? subnets.length - 1 : 0, path };
}

/**
 * Each group's ratio is drawn as in the Vitis AI Optimizer. Rather than reject a draw that misses the target, all its
 * ratios are scaled until it hits. The first subnetwork is the uniform one, which is also the answer to a target out of reach.
 */
async function draw(space: Space, target: Target, ratio: number, count: number, seed: number): Promise<Choice[]> {
  const uniform = await proportional(space, target);
  const drawn = new Map([[String(uniform), uniform]]);
  for (let attempt = 0, repeats = 0; drawn.size < count && repeats < MAX_REPEATS; attempt++) {
    const random = new Random('one-step', seed, attempt);
    const pace = space.shares.map(() => {
      const mean = (ratio / 2) * (1 + random.uniform());
      return Math.min(0.9, Math.max(0.05, random.normal(mean, 0.3 * random.uniform())));
    });
    const choice = await proportional(space, target, pace);
    const usable = !drawn.has(String(choice)) && meets(await space.cost(choice), target);
    if (usable) drawn.set(String(choice), choice);
    repeats = usable ? 0 : repeats + 1;
  }
  return [...drawn.values()];
}

/** A row per subnetwork, in the stored order. */
export function searchTable(study: Study, { subnets, best }: Search): Table {
  const arrow: typeof import('apache-arrow') = require('apache-arrow');
  const candidates = subnets.map(({ choice }) => candidateOf(study, choice));
  const widths = subnets.map(({ choice }) =>
    study.groups.map(({ levels }, group) => at(levels, at(choice, group)).channels),
  );
  const listOf = (type: import('apache-arrow').DataType) => new arrow.List(new arrow.Field('item', type));
  return new arrow.Table({
    index: arrow.makeVector(Int32Array.from(subnets.keys())),
    score: arrow.makeVector(Float64Array.from(subnets, ({ score }) => score)),
    divergence: arrow.vectorFromArray(
      subnets.map(({ divergence }) => divergence ?? null),
      new arrow.Float64(),
    ),
    macs: arrow.makeVector(Float64Array.from(candidates, ({ ratios, divisor }) => study.native.macs(ratios, divisor))),
    remaining: arrow.makeVector(Float64Array.from(subnets, ({ remaining }) => remaining)),
    best: arrow.vectorFromArray(
      subnets.map((_, index) => index === best),
      new arrow.Bool(),
    ),
    ratios: arrow.vectorFromArray(
      candidates.map(({ ratios }) => ratios),
      listOf(new arrow.Float64()),
    ),
    widths: arrow.vectorFromArray(widths, listOf(new arrow.Int32())),
  });
}
