// Runs jobs on this machine, each on a core of the budget.

import { withCore } from '../../support/budget';
import { closeIdleServers } from '../project/fork-server';
import { waitsForOthers } from '../project/run';
import type { Executor } from './batch';
import { runJob } from './row';

/** The simulation is in a child process, so even the smallest job takes only a part of the thread that tends it. */
const JOBS_PER_THREAD = 4;

export function localExecutor(workers: number, home: string, signal: AbortSignal): Executor {
  const threads = Math.ceil(workers / JOBS_PER_THREAD);
  // Handing a job to a worker thread costs this one as much as tending it would, so a pool of one would be a loss.
  const tenders: Omit<Executor, 'concurrency'> =
    threads > 1
      ? (require('./pool') as typeof import('./pool')).threadPool(threads, JOBS_PER_THREAD, home, signal)
      : { run: (design, job) => runJob(design, job, { home, signal }), close: closeIdleServers };
  return {
    concurrency: workers,
    run: (design, job) =>
      withCore({ signal, among: workers }, (leave) => {
        if (waitsForOthers(job, design.build)) leave();
        return tenders.run(design, job);
      }),
    close: tenders.close,
  };
}
