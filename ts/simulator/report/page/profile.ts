import { at, tileName } from '../../trace/description';
import { type LoopRow, loopRows, type ProfileRow, profileRows } from '../../trace/profile';
import { nodeSelection, type Selection } from '../content';
import { count, percent, tenths } from '../format';
import { html } from './dom';
import { legend, paint } from './looks';
import type { Run } from './run';
import type { View } from './state';
import { type Column, card, numberColumn, table } from './table';

const CHARTED_FUNCTIONS = 16;

export function profileView(run: Run): View {
  const { data, design, summary } = run;
  const rows = profileRows(data);
  const kernelName = ({ node }: ProfileRow): string => (node === null ? '' : at(design.nodes, node).name);
  const about = ({ node, tile }: ProfileRow): Selection =>
    node === null ? { type: 'tile', key: tileName(tile) } : nodeSelection(design, node);
  const names: Column<ProfileRow>[] = [
    { heading: 'Function', cell: (row) => html('code', {}, row.function) },
    { heading: 'Kernel', cell: kernelName },
    { heading: 'Core', cell: (row) => tileName(row.tile) },
  ];
  const total = numberColumn<ProfileRow>('Total', (row) => row.total, count);
  const cycles: Column<ProfileRow>[] = [
    total,
    numberColumn(
      'Of the run',
      (row) => row.total,
      (value) => percent(value, summary.cycles),
    ),
    numberColumn('Min', (row) => row.min, count),
    numberColumn('Average', (row) => row.average, tenths),
    numberColumn('Max', (row) => row.max, count),
    numberColumn('Stalled', (row) => row.stalled, count),
  ];
  const calls = numberColumn<ProfileRow>('Calls', (row) => row.calls, count);
  const all = table('Functions', rows, [...names, calls, ...(design.timed ? cycles : [])], about);

  const heaviest = rows.filter((row) => row.function !== 'main').sort((a, b) => b.total - a.total);
  const longest = Math.max(heaviest[0]?.total ?? 0, 1);
  const bar = ({ total, stalled }: ProfileRow): HTMLElement => {
    const part = (value: number, color: string): HTMLElement =>
      html('i', { style: `width:${(100 * value) / longest}%;background:${color}` });
    const parts = [part(total - (stalled ?? 0), paint('kernel')), part(stalled ?? 0, paint('stream_stall'))];
    return html('span', { class: 'bar chart' }, parts);
  };
  const chartColumns = [...names.slice(0, 2), { heading: '', cell: bar }, total];
  const chart = table('Total function time', heaviest.slice(0, CHARTED_FUNCTIONS), chartColumns, about);
  const loops = loopsTable(run);
  const element = html(
    'div',
    { class: 'cards single' },
    design.timed && card('Total function time, in cycles', chart.element, legend(['kernel', 'stream_stall'])),
    card(design.timed ? 'Cycles of each function; kernels and main include what they call' : 'Calls', all.element),
    summary.loops.length > 0 && card('Pipelined loops, without their fill and drain', loops.element),
  );
  const update = (): void => {
    chart.update();
    all.update();
    loops.update();
  };
  return { element, update };
}

function loopsTable({ data, design, summary }: Run): Required<View> {
  const core = (loop: LoopRow): string => tileName(at(design.actors, loop.actor).tile);
  const place = ({ file, line }: LoopRow): HTMLElement =>
    html('code', { title: file }, `${file.split('/').at(-1)}:${line}`);
  const columns: Column<LoopRow>[] = [
    { heading: 'Loop', cell: place },
    { heading: 'Function', cell: (loop) => html('code', {}, loop.function) },
    { heading: 'Core', cell: core },
    numberColumn('Iterations', (loop) => loop.iterations, count),
    numberColumn('Total', (loop) => loop.cycles, count),
    numberColumn(
      'Of the run',
      (loop) => loop.cycles,
      (cycles) => percent(cycles, summary.cycles),
    ),
    numberColumn('Interval', (loop) => loop.interval, tenths),
    { heading: 'Set by', cell: (loop) => loop.reason },
  ];
  return table('Loops', loopRows(data), columns, (loop) => ({ type: 'tile', key: core(loop) }));
}
