import { at } from '../../trace/description';

const UNFINISHED_BIT = 2 ** 31;
const EVENT_BYTES = 3 * 8 + 4;

/** All events of a run, in order of time. crates/trace/src/export/page.rs lays them out. */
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
    for (let event = 1; event < count; event++)
      this.starts[event] = at(this.starts, event) + at(this.starts, event - 1);
  }

  lane(event: number): number {
    return at(this.laneWords, event) & (UNFINISHED_BIT - 1);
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
    const counts = new Uint32Array(this.isDataLane.length);
    for (let event = 0; event < this.count; event++) counts[this.lane(event)] = at(counts, this.lane(event)) + 1;
    const lanes = Array.from(counts, (count) => new Uint32Array(count));
    for (let event = this.count - 1; event >= 0; event--) {
      const lane = this.lane(event);
      counts[lane] = at(counts, lane) - 1;
      at(lanes, lane)[at(counts, lane)] = event;
    }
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
