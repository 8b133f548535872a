import { invalidOption } from '../../support/checks';
import { anyText, boolean, list, oneOf, path, whole } from '../../support/kinds';
import { flag, flagOf, type OptionsOf } from '../../support/options';
import { type Filter, type Tile, TRACE_KINDS, type TraceKind } from './description';

const kinds = {
  ...list(oneOf(...TRACE_KINDS)),
  parse: (typed: string, earlier: readonly string[] = []) => [
    ...earlier,
    ...(typed.toLowerCase().match(/[^\s,]+/g) ?? []),
  ],
};

const FILTER_OPTIONS = {
  traceData: flag(boolean, '', 'also trace the values that pass each port'),
  traceKinds: flag(kinds, '<list>', `trace only these of ${TRACE_KINDS.join(',')}`, 'all but data'),
  traceTiles: flag(anyText, '<tiles>', 'trace only these tiles, as in "(24,0)(25,0)"'),
  traceFrom: flag(whole(), '<cycle>', 'trace only the events that reach this cycle or a later one'),
  traceTo: flag(whole(), '<cycle>', 'trace only the events that start before this cycle'),
  traceExact: flag(boolean, '', 'keep short stalls and transfers apart, not joined into bursts'),
};

/** What a run without an output folder can record. */
export const EVENT_OPTIONS = {
  trace: flag(path, '<file>', 'write the events of the run as Arrow, for "espalier report"'),
  vcd: flag(path, '<file>', 'write a value change dump: exact and, unless kinds are named, with the data on each port'),
  ...FILTER_OPTIONS,
};

export const TRACE_OPTIONS = {
  ...EVENT_OPTIONS,
  profile: flag(boolean, '', "write each function's cycles and a run summary to the output folder"),
  profileCores: flag(anyText, '<tiles>', 'profile only these cores, as in "(24,0)(25,0)"'),
};

/** What a simulation records. Recording never changes a cycle. */
export type TraceOptions = OptionsOf<typeof TRACE_OPTIONS>;

/** Refuses a filter that has no file to act on. */
export function checkTraceOptions(options: TraceOptions): void {
  if (options.trace || options.vcd) return;
  for (const [name, declared] of Object.entries(FILTER_OPTIONS)) {
    if ((options[name as keyof TraceOptions] ?? false) === false) continue;
    const [long] = flagOf(name, declared)?.split(' ') ?? [];
    throw invalidOption(`${long} needs a file to write to: add --trace FILE.arrow or --vcd FILE`);
  }
}

/** Reads `(24,0)(25,0)`, with or without the brackets, which a shell would want quoted. */
export function parseTiles(text: string, place: string): Tile[] {
  const pair = /(-?\d{1,4})\s*,\s*(-?\d{1,4})/g;
  const tiles = [...text.matchAll(pair)].map(([, column, row]) => ({ column: Number(column), row: Number(row) }));
  if (tiles.length === 0 || /[^\s(),;]/.test(text.replace(pair, ''))) {
    throw invalidOption(`${place}: expected tiles such as "(24,0)(25,0)", not "${text}"`);
  }
  return tiles;
}

export function filterOf(options: TraceOptions): Filter {
  const { trace, vcd, traceKinds, traceTiles, traceFrom = 0, traceTo } = options;
  if (traceTo !== undefined && traceTo <= traceFrom) throw invalidOption('--trace-to must come after --trace-from');
  const withData = options.traceData ?? (traceKinds ? traceKinds.includes('data') : vcd !== undefined);
  const keeps = (kind: TraceKind): boolean => (kind === 'data' ? withData : (traceKinds?.includes(kind) ?? true));
  return {
    kinds: trace || vcd ? TRACE_KINDS.filter(keeps) : [],
    tiles: traceTiles === undefined ? null : parseTiles(traceTiles, '--trace-tiles'),
    from: traceFrom,
    to: traceTo ?? null,
    exact: options.traceExact ?? vcd !== undefined,
  };
}
