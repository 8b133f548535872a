import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { BATCH_OPTIONS, runBatch } from '../../simulator/batch/batch';
import type { BatchRow } from '../../simulator/batch/row';
import { define } from '../command';

const FAILURES_SHOWN = 10;

/** A batch keeps little, but V8 would let its garbage grow by tens of megabytes. Later releases lack the first flag. */
function keepHeapSmall(): void {
  if (Number.parseInt(process.versions.v8, 10) >= 13) return;
  const setFlags = (): void => setFlagsFromString('--semi-space-growth-factor=1 --heap-growing-percent=10');
  setFlags();
  // Each new worker's heap resets them.
  process.on('worker', (worker) => worker.once('online', setFlags));
}

export function register(program: Command): void {
  const command = program
    .command('batch')
    .description('run many simulations into one Arrow table; the same command resumes an interrupted batch')
    .argument('<JOBS.jsonl>', BATCH_OPTIONS.jobs.help);
  define(command, BATCH_OPTIONS, async (options, jobs: string) => {
    keepHeapSmall();
    const failures: string[] = [];
    const onRow = ({ id, failed, status, message = '' }: BatchRow): void => {
      if (failed && failures.length < FAILURES_SHOWN) failures.push(`job ${id}: ${status}: ${message.split('\n')[0]}`);
    };
    const summary = await runBatch({ ...options, jobs, onRow });
    const { done, failed, resumed, output } = summary;
    for (const failure of failures) console.error(failure);
    if (failed > failures.length) console.error(`the table says why ${failed - failures.length} further job(s) failed`);
    const text = `${done} done, ${failed} failed${resumed > 0 ? ` (${resumed} from the earlier run)` : ''}: ${output}`;
    return { json: summary, text, failed: failed > 0 };
  });
}
