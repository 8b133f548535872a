import { checkType, invalidOption } from '../../support/checks';
import { type Filter, type Tile, TRACE_KINDS, type TraceKind } from './description';

/** What a simulation records. Recording never changes a cycle. */
export interface TraceOptions {
  /** Writes the events to this Arrow file as the run goes. */
  trace?: string;
  /** Writes a value change dump. It implies `traceExact` and, unless `traceKinds` is given, `traceData`. */
  vcd?: string;
  /** Writes each function's cycles, and `default.aierun_summary`, to the output folder. */
  profile?: boolean;
  /** Profiles only these cores, as in `(24,0)(25,0)`. It implies `profile`. */
  profileCores?: string;
  /** Also records the values that pass each port. */
  traceData?: boolean;
  /** Records only these kinds. The default is all but `data`. */
  traceKinds?: TraceKind[];
  /** Records only these tiles, as in `(24,0)(25,0)`. */
  traceTiles?: string;
  /** Records only the events that reach into the cycles from `traceFrom` up to `traceTo`. */
  traceFrom?: number;
  traceTo?: number;
  /** Keeps each short stall and transfer apart, where they would be joined into bursts. */
  traceExact?: boolean;
}

const FILTER_TYPES = {
  traceData: 'boolean',
  traceKinds: 'list',
  traceTiles: 'string',
  traceFrom: 'whole number',
  traceTo: 'whole number',
  traceExact: 'boolean',
} as const;

const OPTION_TYPES: Record<keyof TraceOptions, string> = {
  trace: 'path',
  vcd: 'path',
  profile: 'boolean',
  profileCores: 'string',
  ...FILTER_TYPES,
};

export const TRACE_OPTION_NAMES = Object.keys(OPTION_TYPES) as (keyof TraceOptions)[];

export function checkTraceOptions(options: TraceOptions): void {
  for (const name of TRACE_OPTION_NAMES) {
    if (options[name] === undefined) continue;
    checkType(name, options[name], OPTION_TYPES[name]);
    if (name in FILTER_TYPES && options[name] !== false && !options.trace && !options.vcd) {
      const flag = name.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
      throw invalidOption(`--${flag} needs a file to write to: add --trace FILE.arrow or --vcd FILE`);
    }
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
  const unknown = traceKinds?.find((kind) => !TRACE_KINDS.includes(kind));
  if (unknown !== undefined) {
    throw invalidOption(`--trace-kinds: there is no kind "${unknown}"; there are ${TRACE_KINDS.join(', ')}`);
  }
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
