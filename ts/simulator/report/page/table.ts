import type { Selection } from '../content';
import { type Child, html, show } from './dom';
import { isSelected, setState, type View } from './state';

export interface Column<Row> {
  heading: string;
  cell(row: Row): Child;
  /** Makes the column one of numbers: aligned right, and sorted by a click on its heading. */
  number?(row: Row): number;
}

export function numberColumn<Row>(
  heading: string,
  number: (row: Row) => number | null,
  format: (value: number) => string,
  absent = '–',
): Column<Row> {
  const cell = (row: Row): string => {
    const value = number(row);
    return value === null ? absent : format(value);
  };
  return { heading, cell, number: (row) => number(row) ?? -1 };
}

/** A click on a row selects what the row is about, and `update` marks the rows of the selection. */
export function table<Row>(
  label: string,
  rows: Row[],
  columns: Column<Row>[],
  about: (row: Row) => Selection | undefined,
): Required<View> {
  const lines = rows.map((row) => {
    const selection = about(row);
    const select = (): void => setState({ selection });
    const onkeydown = (event: KeyboardEvent): unknown => event.key === 'Enter' && select();
    const cells = columns.map(({ cell, number }) => html('td', { class: number && 'number' }, cell(row)));
    return { row, selection, element: html('tr', selection ? { onclick: select, onkeydown, tabindex: 0 } : {}, cells) };
  });
  const body = html(
    'tbody',
    {},
    lines.map((line) => line.element),
  );
  let descendingBy: Column<Row> | undefined;
  const headings = columns.map((column) => {
    const { heading, number } = column;
    if (!number) return html('th', {}, heading);
    const sort = (): void => {
      descendingBy = descendingBy === column ? undefined : column;
      lines.sort((a, b) => (number(b.row) - number(a.row)) * (descendingBy ? 1 : -1));
      show(
        body,
        lines.map((line) => line.element),
      );
    };
    return html('th', { class: 'number' }, html('button', { class: 'sorter', onclick: sort }, heading));
  });
  const update = (): void => {
    for (const { element, selection } of lines) element.classList.toggle('selected', isSelected(selection));
  };
  update();
  const whole = html('table', { 'aria-label': label }, html('thead', {}, html('tr', {}, headings)), body);
  return { element: html('div', { class: 'table' }, whole), update };
}

export function card(title: string, ...content: Child[]): HTMLElement {
  return html('section', { class: 'card' }, html('h2', {}, title), content);
}

export function note(text: string): HTMLElement {
  return html('p', { class: 'note' }, text);
}
