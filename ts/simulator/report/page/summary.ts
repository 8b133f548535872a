import { at, TRACE_KINDS, tileName } from '../../trace/description';
import { type Change, changes, comparison, relativeText } from '../changes';
import {
  type Finding,
  type InterfacePort,
  interfacePorts,
  latency,
  nodeSelection,
  stuckSince,
  throughput,
} from '../content';
import { findings } from '../findings';
import { bytes, count, duration, percent, rate, tenths } from '../format';
import { type Child, facts, html } from './dom';
import type { Run } from './run';
import { setState, type View } from './state';
import { coresTable } from './statistics';
import { type Column, card, note, numberColumn, table } from './table';

export function summaryView(run: Run): View {
  const { design, data } = run;
  const [ports, cores] = [portsTable(run), coresTable(run, null)];
  const about = facts([
    ['Command', html('code', {}, data.run.command)],
    ['Trace', data.file],
    ['Date', data.run.date.replace('T', ' ').replace(/\.\d+Z$/, ' UTC')],
    [
      'Device',
      `${design.device.name} at ${tenths(design.device.clockHz / 1e6)} MHz, ${design.timed ? 'timed' : 'functional'}`,
    ],
    ['Versions', `Espalier ${data.run.espalierVersion} on ${data.run.platform}`],
    ['Events', eventsNote(run)],
  ]);
  const element = html(
    'div',
    { class: 'cards' },
    verdict(run),
    keyFigures(run),
    interfacePorts(data).length > 0 && card('Ports', ports.element),
    design.timed && card('Cores', cores.element),
    card('Run', about),
  );
  const update = (): void => {
    ports.update();
    cores.update();
  };
  return { element, update };
}

function verdict({ data, summary }: Run): HTMLElement {
  const line = ({ text, about, cycle }: Finding): Child => {
    const onclick = (): void => setState({ selection: about, cursor: cycle ?? null });
    return [text, about && [' ', html('button', { class: 'link', onclick }, 'Show')]];
  };
  const [headline, ...rest] = findings(data);
  const isOpen = summary.status !== 'deadlock' && summary.status !== 'starved';
  return html(
    'section',
    { class: `card verdict ${summary.status === 'finished' ? 'good' : 'bad'}` },
    html('h2', {}, headline && line(headline)),
    html(
      'ul',
      {},
      rest.map((finding) => html('li', {}, line(finding))),
    ),
    summary.message &&
      html(
        'details',
        { open: isOpen },
        html('summary', {}, "The simulator's message"),
        html('pre', {}, summary.message),
      ),
  );
}

function keyFigures({ data, design, summary }: Run): HTMLElement {
  const time = (cycles: number): string => duration(cycles, design.device.clockHz);
  const figure = (name: string, value: string, detail: string): HTMLElement =>
    html('div', {}, html('span', {}, name), html('b', {}, value), html('small', {}, detail));
  const outputs = interfacePorts(data).filter((port) => !port.feedsArray).length;
  const [speed, stuck] = [throughput(data), stuckSince(data)];
  const delay = latency(data);
  const cores = design.actors.filter((actor) => actor.kind === 'core').length;
  const kernels = design.nodes.filter((node) => node.kind === 'kernel').length;
  return html(
    'section',
    { class: 'card figures' },
    design.timed && figure('Run', `${count(summary.cycles)} cycles`, time(summary.cycles)),
    stuck !== null && figure('Stuck since', `cycle ${count(stuck)}`, time(stuck)),
    speed !== null && figure('Throughput', rate(speed), outputs > 1 ? 'sum of the outputs' : 'at the output'),
    delay !== null && figure('Latency', `${count(delay)} cycles`, `${time(delay)}, first in to first out`),
    figure('Kernels', count(kernels), `on ${cores} of ${design.device.columns * design.device.rows} cores`),
  );
}

function portsTable({ data, design, summary }: Run): Required<View> {
  const timed: Column<InterfacePort>[] = [
    numberColumn('Throughput', (port) => port.megabytesPerSecond, rate),
    numberColumn('First cycle', (port) => port.first, count),
    numberColumn('Last cycle', (port) => (port.first === null ? null : port.last), count),
    numberColumn(
      'Held back',
      (port) => (port.feedsArray ? port.stalled : null),
      (cycles) => percent(cycles, summary.cycles),
    ),
  ];
  const columns: Column<InterfacePort>[] = [
    { heading: 'Port', cell: (port) => port.name },
    {
      heading: 'Type',
      cell: (port) => `${at(design.nodes, port.node).kind.toUpperCase()} ${port.feedsArray ? 'in' : 'out'}`,
    },
    numberColumn('Data', (port) => port.bytes, bytes),
    ...(design.timed ? timed : []),
  ];
  return table('Ports', interfacePorts(data), columns, (port) => nodeSelection(design, port.node));
}

function eventsNote({ data, summary, unit }: Run): string {
  const missing = TRACE_KINDS.filter((kind) => !data.filter.kinds.includes(kind));
  const parts = [
    count(data.events),
    (data.from > 0 || data.to < summary.cycles) && `${unit}s ${count(data.from)} to ${count(data.to)} only`,
    data.filter.tiles && `tiles ${data.filter.tiles.map(tileName).join('')} only`,
    missing.length > 0 && `not traced: ${missing.join(', ')}`,
    summary.recovered && 'the totals count only the events that reached the file',
  ];
  return parts.filter(Boolean).join('; ');
}

export function changesView(first: Run, second: Run): View {
  const all = changes(first.data, second.data);
  const columns: Column<Change>[] = [
    { heading: 'Of', cell: (change) => change.subject },
    { heading: 'What', cell: (change) => change.property },
    { heading: first.letter, cell: (change) => change.before },
    { heading: second.letter, cell: (change) => change.after },
  ];
  const difference: Column<Change> = {
    heading: 'Change',
    cell: (change) =>
      html('b', { class: change.better !== undefined && (change.better ? 'better' : 'worse') }, relativeText(change)),
    number: (change) => change.relative ?? 0,
  };
  const sections = [
    {
      section: 'design',
      title: 'What changed in the design',
      columns,
      same: "The graphs and their placement are the same; the kernels' code may differ.",
    },
    { section: 'result', title: 'What changed in the results', columns: [...columns, difference], same: 'Nothing.' },
  ].map(({ section, title, columns, same }) => {
    const rows = all.filter((change) => change.section === section);
    const list = table(title, rows, columns, (change) => change.about);
    return { list, element: card(title, rows.length > 0 ? list.element : note(same)) };
  });
  const update = (): void => {
    for (const { list } of sections) list.update();
  };
  const [headline, ...more] = comparison(first.data, second.data, [first.letter, second.letter]);
  return {
    element: html(
      'div',
      { class: 'cards' },
      headline && html('section', { class: 'card verdict wide' }, html('h2', {}, headline), more.join(' ')),
      sections.map((section) => section.element),
    ),
    update,
  };
}
