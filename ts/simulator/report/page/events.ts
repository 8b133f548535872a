import { at } from '../../trace/description';
import { count } from '../format';
import { button, checkbox, clamp, html, show } from './dom';
import { cellsOf, FIELDS, type Field, Filter } from './event-cells';
import { paint, swatch } from './looks';
import type { Run } from './run';
import { firstAbove } from './series';
import { setState, state, type View } from './state';

const ROW_PIXELS = 22;
/** Browsers cap the height of an element, so a long list scrolls by proportion. */
const TALLEST_LIST = 8e6;

/** Every event of a run. Only the rows in sight exist as elements. */
export class EventsView implements View {
  readonly element: HTMLElement;
  private readonly field = html('select', { 'aria-label': 'Column', onchange: () => this.search() });
  private readonly query = html('input', { type: 'search', placeholder: 'Filter', 'aria-label': 'Filter events' });
  private readonly status = html('span', { class: 'note', role: 'status' });
  private readonly lines = html('div', { class: 'lines' });
  private readonly spacer = html('div', {}, this.lines);
  private readonly scroller = html('div', { class: 'scroller', onscroll: () => this.scrolled() }, this.spacer);
  private readonly detail = html('pre', { class: 'detail' });
  private filter?: Filter;
  /** The events of the selection that the filter finds, if there is either. */
  private matches: Uint32Array | null = null;
  private onlyMatches = false;
  private current = -1;
  private top = 0;
  private placedAt = 0;
  private seen = { selection: state.selection, cursor: null as number | null };

  constructor(private readonly run: Run) {
    show(
      this.field,
      ['Any', ...FIELDS].map((name) => html('option', {}, name)),
    );
    this.query.addEventListener('input', () => this.search());
    this.query.addEventListener('keydown', (event) => event.key === 'Enter' && this.step(event.shiftKey ? -1 : 1));
    const only = checkbox('Only matches', false, (checked) => {
      this.onlyMatches = checked;
      this.reveal(Math.max(this.current, 0));
    });
    const steps = [button('Previous', () => this.step(-1)), button('Next', () => this.step(1))];
    const headings = [run.design.timed ? 'Cycle' : 'Step', ...FIELDS.slice(1, -2), 'Value or data'].map((heading) =>
      html('span', {}, heading),
    );
    const tools = html('div', { class: 'toolbar' }, this.field, this.query, steps, only, this.status);
    const grid = html('div', { class: 'grid' }, html('div', { class: 'line heading' }, headings), this.scroller);
    this.element = html('div', { class: 'events' }, tools, grid, this.detail);
    new ResizeObserver(() => this.reveal(this.eventAt(this.top), false)).observe(this.scroller);
    this.search();
  }

  update(): void {
    const { selection, cursor } = state;
    if (selection !== this.seen.selection) this.search();
    if (cursor !== this.seen.cursor && cursor !== null && this.run.columns.starts[this.current] !== cursor) {
      this.current = -1;
      this.reveal(firstAbove(this.run.columns.starts, cursor, true));
    }
    this.seen = { selection, cursor };
    this.draw();
  }

  private get listed(): Uint32Array | null {
    return this.onlyMatches ? this.matches : null;
  }

  private get length(): number {
    return this.listed?.length ?? this.run.columns.count;
  }

  private get rowsInSight(): number {
    return Math.max(1, Math.floor(this.scroller.clientHeight / ROW_PIXELS));
  }

  private eventAt(position: number): number {
    return this.listed ? (this.listed[position] ?? 0) : position;
  }

  private search(): void {
    const { run } = this;
    const text = this.query.value.trim();
    this.filter = text === '' ? undefined : new Filter(text, this.field.value as Field | 'Any');
    const passes = this.filter?.over(run);
    const lanes = run.data.lanes.map((lane) => !state.selection || run.isHighlighted(lane));
    const found = new Uint32Array(passes || state.selection ? run.columns.count : 0);
    let total = 0;
    for (let event = 0; event < found.length; event++) {
      if (lanes[run.columns.lane(event)] && (passes?.(event) ?? true)) found[total++] = event;
    }
    const first = this.eventAt(this.top);
    this.matches = found.length > 0 ? found.subarray(0, total) : null;
    this.reveal(first, false);
  }

