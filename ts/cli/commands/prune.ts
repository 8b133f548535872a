import type { Command } from 'commander';
import { scoresText } from '../../pruner/data/scores';
import { PRUNE_OPTIONS } from '../../pruner/search/options';
import type { PruneReport } from '../../pruner/search/results';
import { columns, groupLabel, summaryRows } from '../../pruner/search/summary';
import { boolean } from '../../support/kinds';
import { flag, required } from '../../support/options';
import { define, printWarnings } from '../command';

const OPTIONS = {
  ...PRUNE_OPTIONS,
  output: required(PRUNE_OPTIONS.output),
  sparse: flag(boolean, '', 'keep the shapes, with zeros where channels left; for further rounds'),
  strict: flag(boolean, '', 'exit with 1 where the target was missed or an output has collapsed'),
};

export function register(program: Command): void {
  const command = program
    .command('prune')
    .description('remove channels from a model, after any analysis that is lacking, and recover its score')
    .argument('<model>', 'an ONNX file');
  define(command, OPTIONS, async ({ sparse, strict, ...options }, model: string) => {
    const { prune } = await import('../../pruner/search/prune.js');
    const { model: pruned, front, ...report } = await prune(model, { ...options, mode: sparse ? 'sparse' : 'slim' });
    pruned.release();
    printWarnings(report.warnings);
    return {
      json: report,
      failed: strict && (!report.targetMet || report.collapsed),
      text: describe(report) + (front ? `\nThe front, of ${front.numRows} models, is in ${options.front}.` : ''),
    };
  });
}

function describe(report: PruneReport): string {
  const widths = report.groups.map(({ nodes, channelsBefore, channelsAfter }) => [
    groupLabel(nodes),
    String(channelsBefore),
    String(channelsAfter),
  ]);
  const lines = [columns([['channels of', 'before', 'after'], ...widths]), '', columns(summaryRows(report)), ''];
  if (report.scores) lines.push(scoresText(report.scores), '');
  if (report.samples !== undefined) {
    const caveat = report.heldOut ? '' : ', which are not held out: give other data as --calib for that';
    lines.push(`Scores are from ${report.samples} samples${caveat}.`);
  }
  lines.push(
    `Method ${report.method}, recovery ${report.recover}${report.tuned ? ' and tuning' : ''}. Saved ${report.output}; its spec is ${report.specPath}.`,
  );
  if (report.mode === 'sparse')
    lines.push('A sparse model is no smaller or faster until "espalier slim" drops its zeros.');
  return lines.join('\n');
}
