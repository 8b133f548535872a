import type { Command } from 'commander';
import { TRACE_KINDS } from '../simulator/trace/description';
import { wholeNumber } from './arguments';

function kindList(text: string, earlier: string[] = []): string[] {
  const kinds = text.toLowerCase().split(/[\s,]+/);
  return [...earlier, ...kinds.filter((kind) => kind !== '')];
}

/** Adds a flag for each field of `TraceOptions`. A command without an output folder has no profile. */
export function addTraceFlags(command: Command, hasProfile = true): Command {
  command
    .option('--trace <file>', 'write the events of the run as Arrow, for "espalier report"')
    .option('--vcd <file>', 'write a value change dump, with the data on each port');
  if (hasProfile)
    command
      .option('--profile', "write each function's cycles and a run summary to the output folder")
      .option('--profile-cores <tiles>', 'profile only these cores, as in "(24,0)(25,0)"');
  return command
    .option('--trace-data', 'also trace the values that pass each port')
    .option('--trace-kinds <list>', `trace only these of ${TRACE_KINDS.join(',')}`, kindList)
    .option('--trace-tiles <tiles>', 'trace only these tiles, as in "(24,0)(25,0)"')
    .option('--trace-from <cycle>', 'trace only from this cycle', wholeNumber)
    .option('--trace-to <cycle>', 'trace only up to this cycle', wholeNumber)
    .option('--trace-exact', 'keep short stalls and transfers apart, not joined into bursts');
}
