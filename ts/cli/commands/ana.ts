import type { Command } from 'commander';
import type { AnaOptions } from '../../pruner/search/options';
import type { Analysis } from '../../pruner/search/results';
import { columns, groupLabel } from '../../pruner/search/summary';
import { execute } from '../../support/execute';
import { DATA_KINDS, printWarnings } from '../data-options';
import { addAnalysisOptions, addStudyOptions } from '../study-options';

export function register(program: Command): void {
  const command = program
    .command('ana')
    .description('measure how the score falls as each group of channels narrows, and keep that in .vai/')
    .argument('<model>', 'an ONNX file')
    .requiredOption('--data <path>', DATA_KINDS);
  addStudyOptions(addAnalysisOptions(command)).action(
    (model: string, { json, exclude, ...options }: AnaOptions & { json?: boolean; exclude?: string[] }) =>
      execute({ json }, async (context) => {
        const { ana } = await import('../../pruner/search/analysis.js');
        const analysis = await ana(model, { ...options, excludes: exclude, ...context });
        printWarnings(analysis.warnings);
        return { json: analysis, text: describe(analysis) };
      }),
  );
}

function describe({ baseline, metric, samples, groups, path, reused }: Analysis): string {
  const ratios = groups[0]?.metrics.slice(1).map(([ratio]) => `-${Math.round(100 * (ratio ?? 0))}%`) ?? [];
  const rows = groups.map(({ nodes, channels, metrics }) => [
    groupLabel(nodes),
    String(channels),
    ...metrics.slice(1).map(([, score]) => score.toFixed(3)),
  ]);
  return [
    columns([['group', 'channels', ...ratios], ...rows]),
    '',
    `Baseline: ${metric} ${baseline.toFixed(4)} on ${samples} samples.`,
    `${reused ? 'Read from' : 'Saved as'} ${path}; "espalier prune" with the same data and settings uses it.`,
  ].join('\n');
}
