import type { Command } from 'commander';
import {
  CALIBRATE_OPTIONS,
  type Calibration,
  type ErrorSummary,
  runCalibration,
} from '../../simulator/calibrate/calibrate';
import { table } from '../../simulator/project/result';
import { define } from '../command';

const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;
const signed = (error = 0): string => `${error >= 0 ? '+' : ''}${percent(error)}`;
const rounded = (figure: number): number => Math.round(10 * figure) / 10;

function sentence(summary: ErrorSummary): string {
  const { figures, medianError, worstError, within10Percent, within30Percent, inRange } = summary;
  return (
    `${figures} figures: median error ${percent(medianError)}, worst ${percent(worstError)}; ` +
    `${percent(within10Percent)} within 10%, ${percent(within30Percent)} within 30%, ${percent(inRange)} in our range`
  );
}

function textOf({ jobs, summary, fitted, output }: Calibration): string {
  const rows = jobs.map(({ id, figure, measured, ours, error }, index) => [
    ...[id, figure, rounded(measured), rounded(ours), signed(error)],
    ...(fitted ? [signed(fitted.jobs[index]?.error)] : []),
  ]);
  const lines = [
    table([['job', 'figure', 'measured', 'ours', 'error', ...(fitted ? ['fitted'] : [])], ...rows]),
    '',
    sentence(summary),
  ];
  if (!fitted) return lines.join('\n');
  const changes = Object.entries(fitted.changes).map(([name, { from, to }]) => `  ${name}: ${from} -> ${to}`);
  const check = 'Those are the errors of the jobs that were fitted. Check the file on others.';
  return [...lines, `Fitted, ${sentence(fitted.summary)}`, ...changes, check, `Wrote ${output}`].join('\n');
}

export function register(program: Command): void {
  const command = program
    .command('calibrate')
    .description('compare runs with measured figures, and fit a device file to them')
    .argument('<JOBS.jsonl>', CALIBRATE_OPTIONS.jobs.help);
  define(command, CALIBRATE_OPTIONS, async (options, jobs: string) => {
    const result = await runCalibration({ ...options, jobs });
    for (const { id, message } of result.failures) console.error(`job ${id}: ${message}`);
    return { json: result, text: result.jobs.length > 0 ? textOf(result) : '', failed: result.failures.length > 0 };
  });
}
