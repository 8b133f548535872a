import type { Command } from 'commander';
import { type ReportOptions, writeReport } from '../../simulator/report';
import { reportOutcome } from '../../simulator/report/text';
import { execute } from '../../support/execute';
import { positiveInteger, wholeNumber } from '../arguments';

export function register(program: Command): void {
  program
    .command('report')
    .description('show a run, or two compared, as one HTML file that works offline')
    .argument('<trace>', 'an Arrow trace, a VCD that Espalier wrote, or a run summary')
    .argument('[other]', 'a second run, to compare with the first')
    .option('-o, --output <file>', 'the HTML file', 'report.html')
    .option('--from <cycle>', 'keep only the events from this cycle', wholeNumber)
    .option('--to <cycle>', 'keep only the events up to this cycle', wholeNumber)
    .option('--max-events <count>', 'keep the first so many events of each run (default: 3000000)', positiveInteger)
    .action((trace: string, other: string | undefined, options: ReportOptions & { json?: boolean }) =>
      execute(options, async (work) => reportOutcome(await writeReport({ ...options, trace, other, ...work }))),
    );
}
