import { type Command, Option } from 'commander';
import type { PruneOptions } from '../../pruner/search/options';
import type { PruneReport } from '../../pruner/search/results';
import { columns, groupLabel, summaryRows } from '../../pruner/search/summary';
import { execute } from '../../support/execute';
import { fraction, nonNegativeNumber, positiveInteger, wholeNumber } from '../arguments';
import { addArrayOptions } from '../array-options';
import { DATA_KINDS, printWarnings } from '../data-options';
import { addAnalysisOptions, addStudyOptions } from '../study-options';

interface Flags extends PruneOptions {
  json?: boolean;
  exclude?: string[];
  sparse?: boolean;
  spec?: string;
  export?: string;
}

export function register(program: Command): void {
  const command = program
    .command('prune')
    .description('remove channels from a model, after any analysis that is lacking, and recover its score')
    .argument('<model>', 'an ONNX file')
    .requiredOption('-o, --output <file>', 'the pruned ONNX file')
    .option('--ratio <share>', 'the share of the MACs to remove, such as 0.3', fraction)
    .option('--threshold <share>', 'or the share of its score that the model may lose to each group', nonNegativeNumber)
    .option('--spec <file>', 'or the widths of a saved spec')
    .option('--latency-ratio <share>', 'or the share of the cycles of "espalier map" to remove', fraction)
    .option('--cycles <n>', 'or the cycles to reach', positiveInteger)
    .addOption(
      new Option('--method <name>', 'how widths are chosen (default: iterative, or uniform without --data)').choices([
        'iterative',
        'one-step',
        'uniform',
      ]),
    )
    .option('--data <path>', DATA_KINDS)
    .option('--sparse', 'keep the shapes, with zeros where channels left; for further rounds')
    .option('--plot <file>', 'draw the sensitivity curves and the kept widths in this HTML file')
    .option('--front <file>', 'also prune to other ratios, and write score against cost as Arrow; --plot draws it')
    .option('--export <folder>', 'write the kept indices, safetensors and a script that narrows a PyTorch module')
    .option('--num-subnet <n>', 'one-step: how many subnetworks to try (default: 64)', positiveInteger)
    .option('--index <n>', 'one-step: take this one, counted from the lowest score (default: the best)', wholeNumber)
    .addOption(
      new Option(
        '--search-recover <kind>',
        'one-step: how each is recovered before it is scored (default: local)',
      ).choices(['none', 'stats', 'local', 'refit']),
    );
  addStudyOptions(addAnalysisOptions(addArrayOptions(command))).action((model: string, flags: Flags) =>
    execute(flags, async (context) => {
      const { json: _json, exclude, sparse, spec, export: exportDir, ...options } = flags;
      const { prune } = await import('../../pruner/search/prune.js');
      const mode = sparse ? 'sparse' : 'slim';
      const settings = { ...options, excludes: exclude, specPath: spec, exportDir, mode, ...context } as const;
      const { model: pruned, front, ...report } = await prune(model, settings);
      pruned.release();
      printWarnings(report.warnings);
      return {
        json: report,
        text: describe(report) + (front ? `\nThe front, of ${front.numRows} models, is in ${flags.front}.` : ''),
      };
    }),
  );
}

function describe(report: PruneReport): string {
  const widths = report.groups.map(({ nodes, channelsBefore, channelsAfter }) => [
    groupLabel(nodes),
    String(channelsBefore),
    String(channelsAfter),
  ]);
  const lines = [columns([['channels of', 'before', 'after'], ...widths]), '', columns(summaryRows(report)), ''];
  if (report.samples !== undefined) {
    const caveat = report.heldOut ? '' : ', which are not held out: give other data as --calib for that';
    lines.push(`Scores are from ${report.samples} samples${caveat}.`);
  }
  lines.push(
    `Method ${report.method}, recovery ${report.recover}. Saved ${report.output}; its spec is ${report.specPath}.`,
  );
  if (report.mode === 'sparse')
    lines.push('A sparse model is no smaller or faster until "espalier slim" drops its zeros.');
  return lines.join('\n');
}
