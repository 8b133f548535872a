import { z } from 'zod';
import { writeAtomically } from '../../support/files';
import type { Measure } from '../data/dataset';
import { runTasks } from './executor';
import { DEFAULT_DIVISOR } from './options';
import { type Baseline, prepareScoring, settingsDigest } from './scoring';
import { readEarlierWork, storedText } from './stored';
import { at, type Study } from './study';
import type { Task } from './tasks';

/** Computed as the Vitis AI Optimizer does, so that the stored ratios are the same to the last digit. */
const RATIOS = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((step) => step * 0.1);
const FAST_RATIOS = [at(RATIOS, 2), at(RATIOS, 5)];

export interface CurvePoint {
  ratio: number;
  /** What the group keeps at this ratio. */
  units: number;
  score: number;
  divergence?: number;
}

export interface Sensitivity {
  baseline: Baseline;
  /** One per group, without the baseline. */
  curves: CurvePoint[][];
  path: string;
  /** Whether all of it was found on disk. */
  reused: boolean;
}

const storedAnalysis = z.object({
  groups: z.array(
    z.object({
      nodes: z.array(z.string()),
      metrics: z.array(z.tuple([z.number().nullable(), z.number()])),
      divergences: z.array(z.number().nullable()),
    }),
  ),
  settings_digest: z.string(),
});

type Result = Pick<Measure, 'score' | 'divergence'>;

/** Scores each group at each ratio, taking what it can from `.vai/` and saving after every task. */
export async function analyse(study: Study, fast: boolean): Promise<Sensitivity> {
  const baseline = await prepareScoring(study);
  const divisor = Math.min(study.options.divisor, DEFAULT_DIVISOR);
  const compensated = study.options.recover !== 'none';
  const digest = await settingsDigest(study, baseline, { divisor, compensated });
  const path = study.storedPath('.sens');
  const results = await earlierResults(study, path, digest);
  const ratios = fast ? FAST_RATIOS : RATIOS;
  const widths = study.groups.map((_, group) => study.native.widths(group, ratios, divisor));
  const save = async (): Promise<void> => {
    const content = { ...storedCurves(study, baseline, results), graph_digest: (await study.digests()).model };
    const { metric, samples } = baseline.measure;
    await writeAtomically(path, storedText({ ...content, settings_digest: digest, metric, samples }));
  };

  // Each entry lists, for every measure that its task gives, the ratios that it answers.
  const plan: { task: Task; group: number; answers: number[][] }[] = [];
  for (const [group, known] of results.entries()) {
    const byWidth = new Map<number, number[]>();
    for (const [index, ratio] of ratios.entries()) {
      const width = at(at(widths, group), index);
      if (width >= at(study.groups, group).units) known.set(ratio, baseline.measure);
      if (!known.has(ratio)) byWidth.set(width, [...(byWidth.get(width) ?? []), ratio]);
    }
    const answers = [...byWidth.values()];
    if (baseline.call) {
      for (const answer of answers) {
        const candidate = { ratios: study.groups.map((_, other) => (other === group ? at(answer, 0) : 0)), divisor };
        const recovery = compensated ? 'local' : 'none';
        plan.push({ task: { kind: 'candidate', candidate, recovery, score: baseline.call }, group, answers: [answer] });
      }
    } else if (answers.length > 0) {
      const task: Task = { kind: 'sweep', group, ratios: answers.map((answer) => at(answer, 0)), divisor, compensated };
      plan.push({ task, group, answers });
    }
  }
  const tasks = plan.map(({ task }) => task);
  await runTasks(study, 'analysing groups', tasks, (index, measures) => {
    const { group, answers } = at(plan, index);
    for (const [place, answer] of answers.entries()) {
      for (const ratio of answer) at(results, group).set(ratio, at(measures, place));
    }
    return save();
  });
  if (study.groups.length === 0) await save();

  const curves = results.map((known, group) =>
    ratios.map((ratio, index) => {
      const { score, divergence } = known.get(ratio) as Result;
      return { ratio, units: at(at(widths, group), index), score, divergence };
    }),
  );
  return { baseline, curves, path, reused: tasks.length === 0 && study.groups.length > 0 };
}

/** Per group, the results by ratio. Groups are matched by their layers, so other excludes lose nothing. */
async function earlierResults(study: Study, path: string, digest: string): Promise<Map<number, Result>[]> {
  const stored = await readEarlierWork(path, storedAnalysis);
  const usable = stored?.settings_digest === digest && !study.options.forced ? stored.groups : [];
  return study.groups.map(({ nodes }) => {
    const index = usable.findIndex((group) => String(group.nodes) === String(nodes));
    const { metrics = [], divergences = [] } = index < 0 ? {} : at(usable.splice(index, 1), 0);
    return new Map(
      metrics.flatMap(([ratio, score], point) =>
        ratio === null ? [] : [[ratio, { score, divergence: divergences[point] ?? undefined }] as const],
      ),
    );
  });
}

function storedCurves(study: Study, { measure }: Baseline, results: Map<number, Result>[]): object {
  const groups = study.groups.map(({ nodes, blocks }, group) => {
    const points = [[null, measure] as const, ...[...at(results, group)].sort(([first], [second]) => first - second)];
    return {
      nodes,
      metrics: points.map(([ratio, { score }]) => [ratio, score]),
      num_groups: blocks,
      divergences: points.map(([, { divergence }]) => divergence ?? null),
    };
  });
  const uncompleted = results.flatMap((known, group) =>
    RATIOS.flatMap((ratio, index) => (known.has(ratio) ? [] : [1 + group * RATIOS.length + index])),
  );
  return { groups, uncompleted_steps: uncompleted };
}
