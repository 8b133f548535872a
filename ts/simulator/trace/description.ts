// What a trace says apart from its events. docs/reference/traces.md explains each field.
import type { ActorTotals, Tile, TraceKind } from '../../support/border';

export type {
  ActorTotals,
  Description,
  Design,
  DesignNode,
  DesignPort,
  Filter,
  LoopCycles,
  RunFacts,
  Summary,
  Tile,
  TraceKind,
} from '../../support/border';

export const TRACE_KINDS: readonly TraceKind[] = [
  'kernel',
  'stall',
  'lock',
  'dma',
  'memory',
  'transfer',
  'hop',
  'data',
];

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
