import { type Command, InvalidArgumentError, Option } from 'commander';
import { positiveInteger, repeated, wholeNumber } from './arguments';

export function numberList(text: string): number[] {
  const values = text
    .replace(/^\s*[[(]|[\])]\s*$/g, '')
    .split(/\s*,\s*|\s+/)
    .filter((part) => part !== '')
    .map(Number);
  if (values.length === 0 || !values.every(Number.isFinite)) {
    throw new InvalidArgumentError('Expected one number or several, such as 0.485,0.456,0.406.');
  }
  return values;
}

/**
 * The flags of every command that reads a model and data, but for `--data` itself.
 * Their names in camel case are the library's options.
 */
export function addDataOptions(command: Command): Command {
  return command
    .option('--limit <n>', 'use only the first n samples of --data', positiveInteger)
    .addOption(
      new Option('--normalize <kind>', 'unit (pixels / 255) is the default for pictures').choices([
        'imagenet',
        'unit',
        'raw',
      ]),
    )
    .option('--mean <values>', 'subtract this, per channel', numberList)
    .option('--std <values>', 'then divide by this, per channel', numberList)
    .option('--resize <pixels>', "scale a picture's shorter side to this before its centre is cut out", positiveInteger)
    .addOption(new Option('--fit <kind>', 'how a picture of another shape is made to fit').choices(['crop', 'stretch']))
    .option('--bgr', 'the model takes blue first')
    .option('--calib-limit <n>', 'calibrate on this many samples (default: 512)', positiveInteger)
    .option('--input-shape <[name=]shape>', 'for dimensions that the model leaves free, such as 1x3x224x224', repeated)
    .option('--threads <n>', 'threads in all (default: every core)', positiveInteger)
    .option('--seed <n>', 'seed of every random choice (default: 0)', wholeNumber);
}

export const DATA_KINDS = 'class folders, a CIFAR .bin, IDX images, .npz or Arrow IPC';

export function printWarnings(warnings: readonly string[]): void {
  for (const warning of warnings)
    process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}warning: ${warning}\n`);
}
