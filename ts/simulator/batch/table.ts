// The batch's results as an Arrow file. docs/guides/batch.md describes the columns.
import {
  Bool,
  type DataType,
  Field,
  Float64,
  Int32,
  Int64,
  List,
  makeBuilder,
  RecordBatch,
  RecordBatchFileWriter,
  Schema,
  Struct,
  Table,
  tableFromIPC,
  Utf8,
} from 'apache-arrow';
import { EspalierError, throwIfAborted } from '../../support/errors';
import { readBytes, writeAtomically } from '../../support/files';
import type { BatchRow } from './row';

const FORMAT = 'espalier.batch.version';
const VERSION = 1;
const ROWS_PER_BATCH = 256;

function structOf(types: Record<string, DataType>): Struct {
  return new Struct(Object.entries(types).map(([name, type]) => new Field(name, type, true)));
}

const listOf = (types: Record<string, DataType>): List => new List(new Field('item', structOf(types), true));

const ROW = structOf({
  id: new Utf8(),
  status: new Utf8(),
  failed: new Bool(),
  cycles: new Int64(),
  throughputMBps: new Float64(),
  code: new Utf8(),
  message: new Utf8(),
  kernels: listOf({ name: new Utf8(), column: new Int32(), row: new Int32(), calls: new Int64(), cycles: new Int64() }),
  ports: listOf({ name: new Utf8(), direction: new Utf8(), bytes: new Int64(), throughputMBps: new Float64() }),
  outputDir: new Utf8(),
  printed: new Utf8(),
});

const SCHEMA = new Schema(ROW.children, new Map([[FORMAT, String(VERSION)]]));

function cellsOf({ cycles, kernels = [], ports = [], ...row }: BatchRow): object {
  return {
    ...row,
    cycles: cycles === undefined ? null : BigInt(cycles),
    kernels: kernels.map(({ name, tile, calls, cycles }) => ({
      name,
      ...tile,
      calls: BigInt(calls),
      cycles: BigInt(cycles),
    })),
    ports: ports.map((port) => ({ ...port, bytes: BigInt(port.bytes) })),
  };
}

/** Lets each batch go before the next is made, which the writer's own stream would not. */
class PullingWriter extends RecordBatchFileWriter {
  readonly chunks: Uint8Array[] = [];

  protected override _write(chunk: Uint8Array): this {
    if (!this._started) return this;
    this.chunks.push(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength));
    this._position += chunk.byteLength;
    return this;
  }
}

async function* encode(rows: AsyncIterable<BatchRow>, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  const writer = new PullingWriter();
  const builder = makeBuilder({ type: ROW, nullValues: [null, undefined] });
  const flush = (): Buffer => {
    writer.write(new RecordBatch(SCHEMA, builder.flush()));
    return Buffer.concat(writer.chunks.splice(0));
  };
  writer.reset(undefined, SCHEMA);
  for await (const row of rows) {
    throwIfAborted(signal);
    if (builder.length >= ROWS_PER_BATCH) yield flush();
    builder.append(cellsOf(row) as never);
  }
  yield flush();
  writer.finish();
  yield Buffer.concat(writer.chunks);
}

export function writeTable(path: string, rows: AsyncIterable<BatchRow>, signal?: AbortSignal): Promise<void> {
  return writeAtomically(path, encode(rows, signal));
}

export async function readTable(path: string): Promise<Table> {
  const bytes = await readBytes(path);
  let table = new Table();
  try {
    if (bytes.toString('latin1', 0, 6) === 'ARROW1' && bytes.toString('latin1', bytes.length - 6) === 'ARROW1')
      table = tableFromIPC(bytes);
  } catch {
    // The message below covers a damaged file too.
  }
  const version = table.schema.metadata.get(FORMAT);
  if (version === undefined) throw new EspalierError('INVALID_INPUT', `${path}: is not a whole table of batch results`);
  if (Number(version) > VERSION)
    throw new EspalierError('NEWER_FORMAT', `${path}: comes from a later release of Espalier`);
  return table;
}
