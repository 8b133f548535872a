import { at, type Description, type LoopCycles, stalledCycles, type Tile } from './description';

/**
 * One function on one core. A kernel's cycles, and `main`'s, are whole calls without the waits for buffers.
 * A function that kernels call counts its own cycles, without its callees and its stalls.
 */
export interface ProfileRow {
  actor: number;
  tile: Tile;
  function: string;
  /** The kernel's index among the nodes, or null for `main` and for what kernels call. */
  node: number | null;
  calls: number;
  total: number;
  min: number | null;
  average: number;
  max: number | null;
  /** The part of `total` lost to stream, cascade and memory stalls, where it is known. */
  stalled: number | null;
}

/** Each core's kernels, what they call, and `main`, which calls them all. */
export function profileRows({ design, summary }: Pick<Description, 'design' | 'summary'>): ProfileRow[] {
  const rows: Omit<ProfileRow, 'tile' | 'average'>[] = [];
  design.nodes.forEach(({ kind, actor, name, function: called }, node) => {
    if (kind === 'kernel' && actor !== null) {
      rows.push({ actor, function: called ?? name, node, ...at(summary.nodes, node) });
    }
  });
  for (const { actor, name, calls, own, range } of summary.functions) {
    const [min, max] = range ?? (calls === 1 ? [own, own] : [null, null]);
    rows.push({ actor, function: name, node: null, calls, total: own, min, max, stalled: null });
  }
  summary.actors.forEach((totals, actor) => {
    if (at(design.actors, actor).kind !== 'core') return;
    const stalled = stalledCycles(totals) - totals.lockStall;
    const total = totals.running + stalled;
    rows.push({ actor, function: 'main', node: null, calls: 1, total, min: total, max: total, stalled });
  });
  return rows
    .map((row) => ({ ...row, tile: at(design.actors, row.actor).tile, average: row.total / Math.max(row.calls, 1) }))
    .sort((a, b) => a.actor - b.actor || b.total - a.total);
}

const LOOP_LIMITS: Record<string, string> = {
  slots: 'its busiest issue slot',
  latency: 'a chain of latencies',
  spills: 'too few registers',
};

export interface LoopRow extends LoopCycles {
  /** The cycles from the start of one iteration to that of the next. */
  interval: number;
  /** `limit` in words. */
  reason: string;
}

/** The longest first. */
export function loopRows({ summary }: Pick<Description, 'summary'>): LoopRow[] {
  const rows = summary.loops.map((loop) => ({
    ...loop,
    interval: loop.cycles / Math.max(loop.iterations, 1),
    reason: Object.hasOwn(LOOP_LIMITS, loop.limit) ? (LOOP_LIMITS[loop.limit] as string) : loop.limit,
  }));
  return rows.sort((a, b) => b.cycles - a.cycles);
}
