import type { Table } from 'apache-arrow';
import { withCore } from '../../support/budget';
import { runNative } from '../../support/native';
import { readKnownOptions } from '../../support/options';
import { LONG_WORK, type LongWork } from '../../support/progress';
import { at } from './description';
import { profileRows } from './profile';
import { describeTrace, traceAt } from './source';

const arrow = (): typeof import('apache-arrow') => require('apache-arrow');

/**
 * Reads a trace into memory, in order of time. docs/reference/traces.md describes the columns.
 * `path` is an Arrow trace, a VCD that Espalier wrote, or a run summary.
 */
export async function readTrace(path: string, options?: LongWork): Promise<Table> {
  const work = readKnownOptions(LONG_WORK, options);
  const trace = await traceAt(path, work);
  const bytes = await withCore({ signal: work.signal }, () =>
    runNative(work, (native, job) => native.sortedTrace(trace, job)),
  );
  // Unlike `tableFromIPC`, this lets the event loop turn between batches.
  const batches = [];
  for (const batch of arrow().RecordBatchReader.from(bytes)) {
    if (batch.numRows > 0) batches.push(batch);
    await new Promise(setImmediate);
  }
  return new (arrow().Table)(batches);
}

/** Gives a row for each function on each core. `path` is as for `readTrace`. */
export async function readProfile(path: string, options?: LongWork): Promise<Table> {
  const work = readKnownOptions(LONG_WORK, options);
  const description = await describeTrace(await traceAt(path, work), work);
  const rows = profileRows(description);
  const { Float64, Int16, Table, Utf8, vectorFromArray } = arrow();
  const numbers = (name: 'calls' | 'total' | 'min' | 'average' | 'max' | 'stalled') =>
    vectorFromArray(
      rows.map((row) => row[name]),
      new Float64(),
    );
  const kernels = rows.map(({ node }) => (node === null ? null : at(description.design.nodes, node).name));
  return new Table({
    column: vectorFromArray(
      rows.map((row) => row.tile.column),
      new Int16(),
    ),
    row: vectorFromArray(
      rows.map((row) => row.tile.row),
      new Int16(),
    ),
    function: vectorFromArray(
      rows.map((row) => row.function),
      new Utf8(),
    ),
    kernel: vectorFromArray(kernels, new Utf8()),
    calls: numbers('calls'),
    total: numbers('total'),
    min: numbers('min'),
    average: numbers('average'),
    max: numbers('max'),
    stalled: numbers('stalled'),
  });
}
