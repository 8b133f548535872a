// A worker serves both halves, so it stands above them and the queue knows neither.
import { takeJobs, type WorkerOptions } from './queue/worker';

/** Takes jobs until it is stopped, and gives their number. It runs the C++ that it is sent: trust its Redis. */
export function runWorker(options: WorkerOptions): Promise<number> {
  return takeJobs(
    {
      simulation: async (...job) => (await import('./simulator/batch/remote.js')).serve(...job),
      study: async (...job) => (await import('./pruner/search/remote.js')).serve(...job),
    },
    options,
  );
}
