import { at } from '../../../trace/description';
import { stuckSince } from '../../content';
import { button, checkbox, clamp, html, show } from '../dom';
import { legend, swatch } from '../looks';
import type { Run } from '../run';
import type { Look } from '../series';
import { isSelected, onChange, type Range, setState, state } from '../state';
import { Painter, ROW_PIXELS, RULER_PIXELS } from './painter';
import { describeAt, nextEdge } from './probe';
import { CATEGORIES, type Category, type Row, rowsOf } from './rows';

const HIDDEN_AT_FIRST: Category[] = ['Memory', 'Hops'];
/** With more rows than this, groups start closed. */
const FEW_ROWS = 24;
const NARROWEST_CYCLES = 8;
const AFTER_A_HANG = 1.5;
const DRAG_PIXELS = 4;
const KEYS =
  'Wheel or + − zooms · drag chooses a time · Shift-drag or A D pans · ← → step through states · ↑ ↓ rows · F fits';
const LEGEND: Look[] = [
  'kernel',
  'main',
  'lock_stall',
  'stream_stall',
  'cascade_stall',
  'memory_stall',
  'dma',
  'transfer',
  'held_to_write',
  'held_to_read',
];

export class Timeline {
  readonly element: HTMLElement;
  private readonly ruler = html('canvas', { class: 'ruler' });
  private readonly plot = html('canvas', { class: 'plot' });
  private readonly labels = html('div', { class: 'labels' });
  private readonly window = html('div', { class: 'window' }, this.labels, this.plot);
  private readonly spacer = html('div', {}, this.window);
  private readonly scroller = html('div', { class: 'scroller', onscroll: () => this.invalidate(true) }, this.spacer);
  private readonly tooltip = html('div', { class: 'tooltip', hidden: true });
  private readonly status = html('div', { class: 'status', role: 'status' });
  private readonly query = html('input', { type: 'search', placeholder: 'Filter rows', 'aria-label': 'Filter rows' });
  private readonly all: Row[];
  private readonly whole: Range;
  private readonly hidden = new Set(HIDDEN_AT_FIRST);
  private readonly open = new Set<string>();
  private rows: Row[] = [];
  private focused?: Row;
  private view: Range;
  private pending?: { labels: boolean };

