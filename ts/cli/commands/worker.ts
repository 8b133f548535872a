import type { Command } from 'commander';
import { addressOf } from '../../queue/connection';
import { WORKER_OPTIONS } from '../../queue/worker';
import { runWorker } from '../../worker';
import { define } from '../command';

export function register(program: Command): void {
  const command = program
    .command('worker')
    .description('take simulations and pruning candidates from a Redis queue; it runs the C++ that it is sent');
  define(command, WORKER_OPTIONS, async ({ onProgress, ...options }) => {
    const stage = `Taking jobs from ${addressOf(options.redis)}`;
    const done = await runWorker({ ...options, onJob: (done) => onProgress({ stage, done, total: 0 }) });
    return { json: { done }, text: `${done} jobs done` };
  });
}
