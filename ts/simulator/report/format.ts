const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat('en-US', { maximumFractionDigits: 1 });

export function count(value: number): string {
  return WHOLE.format(value);
}

export function tenths(value: number): string {
  return TENTHS.format(value);
}

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${Math.round(value) === 1 ? '' : 's'}`;
}

export function percent(part: number, whole: number): string {
  const share = whole > 0 ? (100 * part) / whole : 0;
  return `${share > 0 && share < 0.1 ? '<0.1' : tenths(share)}%`;
}

export function duration(cycles: number, clockHz: number): string {
  const nanoseconds = (cycles * 1e9) / clockHz;
  if (nanoseconds < 1e4) return `${tenths(nanoseconds)} ns`;
  return nanoseconds < 1e7 ? `${(nanoseconds / 1e3).toFixed(2)} µs` : `${(nanoseconds / 1e6).toFixed(2)} ms`;
}

export function bytes(value: number): string {
  if (value < 10 * 2 ** 10) return `${count(value)} B`;
  return value < 10 * 2 ** 20 ? `${tenths(value / 2 ** 10)} KiB` : `${tenths(value / 2 ** 20)} MiB`;
}

export function rate(megabytesPerSecond: number | null): string {
  return megabytesPerSecond === null ? '–' : `${tenths(megabytesPerSecond)} MB/s`;
}
