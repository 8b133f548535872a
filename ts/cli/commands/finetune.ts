import { type Command, Option } from 'commander';
import { pruneAndFinetune } from '../../pruner/search';
import type { PruneOptions } from '../../pruner/search/options';
import { type FinetuneOptions, finetune } from '../../pruner/train';
import { EspalierError } from '../../support/errors';
import { execute, type Outcome } from '../../support/execute';
import { fraction, positiveInteger, repeated } from '../arguments';
import { addDataOptions, DATA_KINDS, printWarnings } from '../data-options';
import { addTrainOptions } from '../train-options';

type Flags = FinetuneOptions &
  Pick<PruneOptions, 'calibLimit' | 'ratio' | 'method' | 'divisor'> & {
    json?: boolean;
    rounds?: number;
    exclude?: string[];
  };

export function register(program: Command): void {
  const command = program
    .command('finetune')
    .description('train a model; a sparse one keeps its zeros, and a stopped run resumes')
    .argument('<model>', 'an ONNX file')
    .requiredOption('--train <path>', DATA_KINDS)
    .requiredOption('--epochs <n>', 'passes over --train', positiveInteger)
    .requiredOption('-o, --output <path>', 'where to save the trained model')
    .option('--data <path>', 'what each epoch is scored on (default: the start of --train)')
    .option('--teacher <model>', 'also imitate this model; then --train needs no labels')
    .addOption(new Option('--keep <epoch>', 'default: best with --data, otherwise last').choices(['best', 'last']))
    .option('--checkpoint <path>', 'save the state here, and keep it (default: beside the output, until it is done)')
    .option('--no-checkpoint', 'neither save the state nor resume')
    .option('--ratio <share>', 'also remove this share of the MACs, in rounds of pruning and training', fraction)
    .option('--rounds <n>', 'with --ratio, how many rounds of --epochs each (default: 3)', positiveInteger)
    .addOption(
      new Option('--method <name>', 'with --ratio, how widths are chosen (default: iterative)').choices([
        'iterative',
        'one-step',
        'uniform',
      ]),
    )
    .option('--divisor <n>', 'with --ratio, keep widths a multiple of this (default: 2)', positiveInteger)
    .option('--exclude <name>', "with --ratio, keep this layer's group whole; may be repeated", repeated);
  addDataOptions(addTrainOptions(command)).action((model: string, { json, ...flags }: Flags) =>
    execute({ json }, (context) => run(model, { ...flags, ...context })),
  );
}

async function run(source: string, flags: Flags): Promise<Outcome> {
  const { calibLimit, ratio, rounds, method, divisor, exclude, ...options } = flags;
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
