// The front of score against cost.
import type { Table } from 'apache-arrow';
import { writeAtomically } from '../../support/files';

export interface FrontPoint {
  cost: number;
  macs: number;
  score: number;
  /** No other is both cheaper and at least as good. */
  front: boolean;
  /** The one that was asked for. */
  chosen: boolean;
}

/** What a cost is called in tables and figures. */
export type CostName = 'cycles' | 'cost' | 'macs';

/** By ascending cost. `sign` is 1 where a higher score is better, and -1 otherwise. */
export function markFront<T extends { cost: number; score: number }>(
  points: T[],
  sign: number,
): (T & { front: boolean })[] {
  let best = Number.NEGATIVE_INFINITY;
  return points
    .toSorted((a, b) => a.cost - b.cost || sign * (b.score - a.score))
    .map((point) => {
      const front = sign * point.score > best;
      best = Math.max(best, sign * point.score);
      return { ...point, front };
    });
}

export function frontTable(points: (FrontPoint & { ratio: number; widths: number[] })[], costName: CostName): Table {
  const arrow: typeof import('apache-arrow') = require('apache-arrow');
  const numbers = (name: 'ratio' | 'cost' | 'macs' | 'score') =>
    arrow.makeVector(Float64Array.from(points, (point) => point[name]));
  const flags = (name: 'front' | 'chosen') =>
    arrow.vectorFromArray(
      points.map((point) => point[name]),
      new arrow.Bool(),
    );
  const widths = arrow.vectorFromArray(
    points.map((point) => point.widths),
    new arrow.List(new arrow.Field('item', new arrow.Int32())),
  );
  return new arrow.Table({
    ratio: numbers('ratio'),
    [costName]: numbers('cost'),
    macs: numbers('macs'),
    score: numbers('score'),
    front: flags('front'),
    chosen: flags('chosen'),
    widths,
  });
}

export function writeTable(path: string, table: Table): Promise<void> {
  const arrow: typeof import('apache-arrow') = require('apache-arrow');
  table.schema.metadata.set('espalier.front.version', '1');
  return writeAtomically(path, arrow.tableToIPC(table, 'file'));
}
