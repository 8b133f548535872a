import type { LoopReport, Report } from '../../support/border';

export type SimulationStatus = Report['status'];

/** What `espalier sim --json` prints. */
export interface SimulationResult extends Omit<Report, 'clockMhz' | 'dot'> {
  /** Why it did not finish, or what `main` returned. */
  message?: string;
  /** What `main` returned, unless that is 0. */
  exitCode?: number;
  /** How each loop of the kernels was pipelined, in timed mode. */
  loops?: LoopReport[];
  outputDir: string;
}

/** Whether `sim` exits 1. A timeout is the usual end of a graph that runs for ever, if it has given any output. */
export function hasFailed({ status, exitCode, ports }: SimulationResult): boolean {
  const hasOutput = ports.some(({ direction, bytes }) => direction === 'out' && bytes > 0);
  return exitCode !== undefined || !(status === 'finished' || (status === 'timeout' && hasOutput));
}

export function summarize(result: SimulationResult): string {
  const kernels = result.kernels.map(({ name, tile, calls, cycles, cyclesRange }) => [
    name,
    `(${tile.column},${tile.row})`,
    calls,
    cycles,
    cyclesRange.join('-'),
  ]);
  const ports = result.ports.map(({ name, direction, bytes, throughputMBps }) => [
    name,
    direction,
    bytes,
    throughputMBps?.toFixed(1) ?? '',
  ]);
  const timed = result.cycles > 0;
  const columns = (rows: (string | number)[][]): (string | number)[][] =>
    rows.map((row) => (timed ? row : row.slice(0, 3)));
  const guesses = [...new Set(result.kernels.flatMap(({ estimates }) => estimates))];
  return [
    table(columns([['kernel', 'tile', 'calls', 'cycles', 'likely'], ...kernels])),
    guesses.map((guess) => `estimated: ${guess}`).join('\n'),
    table(columns([['port', 'direction', 'bytes', 'MB/s'], ...ports])),
    `${result.status}${timed ? ` after ${result.cycles} cycles` : ''}`,
  ]
    .filter((part) => part !== '')
    .join('\n\n');
}

/** Names to the left, figures to the right. A heading alone gives nothing. */
export function table(rows: (string | number)[][]): string {
  if (rows.length < 2) return '';
  const width = (column: number): number => rows.reduce((most, row) => Math.max(most, String(row[column]).length), 0);
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  const pad = (cell: string | number, column: number): string =>
    String(cell)[column < 2 ? 'padEnd' : 'padStart'](widths[column] ?? 0);
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}
