import { type Command, Option } from 'commander';
import { positiveInteger, repeated } from './arguments';
import { addDataOptions } from './data-options';

/** The flags of the commands that score candidates. */
export function addStudyOptions(command: Command): Command {
  command
    .option('--calib <path>', 'the data that ranking and recovery learn from (default: --data)')
    .option(
      '--samples <n>',
      'score each candidate on this many samples (default: by the size of the model)',
      positiveInteger,
    )
    .option('--workers <n>', 'candidates worked on at once; they share --threads', positiveInteger)
    .option('--redis <url>', 'send candidates to "espalier worker" processes instead')
    .option('--memory <megabytes>', 'for cached activations and least squares (default: 3072)', positiveInteger)
    .option('--vai-dir <folder>', 'where analyses and specs are kept (default: .vai)')
    .option('--forced', 'ignore the analysis that is kept there');
  return addDataOptions(command);
}

export function addAnalysisOptions(command: Command): Command {
  return command
    .addOption(
      new Option('--recover <kind>', 'recovery without training (default: refit where there is data)').choices([
        'none',
        'stats',
        'refit',
      ]),
    )
    .addOption(
      new Option(
        '--rank <criterion>',
        "which channels leave first (default: refit where there is data; l1 is AMD's)",
      ).choices(['refit', 'group-l1', 'l1']),
    )
    .option('--exclude <name>', "keep this layer's group whole; may be repeated", repeated)
    .option('--divisor <n>', 'keep widths a multiple of this (default: 2, or 8 for a latency target)', positiveInteger)
    .option('--fast', 'measure two widths per group rather than nine (default: only for very large models)')
    .option('--no-fast', 'measure all nine');
}
