// What the command line and the plot both say about a result.
import { printable, table } from '../model/text';
import type { PruneReport } from './results';

export function groupLabel([first, ...others]: string[]): string {
  return others.length > 0 ? `${first} and ${others.length} more` : (first ?? '');
}

/** A heading, then a name with its value before, its value after and the change. */
export function summaryRows(report: PruneReport): string[][] {
  const row = (name: string, before?: number, after?: number): string[][] => {
    if (before === undefined || after === undefined) return [];
    const change = before > 0 ? `${signed(100 * (after / before - 1), 1)}%` : '';
    return [[name, before.toLocaleString('en-US'), after.toLocaleString('en-US'), change]];
  };
  const { scoreBefore, scoreAfter, metric, mode } = report;
  const sparse = mode === 'sparse';
  return [
    ['', 'before', 'after', 'change'],
    ...row(
      `${report.macsEstimated ? 'estimated ' : ''}MACs${sparse ? ' once slim' : ''}`,
      report.macsBefore,
      report.macsAfter,
    ),
    ...row(sparse ? 'cycles once slim' : 'cycles', report.cyclesBefore, report.cyclesAfter),
    ...row('cost', report.costBefore, report.costAfter),
    ...row(sparse ? 'parameters once slim' : 'parameters', report.paramsBefore, report.paramsAfter),
    ...row(`bytes of the ${mode} file`, report.bytesBefore, report.bytesAfter),
    ...(scoreBefore === undefined || scoreAfter === undefined
      ? []
      : [[`score (${metric})`, scoreBefore.toFixed(4), scoreAfter.toFixed(4), signed(scoreAfter - scoreBefore, 4)]]),
  ];
}

function signed(value: number, digits: number): string {
  return (value > 0 ? '+' : '') + value.toFixed(digits);
}

/** Rows of a name followed by numbers. */
export function columns(rows: string[][]): string {
  return table(
    rows.map((row) => [...row.map(printable), '']),
    1,
  ).join('\n');
}
