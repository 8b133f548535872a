import type { Command } from 'commander';
import { PRUNE_OPTIONS, ROUNDS_OPTIONS } from '../../pruner/search/options';
import { pruneAndFinetune } from '../../pruner/search/runner';
import { finetune } from '../../pruner/train';
import { FINETUNE_OPTIONS } from '../../pruner/train/options';
import { EspalierError } from '../../support/errors';
import type { Outcome } from '../../support/execute';
import { type OptionsOf, pick, required } from '../../support/options';
import { define, printWarnings } from '../command';

const OPTIONS = {
  ...FINETUNE_OPTIONS,
  epochs: required(FINETUNE_OPTIONS.epochs),
  output: required(FINETUNE_OPTIONS.output),
  ratio: { ...ROUNDS_OPTIONS.ratio, isRequired: false },
  rounds: ROUNDS_OPTIONS.rounds,
  ...pick(PRUNE_OPTIONS, 'method', 'divisor', 'excludes', 'calibLimit'),
};

export function register(program: Command): void {
  const command = program
    .command('finetune')
    .description('train a model, or with --ratio prune it in rounds; zeros are kept, and a stopped run resumes')
    .argument('<model>', 'an ONNX file');
  define(command, OPTIONS, run);
}

async function run(flags: OptionsOf<typeof OPTIONS>, source: string): Promise<Outcome> {
  const { calibLimit, ratio, rounds, method, divisor, excludes: exclude, ...options } = flags;
  if (ratio !== undefined) {
    const { model: _, ...result } = await pruneAndFinetune(source, {
      ...options,
      ratio,
      rounds,
      pruning: { calibLimit, method, divisor, excludes: exclude },
    });
    printWarnings(result.warnings);
    const lines = result.rounds.map(
      ({ macs, scorePruned, score }, round) =>
        `round ${round + 1}: ${(100 * (1 - macs / result.macsBefore)).toFixed(1)}% of the MACs removed, ${scores(scorePruned, score)}`,
    );
    return {
      json: result,
      text: [...lines, verdict(result, options.data !== undefined), `saved ${options.output}`].join('\n'),
    };
  }
  const [stray] = Object.entries({ rounds, method, divisor, exclude }).find(([, value]) => value !== undefined) ?? [];
  if (stray) throw new EspalierError('INVALID_ARGUMENT', `--${stray} needs --ratio`);
  const { model: _, ...result } = await finetune(source, options);
  printWarnings(result.warnings);
  const lines = [
    ...(result.resumedSteps > 0 ? [`resumed after step ${result.resumedSteps} of ${result.steps}`] : []),
    ...result.epochs.map(
      ({ loss, score }, epoch) =>
        `epoch ${epoch + 1}: loss ${loss.toFixed(4)}, score ${score.toFixed(4)}${epoch + 1 === result.keptEpoch ? ' (kept)' : ''}`,
    ),
    verdict(result, result.heldOut),
    `saved ${options.output}`,
  ];
  return { json: result, text: lines.join('\n') };
}

const scores = (before: number, after: number): string => `score ${before.toFixed(4)} -> ${after.toFixed(4)}`;

function verdict({ scoreBefore, scoreAfter }: { scoreBefore: number; scoreAfter: number }, isHeldOut: boolean): string {
  return `${scores(scoreBefore, scoreAfter)}${isHeldOut ? '' : ' on training data, not held out'}`;
}