  constructor(private readonly runs: Run[]) {
    this.all = rowsOf(runs);
    const [from, to] = [Math.min(...runs.map((run) => run.window[0])), Math.max(...runs.map((run) => run.window[1]))];
    const margin = runs.some((run) => run.summary.status !== 'finished') ? 0.08 : 0.005;
    this.whole = [from, from + Math.max((to - from) * (1 + margin), NARROWEST_CYCLES)];
    // A hang's story is in the time before it, however long the run waited afterwards.
    const told = Math.max(
      ...runs.map((run) => (stuckSince(run.data) ?? Infinity) * AFTER_A_HANG),
      from + NARROWEST_CYCLES,
    );
    this.view = [from, Math.min(this.whole[1], told)];
    if (this.all.filter((row) => !this.hidden.has(row.category as Category)).length <= FEW_ROWS) {
      for (const row of this.all) this.open.add(row.group);
    }
    const present = new Set(runs.flatMap((run) => run.series.map((series) => series.look)));
    const key = legend(LEGEND.filter((look) => present.has(look)));
    if (runs.some((run) => run.series.some((series) => series.endsUnfinished && series.look.startsWith('held')))) {
      key.append(html('span', {}, swatch('var(--never)'), 'Never released'));
    }
    const head = html('div', { class: 'head' }, html('div', { class: 'corner' }, this.query), this.ruler);
    const attributes = { class: 'timeline', tabindex: 0, 'aria-label': 'Timeline' };
    this.element = html('section', attributes, this.toolbar(key), head, this.scroller, this.status, this.tooltip);
    document.addEventListener('keydown', (event) => this.onKey(event));
    this.query.addEventListener('input', () => this.listRows());
    for (const canvas of [this.ruler, this.plot]) this.listenTo(canvas);
    new ResizeObserver(() => this.invalidate(true)).observe(this.scroller);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => this.invalidate());
    onChange((changed) => {
      if (changed.selection) this.revealSelection();
      if (typeof changed.cursor === 'number') this.revealTime(changed.cursor);
      this.invalidate(true);
    });
    this.listRows();
  }

  private toolbar(key: HTMLElement): HTMLElement {
    const categories = CATEGORIES.filter((category) => this.all.some((row) => row.category === category));
    const choices = categories.map((category) =>
      checkbox(category, !this.hidden.has(category), (checked) => {
        this.hidden[checked ? 'delete' : 'add'](category);
        this.listRows();
      }),
    );
    const toggleAll = (): void => {
      if (this.open.size > 0) this.open.clear();
      else for (const row of this.all) this.open.add(row.group);
      this.listRows();
    };
    const buttons = [
      button('◀', () => this.step(-1), 'Previous state'),
      button('▶', () => this.step(1), 'Next state'),
      button('+', () => this.zoom(0.5), 'Zoom in'),
      button('−', () => this.zoom(2), 'Zoom out'),
      button('Fit', () => this.fit(), 'Fit the chosen time, or the run'),
      button('Fold', toggleAll, 'Fold or unfold all groups'),
    ];
    return html('div', { class: 'toolbar' }, html('span', { class: 'group' }, buttons), choices, key);
  }

  private listRows(): void {
    const text = this.query.value.trim().toLowerCase();
    const found = (row: Row): boolean => `${row.group} ${row.label} ${row.detail}`.toLowerCase().includes(text);
    const allowed = this.all.filter((row) => !row.category || !this.hidden.has(row.category));
    const groups = new Set(allowed.filter(found).map((row) => row.group));
    this.rows = allowed.filter((row) => {
      if (!row.category) return groups.has(row.group);
      return text === '' ? this.open.has(row.group) : found(row);
    });
    this.spacer.style.height = `${this.rows.length * ROW_PIXELS}px`;
    this.invalidate(true);
  }

  private isHighlighted(row: Row): boolean {
    if (isSelected(row.about)) return true;
    if (row.category === 'Cores' && state.selection?.type === 'net') return false;
    if (!row.category && row.run.design.nodes.some((node) => node.name === row.group && node.kind === 'kernel')) {
      return state.selection?.type === 'tile' && row.series.some((series) => row.run.isHighlighted(series.lane));
    }
    return row.series.some((series) => row.run.isHighlighted(series.lane));
  }

  private revealSelection(): void {
    if (this.focused && this.isHighlighted(this.focused)) return;
    const lit = this.all.filter((row) => !this.hidden.has(row.category as Category) && this.isHighlighted(row));
    if (state.selection?.type !== 'node') for (const row of lit) this.open.add(row.group);
    this.listRows();
    this.focused = lit.find((row) => this.rows.includes(row));
    this.revealFocused();
  }

  private revealFocused(): void {
    const top = this.rows.indexOf(this.focused as Row) * ROW_PIXELS;
    const { scrollTop, clientHeight } = this.scroller;
    if (top >= 0 && (top < scrollTop || top + ROW_PIXELS > scrollTop + clientHeight)) {
      this.scroller.scrollTop = top - clientHeight / 3;
    }
  }

  private revealTime(cycle: number): void {
    const [from, to] = this.view;
    if (cycle < from || cycle > to) this.showTime(cycle - (to - from) / 2, to - from);
  }

  private showTime(from: number, cycles: number): void {
    const width = clamp(cycles, NARROWEST_CYCLES, this.whole[1] - this.whole[0]);
    const start = clamp(from, this.whole[0], this.whole[1] - width);
    this.view = [start, start + width];
    this.invalidate();
  }

  private zoom(factor: number, around?: number): void {
    const [from, to] = this.view;
    const cursorInSight =
      state.cursor !== null && state.cursor >= from && state.cursor <= to ? state.cursor : undefined;
    const center = around ?? cursorInSight ?? (from + to) / 2;
    const applied = Math.max(factor, NARROWEST_CYCLES / (to - from));
    this.showTime(center - (center - from) * applied, (to - from) * applied);
  }

  private pan(share: number): void {
    const width = this.view[1] - this.view[0];
    this.showTime(this.view[0] + width * share, width);
  }

  /** Goes to the chosen time, and from there back to the whole run. */
  private fit(): void {
    const before = this.view;
    if (state.range) this.showTime(state.range[0], state.range[1] - state.range[0]);
    if (this.view.every((edge, index) => edge === before[index])) this.showTime(0, Number.POSITIVE_INFINITY);
  }

  private step(direction: 1 | -1): void {
    this.focused ??= this.rows.find((row) => row.series.length > 0);
    const cursor = this.focused && nextEdge(this.focused, state.cursor ?? (direction > 0 ? -1 : Infinity), direction);
    if (cursor !== undefined) setState({ cursor });
  }

  private focusRow(row: Row | undefined, cursor = state.cursor): void {
    if (!row) return;
    this.focused = row;
    this.revealFocused();
    setState(cursor === state.cursor ? { selection: row.about } : { selection: row.about, cursor });
  }

  private toggle(group: string | undefined): void {
    if (group !== undefined && !this.open.delete(group)) this.open.add(group);
    this.listRows();
  }

  private onKey(event: KeyboardEvent): void {
    const isOn = (selector: string): boolean => event.target instanceof Element && event.target.matches(selector);
    const isTyping = isOn('input[type=search], select') || (event.key === 'Enter' && !isOn('body, .timeline'));
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    const position = this.rows.indexOf(this.focused as Row);
    const [zoomIn, zoomOut] = [() => this.zoom(0.5), () => this.zoom(2)];
    const actions: Record<string, () => void> = {
      arrowleft: () => this.step(-1),
      arrowright: () => this.step(1),
      arrowup: () => this.focusRow(this.rows[position - 1]),
      arrowdown: () => this.focusRow(this.rows[position + 1]),
      home: () => setState({ cursor: this.whole[0] }),
      end: () => setState({ cursor: (this.focused?.run ?? at(this.runs, 0)).window[1] }),
      enter: () => this.toggle(this.focused?.group),
      '+': zoomIn,
      '=': zoomIn,
      w: zoomIn,
      '-': zoomOut,
      s: zoomOut,
      a: () => this.pan(-0.2),
      d: () => this.pan(0.2),
      f: () => this.fit(),
    };
    const action = actions[event.key.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    action();
  }

  private timeAt({ clientX }: MouseEvent): number {
    const { left, width } = this.plot.getBoundingClientRect();
    return this.view[0] + clamp((clientX - left) / width, 0, 1) * (this.view[1] - this.view[0]);
  }

  private rowAt({ clientY }: MouseEvent): Row | undefined {
    const below = clientY - this.plot.getBoundingClientRect().top;
    return below < 0 ? undefined : this.rows[Math.floor((below + this.scroller.scrollTop) / ROW_PIXELS)];
  }

  private listenTo(canvas: HTMLCanvasElement): void {
    let press: { x: number; time: number; pans: boolean; dragged: boolean } | undefined;
    canvas.addEventListener('pointerdown', (event) => {
      canvas.setPointerCapture(event.pointerId);
      press = {
        x: event.clientX,
        time: this.timeAt(event),
        pans: event.shiftKey || event.button === 1,
        dragged: false,
      };
    });
    canvas.addEventListener('pointermove', (event) => {
      if (!press) return this.hover(event);
      press.dragged ||= Math.abs(event.clientX - press.x) >= DRAG_PIXELS;
      this.tooltip.hidden = true;
      if (press.pans) return this.pan(-event.movementX / canvas.clientWidth);
      const [from, to] = [Math.min(press.time, this.timeAt(event)), Math.max(press.time, this.timeAt(event))];
      if (press.dragged) setState({ range: [Math.floor(from), Math.ceil(to)] });
    });
    canvas.addEventListener('pointerup', (event) => {
      if (press && !press.dragged && event.button === 0) {
        setState({ cursor: Math.floor(press.time), range: null });
        this.focusRow(this.rowAt(event));
      }
      press = undefined;
    });
    canvas.addEventListener('pointerleave', () => {
      this.tooltip.hidden = true;
    });
    const onWheel = (event: WheelEvent): void => {
      event.preventDefault();
      const sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
      const pixels = (sideways ? event.deltaX : event.deltaY) * (event.deltaMode === 0 ? 1 : ROW_PIXELS);
      if (sideways || event.shiftKey) this.pan(pixels / canvas.clientWidth);
      else this.zoom(Math.exp(pixels / 300), this.timeAt(event));
    };
    canvas.addEventListener('wheel', onWheel, { passive: false });
  }

  private hover(event: PointerEvent): void {
    const row = this.rowAt(event);
    this.tooltip.hidden = !row;
    if (!row) return;
    const lines = describeAt(row, this.timeAt(event)).map((line) => html('div', {}, line));
    show(this.tooltip, html('b', {}, this.nameOf(row)), lines);
    const left = Math.min(event.clientX + 14, innerWidth - this.tooltip.offsetWidth - 8);
    Object.assign(this.tooltip.style, {
      left: `${left}px`,
      top: `${event.clientY - this.tooltip.offsetHeight - 10}px`,
    });
  }

  private nameOf({ run, group, category, label }: Row): string {
    return [run.letter, group, category && label].filter(Boolean).join(' ');
  }

  private invalidate(labels = false): void {
    if (!this.pending) requestAnimationFrame(() => this.draw());
    this.pending = { labels: labels || (this.pending?.labels ?? false) };
  }

  private draw(): void {
    const { scrollTop, clientHeight } = this.scroller;
    const first = Math.floor(scrollTop / ROW_PIXELS);
    const inSight = this.rows.slice(first, first + Math.ceil(clientHeight / ROW_PIXELS) + 1);
    const offset = first * ROW_PIXELS - scrollTop;
    if (this.pending?.labels) {
      this.window.style.height = `${clientHeight}px`;
      this.labels.style.marginTop = `${offset}px`;
      show(
        this.labels,
        inSight.map((row) => this.label(row)),
      );
      show(this.status, this.statusText());
    }
    this.pending = undefined;
    const width = this.plot.clientWidth;
    if (width === 0) return;
    const plot = new Painter(this.plot, width, clientHeight, this.view);
    plot.grid();
    for (const [index, row] of inSight.entries()) plot.row(row, offset + index * ROW_PIXELS, this.isHighlighted(row));
    plot.marks();
    this.ruler.style.width = `${width}px`;
    const ruler = new Painter(this.ruler, width, RULER_PIXELS, this.view);
    ruler.ruler(at(this.runs, 0));
    ruler.marks();
    this.plot.setAttribute('aria-label', `From ${Math.round(this.view[0])} to ${Math.round(this.view[1])}`);
  }

  private statusText(): string {
    if (this.runs.every((run) => run.columns.count === 0)) {
      return 'This run recorded no events. Add --trace, or for aiesimulator --dump-vcd.';
    }
    if (!this.focused || state.cursor === null) return KEYS;
    const { run } = this.focused;
    return `${this.nameOf(this.focused)} at ${run.moment(state.cursor)}: ${describeAt(this.focused, state.cursor).join('; ')}`;
  }

  private label(row: Row): HTMLElement {
    const marks = { head: !row.category, selected: this.isHighlighted(row), focused: row === this.focused };
    const classes = Object.entries(marks).flatMap(([name, applies]) => (applies ? name : []));
    const fold = (event: Event): void => {
      event.stopPropagation();
      this.toggle(row.group);
    };
    const folds = !row.category && this.all.some((other) => other.group === row.group && other.category);
    return html(
      'div',
      {
        class: ['label', ...classes].join(' '),
        title: `${this.nameOf(row)} ${row.detail}`,
        onclick: () => this.focusRow(row),
      },
      html('span', { class: 'fold', onclick: fold }, folds && (this.open.has(row.group) ? '▾' : '▸')),
      row.run.letter && html('span', { class: `letter ${row.run.letter}` }, row.run.letter),
      html('span', { class: 'name' }, row.label),
      html('small', {}, row.detail),
    );
  }
}
