import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import {
  type BatchOptions,
  DEFAULT_MEMORY_MEGABYTES,
  DEFAULT_TIMEOUT_SECONDS,
  runBatch,
} from '../../simulator/batch/batch';
import type { BatchRow } from '../../simulator/batch/row';
import { execute } from '../../support/execute';
import { positiveInteger, positiveNumber } from '../arguments';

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
  program
    .command('batch')
    .description('run many simulations into one Arrow table; the same command resumes an interrupted batch')
    .argument('<JOBS.jsonl>', "a job on each line: {id, graph, inputDir, ...}, with sim's options in camel case")
    .requiredOption('-o, --output <F.arrow>', 'the table, with a row for each job')
    .option('--workers <N>', 'jobs at a time (default: one for each core)', positiveInteger)
    .option('--redis <URL>', 'send the jobs to "espalier worker" processes through this Redis')
    .option('--timeout <SECONDS>', 'for jobs that set none', positiveNumber, DEFAULT_TIMEOUT_SECONDS)
    .option('--memory-limit <MB>', 'for jobs that set none', positiveInteger, DEFAULT_MEMORY_MEGABYTES)
    .action((jobs: string, { json, ...options }: Omit<BatchOptions, 'jobs'> & { json?: boolean }) =>
      execute({ json }, async (work) => {
        keepHeapSmall();
        const failures: string[] = [];
        const onRow = ({ id, failed, status, message = '' }: BatchRow): void => {
          if (failed && failures.length < FAILURES_SHOWN)
            failures.push(`job ${id}: ${status}: ${message.split('\n')[0]}`);
        };
        const summary = await runBatch({ ...options, ...work, jobs, onRow });
        const { done, failed, resumed, output } = summary;
        for (const failure of failures) console.error(failure);
        if (failed > failures.length)
          console.error(`the table says why ${failed - failures.length} further job(s) failed`);
        const text = `${done} done, ${failed} failed${resumed > 0 ? ` (${resumed} from the earlier run)` : ''}: ${output}`;
        return { json: summary, text, failed: failed > 0 };
      }),
    );
}
