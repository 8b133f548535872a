import type { Command } from 'commander';
import { repeated } from './arguments';

export function addSystemFlags(command: Command): Command {
  return command
    .option('--system <FILE>', "the linker's system.cfg, which connects PL kernels and traffic generators", repeated)
    .option('--pl <FILE>', 'a PL kernel, as HLS C++ or Verilog; may be repeated', repeated)
    .option(
      '--host <FILE>',
      "an XRT host program to run in place of the graph's main; its arguments follow --",
      repeated,
    );
}
