import type { Command } from 'commander';
import type { EvaluateOptions } from '../../pruner/data/options';
import { execute } from '../../support/execute';
import { addDataOptions, DATA_KINDS, printWarnings } from '../data-options';

type Flags = EvaluateOptions & { json?: boolean; calibLimit?: number; seed?: number };

export function register(program: Command): void {
  const command = program
    .command('eval')
    .description("score a model: its top-1 accuracy, or how closely it follows another's outputs")
    .argument('<model>', 'an ONNX file')
    .requiredOption('--data <path>', DATA_KINDS)
    .option('--reference <model>', 'where there are no labels, compare with this model');
  addDataOptions(command).action((model: string, { json, calibLimit: _calibLimit, seed: _seed, ...options }: Flags) =>
    execute({ json }, async (context) => {
      const { evaluate } = await import('../../pruner/data/evaluate.js');
      const result = await evaluate(model, { ...options, ...context });
      printWarnings(result.warnings);
      return { json: result, text: `${result.metric} ${result.score.toFixed(4)} on ${result.samples} samples` };
    }),
  );
}
