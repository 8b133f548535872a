// What a trace says apart from its events. These mirror crates/simulator/trace, and docs/reference/traces.md explains each field.

export interface Tile {
  column: number;
  row: number;
}

export interface Design {
  device: {
    name: string;
    columns: number;
    rows: number;
    memoryRows: number;
    clockHz: number;
    memoryBytes: number;
    hopCycles: number;
  };
  timed: boolean;
  nodes: DesignNode[];
  ports: DesignPort[];
  nets: DesignNet[];
  buffers: { name: string; tile: Tile; bytes: number; marginBytes: number; copies: number }[];
  actors: { name: string; kind: 'core' | 'dma' | 'plio' | 'gmio' | 'switch' | 'pl'; tile: Tile }[];
}

export interface DesignNode {
  name: string;
  kind: 'kernel' | 'plio' | 'gmio' | 'memory' | 'packet_split' | 'packet_merge' | 'pl';
  function: string | null;
  file: string | null;
  tile: Tile | null;
  bytesPerCycle: number | null;
  actor: number | null;
}

export interface DesignPort {
  node: number;
  name: string;
  output: boolean;
  kind: 'buffer' | 'stream' | 'packet' | 'cascade' | 'parameter';
  dataType: string;
  buffer: number | null;
}

interface DesignNet {
  name: string;
  from: number;
  to: number;
  route: Tile[];
  fifoWords: number;
}

export interface ActorTotals {
  running: number;
  lockStall: number;
  streamStall: number;
  cascadeStall: number;
  memoryStall: number;
  idle: number;
  first: number | null;
  last: number;
}

export interface Summary {
  status: string;
  message: string | null;
  cycles: number;
  recovered: boolean;
  actors: ActorTotals[];
  nodes: { calls: number; total: number; min: number; max: number; stalled: number }[];
  ports: { bytes: number; first: number | null; last: number; stalled: number; blockedSince: number | null }[];
  throughputs: Record<string, number>;
  functions: { actor: number; name: string; calls: number; own: number; range: [min: number, max: number] | null }[];
  loops: LoopCycles[];
}

/** A pipelined loop on one core, without its fill and drain. */
export interface LoopCycles {
  actor: number;
  function: string;
  file: string;
  line: number;
  iterations: number;
  cycles: number;
  limit: string;
}

export const TRACE_KINDS = ['kernel', 'stall', 'lock', 'dma', 'memory', 'transfer', 'hop', 'data'] as const;

/** A family of events that a trace may keep or leave out. */
export type TraceKind = (typeof TRACE_KINDS)[number];

export interface Filter {
  kinds: TraceKind[];
  tiles: Tile[] | null;
  from: number;
  to: number | null;
  exact: boolean;
}

export interface RunFacts {
  id: string;
  command: string;
  date: string;
  espalierVersion: string;
  platform: string;
}

export interface Description {
  run: RunFacts;
  filter: Filter;
  design: Design;
  summary: Summary;
}

export function tileName({ column, row }: Tile): string {
  return `(${column},${row})`;
}

export function sameTile(a: Tile, b: Tile): boolean {
  return a.column === b.column && a.row === b.row;
}

/** Follows an index that the addon has checked. */
export function at<T>(items: ArrayLike<T>, index: number): T {
  return items[index] as T;
}

export function stalledCycles(totals: ActorTotals): number {
  return totals.lockStall + totals.streamStall + totals.cascadeStall + totals.memoryStall;
}
