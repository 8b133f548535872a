import './style.css';
import { at } from '../../trace/description';
import type { RunData } from '../content';
import { count } from '../format';
import { arrayView } from './array';
import { unpack } from './columns';
import { button, clamp, html, show } from './dom';
import { EventsView } from './events';
import { graphView } from './graph';
import { profileView } from './profile';
import { Run } from './run';
import { onChange, setState, state, type View } from './state';
import { statisticsView } from './statistics';
import { changesView, summaryView } from './summary';
import { Timeline } from './timeline/view';

const VIEWS: Record<string, (run: Run) => View> = {
  Summary: summaryView,
  Graph: graphView,
  Array: arrayView,
  Profile: profileView,
  Statistics: statisticsView,
  Events: (run) => new EventsView(run),
};

function loadRuns(): Promise<Run[]> {
  const texts = (className: string): string[] =>
    [...document.querySelectorAll(`script.${className}`)].map((script) => script.textContent);
  const [descriptions, columns] = [texts('run'), texts('columns')];
  const load = async (description: string, index: number): Promise<Run> => {
    const letter = descriptions.length > 1 ? 'AB'.charAt(index) : '';
    return new Run(JSON.parse(description) as RunData, await unpack(at(columns, index)), letter);
  };
  return Promise.all(descriptions.map(load));
}

function runTitle({ letter, data, summary }: Run): HTMLElement {
  return html(
    'span',
    { class: 'run-title' },
    letter && html('span', { class: `letter ${letter}` }, letter),
    html('span', { class: 'file', title: data.file }, data.file),
    html('span', { class: `pill ${summary.status === 'finished' ? 'good' : 'bad'}` }, summary.status),
    data.cutShort && html('span', { class: 'pill bad' }, `events up to ${count(data.to)} only`),
  );
}

/** A view is built when its tab is first opened, once for each run. */
function tabs(runs: Run[], panel: HTMLElement): HTMLElement {
  const [first, second] = runs;
  const builders = Object.entries(VIEWS).map(([name, build]) => ({ name, build: () => runs.map(build) }));
  if (first && second) builders.unshift({ name: 'Changes', build: () => [changesView(first, second)] });
  const built = new Map<string, { views: View[]; element: HTMLElement }>();
  let visible: View[] = [];
  const update = (): void => {
    for (const view of visible) view.update?.();
  };
  const buttons = builders.map(({ name, build }) => {
    const open = (): void => {
      const views = built.get(name)?.views ?? build();
      if (!built.has(name)) {
        const panes = views.map((view, index) =>
          html('div', { class: 'pane' }, views.length > 1 && runTitle(at(runs, index)), view.element),
        );
        built.set(name, { views, element: panel.appendChild(html('div', { class: 'panes' }, panes)) });
      }
      for (const [other, { element }] of built) element.hidden = other !== name;
      for (const other of buttons) other.setAttribute('aria-selected', String(other === tab));
      visible = views;
      update();
    };
    const tab = html('button', { type: 'button', class: 'tab', role: 'tab', onclick: open }, name);
    return tab;
  });
  onChange(update);
  at(buttons, 0).click();
  return html('nav', { role: 'tablist' }, buttons);
}

/** Says what is chosen, and lets go of it. */
function chips(run: Run): HTMLElement {
  const element = html('span', { class: 'chips' });
  onChange(() => {
    const { selection, cursor, range } = state;
    show(
      element,
      selection && button(`${selection.key} ×`, () => setState({ selection: null })),
      cursor !== null && button(`${run.unit} ${count(cursor)} ×`, () => setState({ cursor: null })),
      range && button(`${count(range[0])} to ${count(range[1])} ×`, () => setState({ range: null })),
    );
  });
  return element;
}

function splitter(panel: HTMLElement): HTMLElement {
  const bar = html('div', { class: 'splitter', title: 'Drag to resize' });
  bar.addEventListener('pointerdown', (event) => bar.setPointerCapture(event.pointerId));
  bar.addEventListener('pointermove', (event) => {
    if (!bar.hasPointerCapture(event.pointerId)) return;
    const share = (event.clientY - panel.offsetTop) / innerHeight;
    panel.style.flex = `0 0 ${100 * clamp(share, 0, 1 - (panel.offsetTop + 8) / innerHeight)}vh`;
  });
  return bar;
}

async function main(): Promise<void> {
  const runs = await loadRuns();
  const panel = html('main');
  const titles = runs.map(runTitle);
  const header = html('header', {}, html('h1', {}, 'Espalier'), tabs(runs, panel), chips(at(runs, 0)), titles);
  document.title = `${runs.map((run) => run.data.file).join(' and ')} – Espalier`;
  show(document.body, header, panel, splitter(panel), new Timeline(runs).element);
  document.addEventListener('keydown', (event) => {
    if (event.key === 'Escape') setState({ selection: null, cursor: null, range: null });
  });
}

main().catch((error) => {
  show(document.body, html('p', { class: 'card verdict bad' }, `This report cannot be shown: ${error}`));
  throw error;
});
