import type { Command } from 'commander';
import { positiveInteger } from './arguments';

/** The flags of the commands that map a model. */
export function addArrayOptions(command: Command): Command {
  return command
    .option('--device <name>', 'the array: ve2802, vc1902 or npu1 (default: ve2802)')
    .option('--tiles <n>', 'use at most this many of its cores (default: 16)', positiveInteger);
}
