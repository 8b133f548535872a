// How a core, a kernel or a port spends its time.
import { at } from '../../trace/description';
import type { StallKind } from '../content';
import { count, percent } from '../format';
import { clamp, html } from './dom';
import { LOOKS, paint } from './looks';
import type { Run } from './run';
import type { Look, Series } from './series';
import { type Range, state } from './state';

export const STALLS: StallKind[] = ['lock_stall', 'stream_stall', 'cascade_stall', 'memory_stall'];

export type Usage = Record<StallKind | 'running' | 'whole', number>;

const WORD_BYTES = 4;
const WORK: Look[] = ['kernel', 'main', 'dma'];

function unused(whole: number): Usage {
  return { running: 0, lock_stall: 0, stream_stall: 0, cascade_stall: 0, memory_stall: 0, whole };
}

function usageIn(all: Series[], range: Range, work = WORK): Usage {
  const usage = unused(range[1] - range[0]);
  for (const series of all) {
    if (series.isStall) usage[series.look as StallKind] += series.cyclesIn(range);
    if (series.insideCalls) usage.running -= series.cyclesIn(range);
    if (work.includes(series.look)) usage.running += series.cyclesIn(range);
  }
  // A channel runs for as long as its words move.
  const moved = all.filter(({ look }) => look === 'dma').map((blocks) => blocks.valueIn(range));
  const most = moved.length > 0 ? moved.reduce((sum, bytes) => sum + bytes) / WORD_BYTES : Infinity;
  usage.running = clamp(usage.running, 0, most);
  return usage;
}

/** Without a range it takes the run's totals, which no filter has touched. With one, it is `null` if not traced. */
export function actorUsage(run: Run, actor: number, range: Range | null): Usage | null {
  if (range) return run.isTraced(actor) ? usageIn(at(run.seriesOf, actor), range) : null;
  const { running, lockStall, streamStall, cascadeStall, memoryStall } = at(run.summary.actors, actor);
  const stalls = { lock_stall: lockStall, stream_stall: streamStall, cascade_stall: cascadeStall };
  return { running, ...stalls, memory_stall: memoryStall, whole: run.summary.cycles };
}

export function kernelUsage(run: Run, node: number, range: Range | null): Usage | null {
  const { actor } = at(run.design.nodes, node);
  if (range) return run.isTraced(actor) ? usageIn(run.activityOf(node), range, [...WORK, 'transfer']) : null;
  if (actor !== null && run.design.nodes.every((other, index) => index === node || other.actor !== actor)) {
    return actorUsage(run, actor, null);
  }
  const { total, stalled } = at(run.summary.nodes, node);
  const usage = { ...unused(run.summary.cycles), running: total - stalled };
  const causes = { buffer: 'lock_stall', parameter: 'lock_stall', cascade: 'cascade_stall' } as const;
  for (const port of at(run.portsOf, node)) {
    const { kind } = at(run.design.ports, port);
    usage[kind === 'stream' || kind === 'packet' ? 'stream_stall' : causes[kind]] += at(
      run.summary.ports,
      port,
    ).stalled;
  }
  return usage;
}

export function idleCycles(usage: Usage): number {
  return Math.max(
    0,
    STALLS.reduce((idle, stall) => idle - usage[stall], usage.whole - usage.running),
  );
}

export function usageParts(usage: Usage): { look: Look; cycles: number }[] {
  const stalls = STALLS.map((look) => ({ look, cycles: usage[look] }));
  return [{ look: 'kernel' as Look, cycles: usage.running }, ...stalls].filter((part) => part.cycles > 0);
}

export function usageBar(usage: Usage): HTMLElement {
  const parts = usageParts(usage).map(({ look, cycles }) =>
    html('i', {
      style: `width:${(100 * cycles) / usage.whole}%;background:${paint(look)}`,
      title: `${LOOKS[look].name}: ${count(cycles)} (${percent(cycles, usage.whole)})`,
    }),
  );
  return html('span', { class: 'bar' }, parts);
}

/** What an actor's series show at the cursor. The last cycle of a run stands for its end. */
export function lookAt(run: Run, actor: number | null, all: Series[]): Look | 'idle' | 'untraced' {
  const cycle = state.cursor ?? 0;
  if (!run.isTraced(actor, cycle)) return 'untraced';
  const stuck = all.find((series) => series.isStall && series.isStuckAt(cycle));
  if (stuck) return stuck.look;
  const active = all.filter((series) => series.indexAt(Math.min(cycle, run.summary.cycles - 0.5)) >= 0);
  return (active.find((series) => series.isStall) ?? active[0])?.look ?? 'idle';
}
