// The peak memory of a batch's own process, by the number of its jobs.
import { runBatch } from './batch-runs';

runBatch({ jobs: 1, samples: 1, workers: 1 });
const [few = 0, many = 0] = [2000, 20_000].map((jobs) => runBatch({ jobs, samples: 2, workers: 2 }).kilobytes / 1024);
const ratio = `${(many / few).toFixed(2)} times; target 1`;
console.log(`peak memory: ${few.toFixed(0)} MiB for 2,000 jobs, ${many.toFixed(0)} MiB for 20,000 (${ratio})`);
