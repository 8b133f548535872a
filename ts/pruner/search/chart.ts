// The one kind of chart that the plots use: lines and dots on round axes, as SVG that needs no script.
import { roundStep, ticks } from '../../support/scale';

export interface Axis {
  ticks: number[];
  /** Where a value lies, from 0 to 1. */
  share(value: number): number;
  label(value: number): string;
}

export interface Dot {
  x: number;
  y: number;
  title: string;
  /** A class of the page's style. */
  look?: 'minor' | 'chosen';
}

export interface Chart {
  name: string;
  size: [width: number, height: number];
  x: Axis;
  y: Axis;
  xName?: string;
  line: [x: number, y: number][];
  dots: Dot[];
  /** A second line, with its own axis on the right. */
  second?: { y: Axis; line: [x: number, y: number][] };
  /** A dashed upright line. */
  mark?: number;
}

const [LEFT, RIGHT, TOP, BOTTOM, NAME_HEIGHT] = [46, 38, 10, 22, 16];
const LEAST_STEPS = 3;

export const plain = (value: number): string => value.toLocaleString('en-US', { maximumSignificantDigits: 6 });

export function linearAxis(values: number[], label = plain): Axis {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const step = roundStep((most - least || Math.abs(most) || 1) / LEAST_STEPS);
  const low = step * Math.floor(least / step);
  const high = Math.max(low + step, step * Math.ceil(most / step));
  return { ticks: ticks(low, high, step), share: (value) => (value - low) / (high - low), label };
}

/** So many decades, up to the power of ten above `most`. Smaller values lie at the bottom. */
export function logAxis(most: number, decades: number): Axis {
  const top = Math.ceil(Math.log10(most));
  return {
    ticks: ticks(top - decades, top, 1).map((power) => 10 ** power),
    share: (value) => Math.max(0, 1 + (Math.log10(value) - top) / decades),
    label: (value) => value.toExponential(0).replace('+', ''),
  };
}

export function chart({ name, size: [width, height], x, y, xName, line, dots, second, mark }: Chart): string {
  const [right, bottom] = [width - RIGHT, height - BOTTOM - (xName ? NAME_HEIGHT : 0)];
  const across = (value: number): number => Number((LEFT + x.share(value) * (right - LEFT)).toFixed(1));
  const down = (value: number, axis = y): number => Number((bottom - axis.share(value) * (bottom - TOP)).toFixed(1));
  const text = (left: number, top: number, anchor: string, words: string, look = ''): string =>
    `<text x="${left}" y="${top}" text-anchor="${anchor}"${look && ` class="${look}"`}>${words}</text>`;
  const points = (pairs: Chart['line'], axis = y): string =>
    pairs.map(([x, y]) => `${across(x)},${down(y, axis)}`).join(' ');
  const parts = [
    ...y.ticks.map((tick) => `<line x1="${LEFT}" x2="${right}" y1="${down(tick)}" y2="${down(tick)}"/>`),
    ...y.ticks.map((tick) => text(LEFT - 5, down(tick) + 3, 'end', y.label(tick))),
    ...x.ticks.map((tick) => text(across(tick), bottom + 15, 'middle', x.label(tick))),
    xName ? text((LEFT + right) / 2, height - 5, 'middle', xName) : '',
    mark === undefined
      ? ''
      : `<line class="cut" x1="${across(mark)}" x2="${across(mark)}" y1="${TOP}" y2="${bottom}"/>`,
    ...(second?.y.ticks.map((tick) =>
      text(right + 5, down(tick, second.y) + 3, 'start', second.y.label(tick), 'second'),
    ) ?? []),
    second?.line.length ? `<path class="second" d="M${points(second.line, second.y)}"/>` : '',
    `<polyline points="${points(line)}"/>`,
    ...dots.map(
      ({ x, y, title, look }) =>
        `<circle cx="${across(x)}" cy="${down(y)}" r="${look === 'chosen' ? 6 : 3}" class="${look ?? ''}"><title>${title}</title></circle>`,
    ),
  ];
  return `<svg viewBox="0 0 ${width} ${height}" role="img" aria-label="${name}">${parts.join('')}</svg>`;
}
