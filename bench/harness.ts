import { cpus } from 'node:os';

/** Does the work once, and gives the seconds that it took. */
export type Contender = () => number | Promise<number>;

export interface Comparison {
  name: string;
  peer: string;
  /** The least ratio of the peer's time to ours that we aim at. */
  target?: number;
  ours: Contender;
  theirs: Contender;
  rounds?: number;
}

export const python: string = process.env.ESPALIER_PYTHON ?? 'python3';

export const processor: string = cpus()[0]?.model ?? 'unknown processor';

export async function seconds(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/**
 * Prints and returns the median ratio of the peer's time to ours. Check the results first.
 * The two take turns, so that a noisy machine slows both alike.
 */
export async function compare({ name, peer, target, ours, theirs, rounds = 5 }: Comparison): Promise<number> {
  const ourTimes: number[] = [];
  const ratios: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const ourTime = await ours();
    ourTimes.push(ourTime);
    ratios.push((await theirs()) / ourTime);
  }
  const ratio = median(ratios);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const verdict = target === undefined ? '' : `; target ${target}: ${ratio >= target ? 'met' : 'MISSED'}`;
  console.log(
    `${name}: ${ratio.toFixed(2)} times ${peer} (${spread}; ours ${median(ourTimes).toPrecision(3)} s${verdict})`,
  );
  return ratio;
}

export function skip(name: string, reason: string): void {
  console.log(`${name}: SKIPPED, ${reason}`);
}
