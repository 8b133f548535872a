import { type Command, Option } from 'commander';
import { convertTrace, INCOMPLETE_WARNING, TRACE_FORMATS, type TraceFormat } from '../../simulator/trace/convert';
import { traceAt } from '../../simulator/trace/source';
import { execute } from '../../support/execute';

export function register(program: Command): void {
  program
    .command('convert-trace')
    .description('write a trace as VCD, FST, text, CSV, CTF or Perfetto')
    .argument('<trace>', 'an Arrow trace, a VCD that Espalier wrote, or a run summary')
    .requiredOption('-o, --output <path>', 'FILE.vcd, .fst, .txt, .csv, .pftrace or .arrow, or the folder NAME.ctf')
    .addOption(new Option('--format <format>', 'for an output with another name').choices(TRACE_FORMATS))
    .action((path: string, options: { output: string; format?: TraceFormat; json?: boolean }) =>
      execute(options, async (work) => {
        const trace = await traceAt(path, work);
        const converted = await convertTrace({ trace, output: options.output, format: options.format, ...work });
        if (converted.status === 'incomplete') console.error(`${path}: ${INCOMPLETE_WARNING}`);
        return { json: converted, text: `Wrote ${converted.events} events to ${options.output}` };
      }),
    );
}
