// What a row holds at a time.
import { at } from '../../../trace/description';
import { count } from '../../format';
import { LOOKS } from '../looks';
import { firstAbove, type Series } from '../series';
import type { Row } from './rows';

/** The nearest start or end of a state, after `cycle` or before it. */
export function nextEdge({ series }: Row, cycle: number, direction: 1 | -1): number | undefined {
  const edges = series
    .flatMap(({ starts, ends }) => [starts, ends])
    .flatMap((times) => times[direction > 0 ? firstAbove(times, cycle) : firstAbove(times, cycle, true) - 1] ?? []);
  return edges.sort((a, b) => (a - b) * direction)[0];
}

/** A line for each state at `cycle`, stalls first. */
export function describeAt(row: Row, cycle: number): string[] {
  const { run } = row;
  const ordered = row.series.toSorted((a, b) => Number(b.isStall) - Number(a.isStall));
  const lines = ordered.flatMap((series) => {
    const found = series.look === 'data' ? firstAbove(series.starts, cycle) - 1 : series.indexAt(cycle);
    const index = run.summary.status !== 'finished' && series.isStuckAt(cycle) ? series.starts.length - 1 : found;
    return index < 0 ? [] : [describeSpan(row, series, index)];
  });
  if (lines.length > 0) return lines;
  return [!run.isTraced(row.actor, cycle) ? 'Not traced' : cycle >= run.summary.cycles ? 'The run is over' : 'Idle'];
}

function describeSpan({ run }: Row, series: Series, index: number): string {
  const { look, lane, isStall } = series;
  const [start, end, value] = [at(series.starts, index), at(series.ends, index), at(series.values, index)];
  if (look === 'data') return `${run.columns.data(at(series.events, index)).slice(0, 400)} at ${run.moment(start)}`;
  const isHeld = look.startsWith('held');
  const subject = isHeld ? `by ${at(run.design.actors, lane.actor).name}` : run.subjectName(lane);
  const isLast = series.endsUnfinished && index === series.starts.length - 1;
  const parts = [
    `${LOOKS[look].name} ${subject}`.trim(),
    look === 'kernel' && `call ${count(value)}`,
    LOOKS[look].value === 'bytes' && `${count(value)} bytes`,
    `from ${count(start)} for ${run.span(end - start)}`,
    isStall && run.design.timed && value < end - start && `${count(value)} of them stalled`,
    isLast && (isHeld ? 'never released' : run.cutOff),
  ];
  return parts.filter(Boolean).join(', ');
}
