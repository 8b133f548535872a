import type { EventKind, Lane } from '../content';
import type { Range } from './state';

/** Beside the kinds of a trace: the time for which a lock is held. */
export type Look = EventKind | 'held_to_read' | 'held_to_write';

/** The first index whose number is above `value`, or with `orEqual` not below it. */
export function firstAbove(sorted: ArrayLike<number>, value: number, orEqual = false, low = 0): number {
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const found = sorted[middle] as number;
    if (found > value || (orEqual && found === value)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Spans in order of time that do not overlap, so that any total over a time takes two binary searches. */
export class Series {
  /** Stalls that lie inside the calls of a kernel, or the blocks of a DMA. */
  insideCalls = false;
  /** For a lock: which copy of its buffer. */
  copy = 0;
  /** The run ended during the last span. */
  endsUnfinished = false;
  readonly isStall: boolean;
  private sums: { length?: Float64Array; value?: Float64Array } = {};

  constructor(
    readonly lane: Lane,
    readonly look: Look,
    /** The events behind the spans, as indices into the run's columns. */
    readonly events: Uint32Array,
    readonly starts: Float64Array,
    readonly ends: Float64Array,
    readonly values: Float64Array,
  ) {
    this.isStall = look.endsWith('_stall');
  }

  /** The cycles spent before `time`. A burst of stalls holds fewer than its length. */
  cyclesBefore(time: number): number {
    return this.sumBefore(this.isStall ? 'value' : 'length', time);
  }

  cyclesIn([from, to]: Range): number {
    return this.cyclesBefore(to) - this.cyclesBefore(from);
  }

  valueIn([from, to]: Range): number {
    return this.sumBefore('value', to) - this.sumBefore('value', from);
  }

  startsIn([from, to]: Range): number {
    return firstAbove(this.starts, to, true) - firstAbove(this.starts, from, true);
  }

  /** The span that covers `time`, or -1. */
  indexAt(time: number): number {
    const index = firstAbove(this.starts, time) - 1;
    return index >= 0 && (this.ends[index] as number) > time ? index : -1;
  }

  /** Whether the last span never ends, and has begun by `time`. It may have begun in the run's last cycle. */
  isStuckAt(time: number): boolean {
    return this.endsUnfinished && time >= (this.starts.at(-1) ?? 0);
  }

  /** A span that `time` cuts counts by the share of it that has passed. */
  private sumBefore(what: 'length' | 'value', time: number): number {
    this.sums[what] ??= this.runningSums(what);
    const sums = this.sums[what];
    const index = firstAbove(this.starts, time, true) - 1;
    if (index < 0) return 0;
    const start = this.starts[index] as number;
    const end = this.ends[index] as number;
    const before = sums[index] as number;
    const after = sums[index + 1] as number;
    return time >= end ? after : before + ((after - before) * (time - start)) / (end - start);
  }

  private runningSums(what: 'length' | 'value'): Float64Array {
    const { starts, ends, values } = this;
    const sums = new Float64Array(starts.length + 1);
    for (let index = 0, sum = 0; index < starts.length; index++) {
      sum += what === 'value' ? (values[index] as number) : (ends[index] as number) - (starts[index] as number);
      sums[index + 1] = sum;
    }
    return sums;
  }
}