  /** Goes on from the current event, or else from the cursor, and wraps round. */
  private step(direction: 1 | -1): void {
    const { matches, run } = this;
    const total = matches?.length ?? run.columns.count;
    if (total === 0) return;
    const fromCursor = firstAbove(run.columns.starts, state.cursor ?? 0, true) - 0.5;
    const here = this.current >= 0 ? this.current : fromCursor;
    const after = matches ? firstAbove(matches, here, direction < 0) : Math.ceil(here + direction * 0.25);
    const position = ((direction > 0 ? after : after - 1) + total) % total;
    this.choose(matches ? at(matches, position) : position);
  }

  private choose(event: number): void {
    const { columns, data } = this.run;
    this.current = event;
    this.reveal(event);
    // The selection decides the matches, so stepping through them must not change it.
    const keepsSelection = this.isMatch(event);
    const selection = keepsSelection ? state.selection : this.run.selectionOf(at(data.lanes, columns.lane(event)));
    setState({ cursor: at(columns.starts, event), selection });
  }

  private isMatch(event: number): boolean {
    return this.matches?.[firstAbove(this.matches, event, true)] === event;
  }

  private reveal(event: number, centered = true): void {
    const position = this.listed ? firstAbove(this.listed, event, true) : event;
    const last = Math.max(0, this.length - this.rowsInSight);
    if (!centered) this.top = position;
    else if (position < this.top || position >= this.top + this.rowsInSight)
      this.top = position - (this.rowsInSight >> 1);
    this.top = clamp(this.top, 0, last);
    const travel = Math.min(last * ROW_PIXELS, TALLEST_LIST);
    this.spacer.style.height = `${travel + this.scroller.clientHeight}px`;
    this.scroller.scrollTop = last > 0 ? (this.top / last) * travel : 0;
    this.placedAt = this.scroller.scrollTop;
    this.draw();
  }

  private scrolled(): void {
    const { scrollTop, scrollHeight, clientHeight } = this.scroller;
    if (scrollTop === this.placedAt) return;
    this.placedAt = scrollTop;
    this.top = Math.round(
      (scrollTop / Math.max(scrollHeight - clientHeight, 1)) * Math.max(0, this.length - this.rowsInSight),
    );
    this.draw();
  }

  private draw(): void {
    const { matches, current, run } = this;
    const shown = Math.min(this.rowsInSight, this.length - this.top);
    show(
      this.lines,
      Array.from({ length: shown }, (_, offset) => this.line(this.eventAt(this.top + offset))),
    );
    const place = matches && this.isMatch(current) ? `${count(firstAbove(matches, current))} of ` : '';
    const found = matches ? `${place}${count(matches.length)} matches in ` : '';
    const lacksData = this.field.value === 'Data' && !run.data.filter.kinds.includes('data');
    show(
      this.status,
      lacksData
        ? 'This trace has no port data: add --trace-data'
        : `${found}${count(run.columns.count)} events${state.selection ? `, only at ${state.selection.key}` : ''}`,
    );
    show(this.detail, current >= 0 && run.columns.data(current));
  }

  private line(event: number): HTMLElement {
    const { columns, data } = this.run;
    const [start, { kind }] = [at(columns.starts, event), at(data.lanes, columns.lane(event))];
    const cells = cellsOf(this.run, event).map(([field, text]) => {
      const [before, hit, after] = (this.isMatch(event) && this.filter?.split(field, text)) || [text];
      return [field === 'Event' && swatch(paint(kind)), before, hit && html('mark', {}, hit), after];
    });
    const marks = { current: event === this.current, match: this.isMatch(event), past: start < (state.cursor ?? 0) };
    const classes = Object.entries(marks).flatMap(([name, applies]) => (applies ? name : []));
    const attributes = { class: ['line', ...classes].join(' '), onclick: () => this.choose(event) };
    return html(
      'div',
      attributes,
      cells.map((cell) => html('span', {}, cell)),
    );
  }
}
