import { createHash } from 'node:crypto';

/** Random numbers that follow from their labels alone, so that a resumed search draws what an unbroken one does. */
export class Random {
  private drawn = 0;
  private readonly labels: string;

  constructor(...labels: (string | number)[]) {
    this.labels = labels.join(' ');
  }

  /** From 0 to below 1. */
  uniform(): number {
    return (
      createHash('sha256')
        .update(`${this.labels} ${this.drawn++}`)
        .digest()
        .readUIntLE(0, 6) /
      2 ** 48
    );
  }

  normal(mean: number, deviation: number): number {
    return mean + deviation * Math.sqrt(-2 * Math.log(1 - this.uniform())) * Math.cos(2 * Math.PI * this.uniform());
  }

  pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.uniform() * choices.length)] as T;
  }
}
