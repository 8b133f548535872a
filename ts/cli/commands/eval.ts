import type { Command } from 'commander';
import { EVALUATE_OPTIONS, SAMPLE_OPTIONS } from '../../pruner/data/options';
import { scoresText } from '../../pruner/data/scores';
import { define, printWarnings } from '../command';

// Every command that reads data takes these two, so that one set of flags serves them all.
const { calibLimit, seed } = SAMPLE_OPTIONS;

export function register(program: Command): void {
  const command = program
    .command('eval')
    .description("score a model: by its data's labels, or by how closely it follows another's outputs")
    .argument('<model>', 'an ONNX file');
  define(command, { ...EVALUATE_OPTIONS, calibLimit, seed }, async (options, model: string) => {
    const { evaluate } = await import('../../pruner/data/evaluate.js');
    const result = await evaluate(model, options);
    printWarnings(result.warnings);
    const headline = `${result.metric} ${result.score.toFixed(4)} on ${result.samples} samples`;
    return { json: result, text: `${headline}\n${scoresText(result.scores)}` };
  });
}
