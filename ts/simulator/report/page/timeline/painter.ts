// Draws the timeline. The work of a frame follows the pixels in sight, never the number of events.
import { roundStep, ticks } from '../../../../support/scale';
import { at } from '../../../trace/description';
import { count, duration } from '../../format';
import { LOOKS } from '../looks';
import type { Run } from '../run';
import { firstAbove, type Look, type Series } from '../series';
import { type Range, state } from '../state';
import type { Row } from './rows';

export const ROW_PIXELS = 22;
export const RULER_PIXELS = 30;

const BAR_PIXELS = 16;
const BAR_TOP = (ROW_PIXELS - BAR_PIXELS) / 2;
/** A row with more events than pixels shows the share of each bucket that each state takes. */
const BUCKET_PIXELS = 3;
const MOST_TICK_PIXELS = 300;
const LETTER_PIXELS = 6.3;
const FONT = '11px system-ui, Lato, sans-serif';

export class Painter {
  private readonly context: CanvasRenderingContext2D;
  private readonly style: CSSStyleDeclaration;
  private readonly colors = new Map<string, string>();
  private readonly scale: number;

  constructor(
    canvas: HTMLCanvasElement,
    private readonly width: number,
    private readonly height: number,
    private readonly view: Range,
  ) {
    const [across, down] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
    if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
    this.context = canvas.getContext('2d') as CanvasRenderingContext2D;
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, width, height);
    this.context.font = FONT;
    this.context.textBaseline = 'middle';
    this.style = getComputedStyle(canvas);
    this.scale = width / (view[1] - view[0]);
  }

  ruler({ design }: Run): void {
    for (const tick of this.ticks()) {
      this.fill('line', this.x(tick), 0, 1, this.height);
      this.text('text', count(tick), this.x(tick) + 5, 9);
      if (design.timed) this.text('muted', duration(tick, design.device.clockHz), this.x(tick) + 5, 22);
    }
  }

  grid(): void {
    for (const tick of this.ticks()) this.fill('faint', this.x(tick), 0, 1, this.height);
  }

  row(row: Row, top: number, isHighlighted: boolean): void {
    if (isHighlighted) this.fill('highlight', 0, top, this.width, ROW_PIXELS);
    if (!row.category) this.fill('faint', 0, top, this.width, 1);
    if (row.series.length === 0 && !row.run.isTraced(row.actor))
      this.text('muted', 'not traced', 5, top + ROW_PIXELS / 2);
    const visible = row.series.reduce((sum, series) => sum + series.startsIn(this.view), 0);
    // Stalls go last, since they lie on top of calls.
    const ordered = row.series.toSorted((a, b) => Number(a.isStall) - Number(b.isStall));
    if (visible > this.width) this.shares(ordered, top + BAR_TOP);
    else for (const series of ordered) this.spans(row, series, top + BAR_TOP);
    for (const series of ordered) this.unfinished(row.run, series, top + BAR_TOP);
  }

  /** The chosen time and the cursor, over all else. */
  marks(): void {
    if (state.range) {
      const [left, right] = [this.x(state.range[0]), this.x(state.range[1])];
      this.fill('range', left, 0, right - left, this.height);
      for (const edge of [left, right]) this.fill('accent', edge, 0, 1, this.height);
    }
    if (state.cursor !== null)
      this.fill(
        'text',
        Math.min(this.x(state.cursor), this.view[1] === state.cursor ? this.width - 1 : Infinity),
        0,
        1,
        this.height,
      );
  }

  private spans({ run, category, series: all }: Row, series: Series, top: number): void {
    // Stalls would cover parts of a caption.
    const hasCaptions =
      series.isStall ||
      !all.some(
        (other) => other.isStall && other.startsIn(this.view) > 0 && (other.insideCalls || series.look === 'transfer'),
      );
    const { starts, ends, values, look } = series;
    const last = firstAbove(starts, this.view[1]);
    for (let index = Math.max(0, firstAbove(starts, this.view[0], true) - 1); index < last; index++) {
      const [start, end] = [at(starts, index), at(ends, index)];
      if (look === 'data') {
        this.dataMark(run.columns.data(at(series.events, index)), start, starts[index + 1], top);
        continue;
      }
      const [left, right] = [this.x(start), this.x(end)];
      if (right < 0) continue;
      const width = Math.max(1, right - left - (right - left > 5 && !series.isStall ? 1 : 0));
      // A burst of short stalls is as tall as the share of it that was stalled.
      const share = series.isStall && run.design.timed && end > start ? at(values, index) / (end - start) : 1;
      const height = Math.max(2, Math.round(BAR_PIXELS * Math.min(share, 1)));
      const fromBelow = run.design.ports[series.lane.subject]?.output && series.isStall;
      this.fill(LOOKS[look].color, left, fromBelow ? top + BAR_PIXELS - height : top, width, height);
      if (hasCaptions && width > 30 && share >= 1)
        this.caption(this.captionOf(run, series, index, category), look, left, right, top);
    }
  }

  private captionOf(
    run: Run,
    { look, lane, values, isStall }: Series,
    index: number,
    category: Row['category'],
  ): string {
    if (look === 'kernel') return `${category ? `${run.subjectName(lane)} ` : ''}#${at(values, index)}`;
    if (isStall) return `${LOOKS[look].name} ${run.design.ports[lane.subject]?.name ?? ''}`;
    if (look.startsWith('held')) return at(run.design.actors, lane.actor).name;
    return LOOKS[look].value === 'bytes' ? `${count(at(values, index))} B` : '';
  }

  private caption(text: string, look: Look, left: number, right: number, top: number): void {
    const [from, to] = [Math.max(left, 0), Math.min(right, this.width)];
    const ink = look === 'lock_stall' || LOOKS[look].color === 'read' ? 'dark-ink' : 'light-ink';
    if (text.length * LETTER_PIXELS + 8 < to - from) this.text(ink, text, from + 4, top + BAR_PIXELS / 2 + 0.5);
  }

  private dataMark(text: string, start: number, next: number | undefined, top: number): void {
    this.fill('data', this.x(start), top, 1, BAR_PIXELS);
    const left = Math.max(this.x(start), 0) + 4;
    const letters = Math.floor((Math.min(this.x(next ?? this.view[1]), this.width) - left - 2) / LETTER_PIXELS);
    if (letters >= Math.min(text.length, 6)) {
      this.text('text', text.length > letters ? `${text.slice(0, letters - 1)}…` : text, left, top + BAR_PIXELS / 2);
    }
  }

  /** Stacks, for each bucket, the share of its time that each look takes. */
  private shares(ordered: Series[], top: number): void {
    const buckets = Math.ceil(this.width / BUCKET_PIXELS);
    const bucketCycles = BUCKET_PIXELS / this.scale;
    const byLook = new Map<Look, Float32Array>();
    for (const series of ordered) {
      const shares = byLook.get(series.look) ?? new Float32Array(buckets);
      byLook.set(series.look, shares);
      const calls = series.insideCalls ? (byLook.get('kernel') ?? byLook.get('dma')) : undefined;
      const before = (time: number): number =>
        series.look === 'data' ? firstAbove(series.starts, time, true) : series.cyclesBefore(time);
      for (let bucket = 0, earlier = before(this.view[0]); bucket < buckets; bucket++) {
        const later = before(this.view[0] + (bucket + 1) * bucketCycles);
        const share = series.look === 'data' ? Math.sign(later - earlier) / 2 : (later - earlier) / bucketCycles;
        shares[bucket] = at(shares, bucket) + share;
        if (calls) calls[bucket] = at(calls, bucket) - share;
        earlier = later;
      }
    }
    const stacked = new Float32Array(buckets);
    for (const [look, shares] of byLook) this.layer(look, shares, stacked, top + BAR_PIXELS);
  }

  /** Neighbouring buckets of one height become one rectangle. */
  private layer(look: Look, shares: Float32Array, stacked: Float32Array, bottom: number): void {
    const pixels = (share: number): number => Math.min(BAR_PIXELS, Math.round(share * BAR_PIXELS));
    let [from, runLow, runHigh] = [0, 0, 0];
    this.context.fillStyle = this.color(LOOKS[look].color);
    for (let bucket = 0; bucket <= shares.length; bucket++) {
      const [below, share] = [stacked[bucket] ?? 0, Math.max(shares[bucket] ?? 0, 0)];
      const low = pixels(below);
      const high = Math.max(pixels(below + share), below === 0 && share > 0 ? 1 : 0);
      stacked[bucket] = below + share;
      if (low === runLow && high === runHigh) continue;
      if (runHigh > runLow) {
        this.context.fillRect(
          from * BUCKET_PIXELS,
          bottom - runHigh,
          (bucket - from) * BUCKET_PIXELS,
          runHigh - runLow,
        );
      }
      [from, runLow, runHigh] = [bucket, low, high];
    }
  }

  private unfinished(run: Run, { endsUnfinished, look, starts, ends, isStall }: Series, top: number): void {
    if (!endsUnfinished || !(isStall || look.startsWith('held'))) return;
    const [left, right] = [this.x(at(starts, starts.length - 1)), this.x(at(ends, ends.length - 1))];
    if (!isStall) {
      this.fill('never', left, top, Math.max(right - left, 1), BAR_PIXELS);
      this.caption('never released', 'kernel', left, right, top);
    }
    if (run.summary.status === 'finished') return;
    // What would never have ended runs on past the end of the run.
    this.context.globalAlpha = 0.35;
    this.fill(isStall ? LOOKS[look].color : 'never', right, top, this.width - right, BAR_PIXELS);
    this.context.globalAlpha = 1;
  }

  private ticks(): number[] {
    return ticks(...this.view, roundStep(Math.max(1, MOST_TICK_PIXELS / this.scale)));
  }

  /** Far outside the canvas, coordinates would lose their precision. */
  private x(cycle: number): number {
    return Math.round(Math.max(-10, Math.min(this.width + 10, (cycle - this.view[0]) * this.scale)));
  }

  private color(name: string): string {
    if (!this.colors.has(name)) this.colors.set(name, this.style.getPropertyValue(`--${name}`));
    return this.colors.get(name) as string;
  }

  private fill(color: string, x: number, y: number, width: number, height: number): void {
    this.context.fillStyle = this.color(color);
    this.context.fillRect(x, y, width, height);
  }

  private text(color: string, text: string, x: number, y: number): void {
    this.context.fillStyle = this.color(color);
    this.context.fillText(text, x, y);
  }
}
