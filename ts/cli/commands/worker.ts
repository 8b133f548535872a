import type { Command } from 'commander';
import { addressOf } from '../../queue/connection';
import { execute } from '../../support/execute';
import { runWorker } from '../../worker';
import { positiveInteger } from '../arguments';

export function register(program: Command): void {
  program
    .command('worker')
    .description('take simulations and pruning candidates from a Redis queue; it runs the C++ that it is sent')
    .requiredOption('--redis <URL>', 'redis://[:PASSWORD@]HOST:PORT, or rediss:// for TLS')
    .option('--workers <N>', 'jobs at a time (default: one for each core)', positiveInteger)
    .action((options: { redis: string; workers?: number; json?: boolean }) =>
      execute(options, async ({ signal, onProgress }) => {
        const stage = `Taking jobs from ${addressOf(options.redis)}`;
        const done = await runWorker({ ...options, signal, onJob: (done) => onProgress({ stage, done, total: 0 }) });
        return { json: { done }, text: `${done} jobs done` };
      }),
    );
}
