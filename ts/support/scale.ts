// Round numbers for the axes of the report's timeline and of the pruning plots. Nothing here may need Node or a browser.

/** The largest of 1, 2 and 5 times a power of ten that is no more than `most`. */
export function roundStep(most: number): number {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
}

/** The multiples of `step` from `low` to `high`. */
export function ticks(low: number, high: number, step: number): number[] {
  // Rounding errors must not lose a tick at either end, and adding 0 turns -0 into 0.
  const [first, last] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step + 0);
}
