// The columns of the list of events, and how a filter finds them.
import { at, tileName } from '../../trace/description';
import { type Lane, netName } from '../content';
import { count, duration } from '../format';
import { LOOKS } from './looks';
import type { Run } from './run';

const SHOWN_DATA_LETTERS = 300;

/** What all events of a lane share. */
const LANE_CELLS = {
  Event: (_: Run, lane: Lane) => lane.kind,
  Tile: (_: Run, lane: Lane) => tileName(lane.tile),
  Actor: (run: Run, lane: Lane) => at(run.design.actors, lane.actor).name,
  Subject: (run: Run, lane: Lane) => run.subjectName(lane),
  Net: (run: Run, lane: Lane) =>
    run
      .netsOfLane(lane)
      .map((net) => netName(run.design, net))
      .join(', '),
};

export const FIELDS = [
  'Cycle',
  'Time',
  ...(Object.keys(LANE_CELLS) as (keyof typeof LANE_CELLS)[]),
  'Length',
  'Value',
  'Data',
] as const;

export type Field = (typeof FIELDS)[number];

/** An event has a value or data, never both. */
export function cellsOf(run: Run, event: number): [Field, string][] {
  const { columns, design } = run;
  const lane = at(run.data.lanes, columns.lane(event));
  const [start, length, unit] = [at(columns.starts, event), at(columns.lengths, event), LOOKS[lane.kind].value];
  const value = unit ? `${unit} ${count(at(columns.values, event))}` : columns.data(event).slice(0, SHOWN_DATA_LETTERS);
  return [
    ['Cycle', count(start)],
    ['Time', design.timed ? duration(start, design.device.clockHz) : ''],
    ...Object.entries(LANE_CELLS).map(([field, cell]): [Field, string] => [field as Field, cell(run, lane)]),
    ['Length', length > 0 ? count(length) : ''],
    [unit ? 'Value' : 'Data', [value, columns.isUnfinished(event) && run.cutOff].filter(Boolean).join(', ')],
  ];
}

/** Finds whole values: `0` is not in `10`, `0.5` or `(24,0)`, and `net1` is not in `net10`. */
export class Filter {
  private readonly number: number;
  private readonly pattern: RegExp;

  constructor(
    private readonly text: string,
    private readonly field: Field | 'Any',
  ) {
    this.number = /^-?\d+(,\d{3})*(\.\d+)?$/.test(text) ? Number(text.replaceAll(',', '')) : Number.NaN;
    const before = /^\d/.test(text) ? '(?<![\\p{L}\\d.-])' : /^\p{L}/u.test(text) ? '(?<![\\p{L}\\d])' : '';
    const after = /[\p{L}\d]$/u.test(text) ? '(?![\\p{L}\\d]|\\.\\d)' : '';
    this.pattern = new RegExp(before + text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&') + after, 'iu');
  }

  /** Gives a test of events that is quick enough for millions. */
  over(run: Run): (event: number) => boolean {
    const { columns, data, design } = run;
    const cells = Object.entries(LANE_CELLS).filter(([field]) => this.looksIn(field as Field));
    const lanes = data.lanes.map((lane) => cells.some(([, cell]) => this.pattern.test(cell(run, lane))));
    const units = data.lanes.map((lane) => LOOKS[lane.kind].value);
    const [inCycle, inLength, inValue, inData] = (['Cycle', 'Length', 'Value', 'Data'] as const).map((field) =>
      this.looksIn(field),
    );
    const inTime = design.timed && this.looksIn('Time') && /^\d.*s$/.test(this.text);
    const { number } = this;
    return (event) =>
      Boolean(
        lanes[columns.lane(event)] ||
          (inCycle && columns.starts[event] === number) ||
          (inLength && number > 0 && columns.lengths[event] === number) ||
          (inValue && columns.values[event] === number && units[columns.lane(event)]) ||
          (inData && this.pattern.test(columns.data(event))) ||
          (inTime && this.pattern.test(duration(at(columns.starts, event), design.device.clockHz))),
      );
  }

  /** A cell's text before the hit, the hit, and the rest. */
  split(field: Field, cell: string): [string, string, string] | undefined {
    if (!this.looksIn(field)) return undefined;
    const isCounted = field === 'Cycle' || field === 'Length' || field === 'Value';
    const hit = (isCounted ? /\d[\d,]*\d|\d/ : this.pattern).exec(cell);
    if (!hit || (isCounted && Number(hit[0].replaceAll(',', '')) !== this.number)) return undefined;
    return [cell.slice(0, hit.index), hit[0], cell.slice(hit.index + hit[0].length)];
  }

  /** A bare number means a cycle, a length, a value or a sample, and not a part of a name, unless its column is chosen. */
  private looksIn(field: Field): boolean {
    if (this.field !== 'Any') return this.field === field;
    return Number.isNaN(this.number) || !(field in LANE_CELLS || field === 'Time');
  }
}
