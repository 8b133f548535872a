import type { Command } from 'commander';
import { ANA_OPTIONS } from '../../pruner/search/options';
import type { Analysis } from '../../pruner/search/results';
import { columns, groupLabel } from '../../pruner/search/summary';
import { required } from '../../support/options';
import { define, printWarnings } from '../command';

export function register(program: Command): void {
  const command = program
    .command('ana')
    .description('measure how the score falls as each group of channels narrows, and keep that in .vai/')
    .argument('<model>', 'an ONNX file');
  define(command, { ...ANA_OPTIONS, data: required(ANA_OPTIONS.data) }, async (options, model: string) => {
    const { ana } = await import('../../pruner/search/analysis.js');
    const analysis = await ana(model, options);
    printWarnings(analysis.warnings);
    return { json: analysis, text: describe(analysis) };
  });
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
