import type { Table } from 'apache-arrow';
import { toEspalierError } from '../../support/errors';
import { path, read } from '../../support/kinds';
import { withOptions } from '../../support/options';
import { BATCH_OPTIONS, type BatchOptions, type BatchSummary, runBatch } from './batch';

export type { BatchOptions, BatchSummary } from './batch';
export type { BatchJob } from './jobs';
export type { BatchRow } from './row';
export { expandSweep, type Sweep } from './sweep';

/** Runs many simulations, and writes a row for each to one Arrow file. An interrupted batch goes on where it was. */
export function batch(options: BatchOptions): Promise<BatchSummary> {
  const running = withOptions(BATCH_OPTIONS, options, (kept) => runBatch(kept, options.output));
  return running.catch((error) => Promise.reject(toEspalierError(error)));
}

export async function readBatch(file: string): Promise<Table> {
  return (require('./table') as typeof import('./table')).readTable(read('the table', path, file));
}
