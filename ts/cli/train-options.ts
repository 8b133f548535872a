import { type Command, Option } from 'commander';
import { fraction, nonNegativeNumber, positiveInteger, positiveNumber, wholeNumber } from './arguments';

/** The flags of every command that trains, but for `--train` and `--epochs`. In camel case they are the library's. */
export function addTrainOptions(command: Command): Command {
  const choice = (flags: string, description: string, choices: string[]): Option =>
    new Option(flags, description).choices(choices);
  return command
    .option('--train-limit <n>', 'use only the first n samples of --train', positiveInteger)
    .option('--batch-size <n>', 'samples in each step (default: 64)', positiveInteger)
    .addOption(choice('--optimizer <kind>', 'default: sgd with batch normalisation, otherwise adam', ['sgd', 'adam']))
    .option('--learning-rate <rate>', 'the peak of the schedule (default: 0.003 for sgd)', positiveNumber)
    .option('--momentum <m>', "SGD's momentum, or Adam's first beta (default: 0.9)", fraction)
    .option('--weight-decay <d>', 'of the weights of layers (default: 0.0005 for sgd)', nonNegativeNumber)
    .addOption(choice('--schedule <kind>', 'default: cosine', ['cosine', 'step', 'constant']))
    .option('--warmup <share>', 'of all steps, over which the rate rises (default: 0.05)', fraction)
    .option('--clip <norm>', 'the greatest norm of the gradient; 0 for no limit (default: 5)', nonNegativeNumber)
    .option('--label-smoothing <share>', 'default: 0', fraction)
    .option('--distill <share>', "the teacher's share of the loss (default: 0.5)", nonNegativeNumber)
    .option('--temperature <t>', "softens the teacher's probabilities (default: 4)", positiveNumber)
    .option('--crop <pixels>', 'shift pictures by up to this (default: an eighth of a side)', wholeNumber)
    .option('--flip', 'mirror pictures at random (default: colour pictures only)')
    .option('--no-flip', 'never mirror pictures')
    .addOption(
      choice('--batch-norm <mode>', 'default: restore, which also unfolds it', ['restore', 'train', 'frozen']),
    );
}
