// Small C++ jobs a second, and two workers beside one.

import { compare, median } from '../harness';
import { runBatch } from './batch-runs';

/** With two samples, a job is all overhead. */
const SIZES = [
  { samples: 2, jobs: 1500 },
  { samples: 16_384, jobs: 600 },
];

async function main(): Promise<void> {
  runBatch({ jobs: 1, samples: 1, workers: 1 });
  for (const size of SIZES) {
    const name = `jobs of ${size.samples} samples`;
    const rates: number[] = [];
    const twoWorkers = (): number => {
      const { seconds } = runBatch({ ...size, workers: 2 });
      rates.push(size.jobs / seconds);
      return seconds;
    };
    const theirs = (): number => runBatch({ ...size, workers: 1 }).seconds;
    await compare({
      name: `${name}, two workers`,
      peer: 'one worker',
      target: 1.7,
      rounds: 3,
      ours: twoWorkers,
      theirs,
    });
    console.log(`${name}, two workers: ${median(rates).toFixed(0)} jobs a second (target 100)`);
  }
}

void main();
