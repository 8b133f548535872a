import { at, TRACE_KINDS, tileName } from '../../trace/description';
import { indices, netSelection, nodeSelection, portName, type Selection } from '../content';
import { bytes, count, percent, rate } from '../format';
import { html, show } from './dom';
import { LOOKS, paint, swatch } from './looks';
import type { Run } from './run';
import type { Look, Series } from './series';
import { type Range, state, type View } from './state';
import { type Column, card, note, numberColumn, table } from './table';
import { actorUsage, idleCycles, STALLS, type Usage, usageBar } from './usage';

const NOT_TRACED = 'not traced';

interface ActorRow {
  name: string;
  serves: string;
  usage: Usage | null;
  about: Selection;
}

export function statisticsView(run: Run): View {
  const element = html('div', { class: 'cards' });
  let shown: { range: Range | null; tables: Required<View>[] } | undefined;
  const update = (): void => {
    if (shown?.range !== state.range) {
      const range = rangeIn(run) ?? (run.isPartial ? run.window : null);
      const named = Object.entries({
        Cores: coresTable(run, range),
        'DMA channels': actorsTable(run, 'dma', range),
        Ports: trafficTable(run, range ?? run.window),
        Events: kindsTable(run, range ?? run.window),
      }).filter(([, list]) => list.element.querySelector('td'));
      show(
        element,
        html('p', { class: 'note wide' }, scopeText(run, range)),
        named.map(([title, list]) => card(title, list.element)),
      );
      if (!run.design.timed) element.append(note('Functional mode has no cycles to count.'));
      shown = { range: state.range, tables: named.map(([, list]) => list) };
    }
    for (const list of shown.tables) list.update();
  };
  return { element, update };
}

function scopeText(run: Run, range: Range | null): string {
  const { kinds, tiles } = run.data.filter;
  const lacking = TRACE_KINDS.filter((kind) => kind !== 'data' && !kinds.includes(kind));
  const parts = [
    range ? `From ${run.moment(range[0])} for ${run.span(range[1] - range[0])}` : 'All cycles of the run',
    run.isPartial &&
      `The page has events only from ${count(run.data.from)} to ${count(run.data.to)}, of ${count(run.summary.cycles)}`,
    tiles && `Tiles other than ${tiles.map(tileName).join('')} are not traced`,
    lacking.length > 0 && `Not traced: ${lacking.join(', ')}`,
    !state.range && 'Drag across the timeline to choose a time',
  ];
  return `${parts.filter(Boolean).join('. ')}.`;
}

/** The part of the chosen time for which this run has events. */
export function rangeIn(run: Run): Range | null {
  if (!state.range) return null;
  const [first, last] = run.window;
  const from = Math.min(Math.max(state.range[0], first), last);
  return [from, Math.max(from, Math.min(state.range[1], last))];
}

export function coresTable(run: Run, range: Range | null): Required<View> {
  return actorsTable(run, 'core', range);
}

