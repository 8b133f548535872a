import type { Command } from 'commander';
import { CONVERT_OPTIONS, convertTrace, INCOMPLETE_WARNING } from '../../simulator/trace/convert';
import { traceAt } from '../../simulator/trace/source';
import { define } from '../command';

export function register(program: Command): void {
  const command = program
    .command('convert-trace')
    .description('write a trace as VCD, FST, text, CSV, CTF or Perfetto')
    .argument('<trace>', CONVERT_OPTIONS.trace.help);
  define(command, CONVERT_OPTIONS, async (options, path: string) => {
    const converted = await convertTrace({ ...options, trace: await traceAt(path, options) });
    if (converted.status === 'incomplete') console.error(`${path}: ${INCOMPLETE_WARNING}`);
    return { json: converted, text: `Wrote ${converted.events} events to ${options.output}` };
  });
}
