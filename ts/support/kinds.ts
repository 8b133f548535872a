// The kinds of value that options take. They are plain functions, since a schema library would slow every start.
import { isAbsolute, sep } from 'node:path';
import { inspect } from 'node:util';
import { invalidOption } from './checks';
import type { EspalierError } from './errors';

export interface Kind<T> {
  /** Completes "NAME must be". */
  expected: string;
  accepts(value: unknown): value is T;
  /** What a call keeps of a value, so that later changes to it or to the working directory have no effect. */
  keep?(value: T, name: string): T;
  /** Reads a flag's text. `earlier` is what the same flag gave before. */
  parse?(text: string, earlier?: T): unknown;
}

export function kind<T>(expected: string, accepts: (value: unknown) => boolean): Kind<T> {
  return { expected, accepts: accepts as Kind<T>['accepts'] };
}

export function wrong(name: string, expected: string, value: unknown): EspalierError {
  const shown = inspect(value, { depth: 1, maxArrayLength: 4, maxStringLength: 80, breakLength: Infinity });
  return invalidOption(`${name} must be ${expected}, not ${shown}`);
}

/** Refuses a value of another kind, by `name`, and gives what a call keeps of it. */
export function read<T>(name: string, { expected, accepts, keep }: Kind<T>, value: unknown): T {
  if (!accepts(value)) throw wrong(name, expected, value);
  return keep ? keep(value, name) : value;
}

let anchorsPaths = true;

/** For the commands: they never change directory, and their messages repeat paths as they were typed. */
export function keepPathsAsTyped(): void {
  anchorsPaths = false;
}

/** Makes a path absolute, and leaves all else. Unlike `resolve`, it keeps a last slash and a `..` after a link. */
export function anchored<T>(value: T): T {
  if (!anchorsPaths || typeof value !== 'string' || isAbsolute(value)) return value;
  return `${process.cwd().replace(/\/$/, '')}${sep}${value}` as T;
}

export const boolean = kind<boolean>('true or false', (value) => typeof value === 'boolean');
export const anyText = kind<string>('a string', (value) => typeof value === 'string');
export const text = kind<string>('a string that is not empty', (value) => anyText.accepts(value) && value !== '');
export const path: Kind<string> = {
  ...kind('a path', (value) => text.accepts(value) && !value.includes('\0')),
  keep: anchored,
};
export const anything = kind<unknown>('anything', () => true);

export const record = kind<Record<string, unknown>>(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);

export function callback<T>(): Kind<T> {
  return kind('a function', (value) => typeof value === 'function');
}

export function number(expected: string, isInRange: (value: number) => boolean): Kind<number> {
  return {
    ...kind(expected, (value) => Number.isFinite(value) && isInRange(value as number)),
    parse: (typed) => (typed.trim() === '' ? Number.NaN : Number(typed)),
  };
}

export function whole(least = 0, most?: number): Kind<number> {
  return number(
    `a whole number from ${least}${most === undefined ? '' : ` to ${most}`}`,
    (value) => Number.isSafeInteger(value) && value >= least && value <= (most ?? Infinity),
  );
}

export const count = whole(1);
export const positive = number('a number above 0', (value) => value > 0);
export const nonNegative = number('a number that is 0 or more', (value) => value >= 0);
export const fraction = number('a fraction from 0 to below 1, such as 0.3', (value) => value >= 0 && value < 1);
export const unitInterval = number('a number from 0 to 1', (value) => value >= 0 && value <= 1);

export function oneOf<const T>(...choices: readonly T[]): Kind<T> {
  const expected = choices.length === 1 ? String(choices[0]) : `one of ${choices.join(', ')}`;
  return kind(expected, (value) => choices.includes(value as T));
}

/** A flag gives the first kind. */
export function either<A, B>(first: Kind<A>, second: Kind<B>): Kind<A | B> {
  return {
    ...kind(`${first.expected}, or ${second.expected}`, (value) => first.accepts(value) || second.accepts(value)),
    keep: (value, name) => (first.accepts(value) ? read(name, first, value) : read(name, second, value)),
    parse: first.parse,
  };
}

/** Its flag may be repeated. */
export function list<T>(item: Kind<T>): Kind<readonly T[]> {
  return {
    ...kind(`a list, each ${item.expected}`, (value) => Array.isArray(value) && value.every(item.accepts)),
    keep: (values, name) => values.map((value) => read(name, item, value)),
    parse: (typed, earlier = []) => [...earlier, item.parse ? item.parse(typed) : typed],
  };
}

export function oneOrMore<T>(item: Kind<T>): Kind<T | T[]> {
  return { ...either(list(item) as Kind<T[]>, item), expected: `${item.expected}, or a list of those` };
}

/** Its flag takes them all at once, as in `0.485,0.456,0.406`. */
export function numbers(expected: string, isInRange: (value: number) => boolean = () => true): Kind<readonly number[]> {
  const all = list(number(expected, isInRange));
  return {
    ...all,
    ...kind(expected, (value) => all.accepts(value) && value.length > 0),
    parse: (typed) => (typed.replace(/^\s*[[(]|[\])]\s*$/g, '').match(/[^\s,]+/g) ?? []).map(Number),
  };
}