function actorsTable(run: Run, kind: 'core' | 'dma', range: Range | null): Required<View> {
  const { design } = run;
  const actors = indices(design.actors).filter((actor) => design.timed && at(design.actors, actor).kind === kind);
  const rows = actors.map((actor): ActorRow => {
    const { name, tile } = at(design.actors, actor);
    const kernels = indices(design.nodes).filter((node) => at(design.nodes, node).actor === actor);
    const [series] = at(run.seriesOf, actor).filter(({ look }) => look !== 'hop');
    const usage = actorUsage(run, actor, range);
    const wholeTile: Selection = { type: 'tile', key: tileName(tile) };
    if (kind === 'dma') {
      return {
        name,
        usage,
        serves: series ? run.subjectName(series.lane) : '',
        about: series ? run.selectionOf(series.lane) : wholeTile,
      };
    }
    const serves = kernels.map((node) => at(design.nodes, node).name).join(', ');
    return { name, usage, serves, about: kernels.length === 1 ? nodeSelection(design, at(kernels, 0)) : wholeTile };
  });
  const share = (heading: string, cycles: (usage: Usage) => number): Column<ActorRow> => ({
    heading,
    number: ({ usage }) => (usage ? cycles(usage) : -1),
    cell: ({ usage }) =>
      usage ? [count(cycles(usage)), html('small', {}, percent(cycles(usage), usage.whole))] : NOT_TRACED,
  });
  const stalls = STALLS.filter((stall) => rows.some((row) => row.usage?.[stall]));
  const columns: Column<ActorRow>[] = [
    { heading: kind === 'core' ? 'Core' : 'Channel', cell: (row) => row.name },
    { heading: kind === 'core' ? 'Kernels' : 'Port', cell: (row) => row.serves },
    { heading: '', cell: (row) => row.usage && usageBar(row.usage) },
    share('Running', (usage) => usage.running),
    ...stalls.map((stall) => share(LOOKS[stall].name, (usage) => usage[stall])),
    share('Idle', idleCycles),
  ];
  return table(kind === 'core' ? 'Cores' : 'DMA channels', rows, columns, (row) => row.about);
}

function trafficTable(run: Run, range: Range): Required<View> {
  const { design } = run;
  const rows = new Map<number, { port: number; moved: number; stalled: number }>();
  for (const series of run.series) {
    const port = run.portOf(series.lane);
    if (port === undefined) continue;
    const { node, buffer } = at(design.ports, port);
    const owner = at(design.nodes, node).actor;
    if (owner !== null && owner !== series.lane.actor) continue;
    const row = rows.get(port) ?? { port, moved: 0, stalled: 0 };
    rows.set(port, row);
    if (series.isStall) row.stalled += series.cyclesIn(range);
    if (series.look === 'transfer' || series.look === 'dma') row.moved += series.valueIn(range);
    if (series.look === 'lock_release' && owner !== null && buffer !== null) {
      // A release on the range's last edge ends work that was done inside it.
      const { bytes: withMargin, marginBytes } = at(design.buffers, buffer);
      row.moved += series.startsIn([range[0] + 0.5, range[1] + 0.5]) * (withMargin - marginBytes);
    }
  }
  const { kinds } = run.data.filter;
  const countsBytes = (port: number): boolean =>
    kinds.includes(at(design.ports, port).buffer === null ? 'transfer' : 'lock');
  const seconds = design.timed ? (range[1] - range[0]) / design.device.clockHz : 0;
  return table(
    'Ports',
    [...rows.values()].sort((a, b) => a.port - b.port),
    [
      { heading: 'Port', cell: ({ port }) => portName(design, port) },
      numberColumn('Data', (row) => (countsBytes(row.port) ? row.moved : null), bytes, NOT_TRACED),
      numberColumn(
        'Rate over this time',
        (row) => (seconds > 0 && countsBytes(row.port) ? row.moved / seconds / 1e6 : null),
        rate,
      ),
      numberColumn('Stalled', (row) => (kinds.includes('stall') ? row.stalled : null), count, NOT_TRACED),
    ],
    ({ port }) => {
      const [net] = at(run.netsOf, port);
      return net === undefined ? nodeSelection(design, at(design.ports, port).node) : netSelection(design, net);
    },
  );
}

function kindsTable(run: Run, [from, to]: Range): Required<View> {
  const range: Range = [from, to >= run.window[1] ? Number.POSITIVE_INFINITY : to];
  const totals = new Map<Look, number>();
  for (const series of run.series.filter(({ look, lane }: Series) => look === lane.kind)) {
    totals.set(series.look, (totals.get(series.look) ?? 0) + series.startsIn(range));
  }
  return table(
    'Events',
    [...totals].sort((a, b) => b[1] - a[1]),
    [
      { heading: 'Kind', cell: ([look]) => [swatch(paint(look)), look] },
      numberColumn('Begun in this time', ([, events]) => events, count),
    ],
    () => undefined,
  );
}
