import { at } from '../../trace/description';

const UNFINISHED_BIT = 2 ** 31;
const EVENT_BYTES = 3 * 8 + 4;

/**
 * All events of a run, in order of time. crates/simulator/trace/src/export/page.rs lays them out.
 * Loops over every event do without `at`, which meets every kind of array and so is slow.
 */
export class Columns {
  readonly starts: Float64Array;
  readonly lengths: Float64Array;
  readonly values: Float64Array;
  private readonly laneWords: Uint32Array;
  private readonly textBytes: Uint8Array;
  private texts?: { all: string; ends: Uint32Array };

  constructor(
    bytes: ArrayBuffer,
    readonly count: number,
    private readonly isDataLane: boolean[],
  ) {
    this.starts = new Float64Array(bytes, 0, count);
    this.lengths = new Float64Array(bytes, 8 * count, count);
    this.values = new Float64Array(bytes, 16 * count, count);
    this.laneWords = new Uint32Array(bytes, 24 * count, count);
    this.textBytes = new Uint8Array(bytes, EVENT_BYTES * count);
    const { starts } = this;
    for (let event = 0, time = 0; event < count; event++) {
      time += starts[event] as number;
      starts[event] = time;
    }
  }

  lane(event: number): number {
    return (this.laneWords[event] as number) & (UNFINISHED_BIT - 1);
  }

  isUnfinished(event: number): boolean {
    return at(this.laneWords, event) >= UNFINISHED_BIT;
  }

  /** The values that a data event carries, or nothing. */
  data(event: number): string {
    if (!this.isDataLane[this.lane(event)]) return '';
    this.texts ??= this.splitTexts();
    const { all, ends } = this.texts;
    const text = all.slice(ends[event - 1] ?? 0, at(ends, event) - 1);
    return at(this.values, event) % 2 === 1 ? `${text} TLAST` : text;
  }

  /** By lane: its events. */
  byLane(): Uint32Array[] {
    const { count } = this;
    const next = new Uint32Array(this.isDataLane.length + 1);
    for (let event = 0; event < count; event++) (next[this.lane(event) + 1] as number)++;
    const events = new Uint32Array(count);
    const lanes = this.isDataLane.map((_, lane) => {
      next[lane + 1] = at(next, lane) + at(next, lane + 1);
      return events.subarray(next[lane], next[lane + 1]);
    });
    for (let event = 0; event < count; event++) events[(next[this.lane(event)] as number)++] = event;
    return lanes;
  }

  private splitTexts(): { all: string; ends: Uint32Array } {
    const all = new TextDecoder().decode(this.textBytes);
    const ends = new Uint32Array(this.count);
    for (let event = 0, end = 0; event < this.count; event++) {
      if (this.isDataLane[this.lane(event)]) end = all.indexOf('\n', end) + 1;
      ends[event] = end;
    }
    return { all, ends };
  }
}

export async function unpack(base64: string): Promise<ArrayBuffer> {
  const binary = atob(base64);
  const packed = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) packed[index] = binary.charCodeAt(index);
  const body = new Response(packed).body as ReadableStream<BufferSource>;
  return new Response(body.pipeThrough(new DecompressionStream('gzip'))).arrayBuffer();
}
