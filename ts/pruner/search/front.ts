// The front of score against cost, as a table and as a figure.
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

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [560, 300, 52, 30, 14, 40];
const TICKS = 4;
const AXIS_NAMES = { cycles: 'simulated cycles', cost: 'cost', macs: 'MACs' };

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

/** A section of a plot's page. */
export function frontSection(points: FrontPoint[], costName: CostName): string {
  const costs = axisOf(points.map(({ cost }) => cost));
  const scores = axisOf(points.map(({ score }) => score));
  const x = (cost: number): string => (LEFT + costs.share(cost) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const y = (score: number): number =>
    Number((HEIGHT - BOTTOM - scores.share(score) * (HEIGHT - TOP - BOTTOM)).toFixed(1));
  const label = (value: number): string => value.toLocaleString('en-US', { maximumSignificantDigits: 6 });
  const grid = scores.ticks.map(
    (score) =>
      `<line x1="${LEFT}" x2="${WIDTH - RIGHT}" y1="${y(score)}" y2="${y(score)}"/>` +
      `<text x="${LEFT - 6}" y="${y(score) + 3}" text-anchor="end">${label(score)}</text>`,
  );
  const ticks = costs.ticks.map(
    (cost) => `<text x="${x(cost)}" y="${HEIGHT - BOTTOM + 14}" text-anchor="middle">${label(cost)}</text>`,
  );
  const line = points
    .filter(({ front }) => front)
    .toSorted((a, b) => a.cost - b.cost)
    .map(({ cost, score }) => `${x(cost)},${y(score)}`);
  const dots = points.map(({ cost, macs, score, front, chosen }) => {
    const fill = chosen ? 'var(--cut)' : front ? 'var(--kept)' : 'var(--faint)';
    const title = `${label(cost)} ${costName}, ${label(macs)} MACs: ${score.toPrecision(4)}`;
    return `<circle cx="${x(cost)}" cy="${y(score)}" r="${chosen ? 6 : front ? 4 : 2.5}" style="fill:${fill}"><title>${title}</title></circle>`;
  });
  const title = `Score against ${AXIS_NAMES[costName]}`;
  return `<h2>${title}</h2>
<p>The line joins the models that no cheaper one matches.${points.some(({ chosen }) => chosen) ? ' The large dot is the one chosen.' : ''}</p>
<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}" style="max-width:760px">${grid.join('')}${ticks.join('')}
<text x="${(LEFT + WIDTH - RIGHT) / 2}" y="${HEIGHT - 6}" text-anchor="middle">${AXIS_NAMES[costName]}</text>
<polyline points="${line.join(' ')}"/>${dots.join('')}</svg>`;
}

/** The largest of 1, 2 and 5 times a power of ten that is no more than `most`. */
export function roundStep(most: number): number {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
}

function axisOf(values: number[]): { ticks: number[]; share(value: number): number } {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const step = roundStep((most - least || Math.abs(most) || 1) / (TICKS - 1));
  const first = Math.floor(least / step);
  const steps = Math.max(1, Math.ceil(most / step) - first);
  const ticks = Array.from({ length: steps + 1 }, (_, index) => (first + index) * step);
  return { ticks, share: (value) => (value / step - first) / steps };
}
