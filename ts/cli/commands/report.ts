import type { Command } from 'commander';
import { REPORT_OPTIONS, writeReport } from '../../simulator/report';
import { reportOutcome } from '../../simulator/report/text';
import { define } from '../command';

const DEFAULT_OUTPUT = 'report.html';

export function register(program: Command): void {
  const command = program
    .command('report')
    .description('show a run, or two compared, as one HTML file that works offline')
    .argument('<trace>', REPORT_OPTIONS.trace.help)
    .argument('[other]', REPORT_OPTIONS.other.help);
  const output = { ...REPORT_OPTIONS.output, isRequired: false, fallback: DEFAULT_OUTPUT };
  define(command, { ...REPORT_OPTIONS, output }, async (options, trace: string, other?: string) =>
    reportOutcome(await writeReport({ ...options, output: options.output ?? DEFAULT_OUTPUT, trace, other })),
  );
}
