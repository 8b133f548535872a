import { InvalidArgumentError } from 'commander';

/** Collects a flag that may be repeated. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function numberParser(expected: string, accepts: (value: number) => boolean): (text: string) => number {
  return (text) => {
    const value = text.trim() === '' ? Number.NaN : Number(text);
    if (!Number.isFinite(value) || !accepts(value)) throw new InvalidArgumentError(`Expected ${expected}.`);
    return value;
  };
}

export const wholeNumber = numberParser('a whole number', (value) => Number.isSafeInteger(value) && value >= 0);
export const positiveInteger = numberParser(
  'a whole number above 0',
  (value) => Number.isSafeInteger(value) && value > 0,
);
export const positiveNumber = numberParser('a number above 0', (value) => value > 0);
export const nonNegativeNumber = numberParser('a number that is 0 or more', (value) => value >= 0);
export const fraction = numberParser('a fraction from 0 to below 1, such as 0.3', (value) => value >= 0 && value < 1);
