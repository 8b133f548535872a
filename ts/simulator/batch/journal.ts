// Finished jobs, a JSON line each, kept beside the table until it is written.
import { type FileHandle, mkdir, open, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { EspalierError, fileError } from '../../support/errors';
import { callNative } from '../../support/native';
import type { FileSizes } from './job-files';
import type { BatchRow } from './row';

const HEADER = { format: 'espalier-batch-journal', version: 1 };
const WINDOW_BYTES = 1 << 16;

/** One line. */
export interface Finished {
  /** Changes with the job, its sources and its known inputs. It is empty where the job should run again anyway. */
  stamp: string;
  row: BatchRow;
  /** What the project's own code asked for, and a hash of that. */
  reads?: { asked: string[]; content: string };
  outputs?: FileSizes;
}

interface Earlier {
  stamp: string;
  offset: number;
  length: number;
}

export class Journal {
  /** By id: what an earlier run has finished. */
  private readonly earlier = new Map<string, Earlier>();
  /** By the job's index: where its line is. These are all that a job costs in memory. */
  private readonly offsets: Float64Array;
  private readonly lengths: Uint32Array;
  private size = 0;
  private hasRows = false;
  private writing: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    jobs: number,
  ) {
    this.offsets = new Float64Array(jobs);
    this.lengths = new Uint32Array(jobs);
  }

  static async open(path: string, jobs: number): Promise<Journal> {
    let file: FileHandle | undefined;
    try {
      await mkdir(dirname(path), { recursive: true });
      file = await open(path, 'a+');
      const { fd } = file;
      // The batch that held the lock may have removed the file before it let go.
      const isLocked = callNative((native) => native.tryLockFile(fd));
      if (!isLocked || (await file.stat()).ino !== (await stat(path).catch(() => undefined))?.ino) {
        throw new EspalierError('INVALID_ARGUMENT', `${path}: another batch is writing the same table`);
      }
      const journal = new Journal(path, file, jobs);
      await journal.load();
      return journal;
    } catch (error) {
      await file?.close();
      throw fileError(path, error);
    }
  }

  /** Takes an earlier run's row for this job, if there is one with the same stamp. A later `add` replaces it. */
  async resume(index: number, id: string, stamp: string): Promise<Finished | undefined> {
    const found = this.earlier.get(id);
    this.earlier.delete(id);
    if (found?.stamp !== stamp) return undefined;
    [this.offsets[index], this.lengths[index]] = [found.offset, found.length];
    const { buffer } = await this.file.read(Buffer.alloc(found.length), 0, found.length, found.offset);
    return JSON.parse(buffer.toString());
  }

  async add(index: number, finished: Finished): Promise<void> {
    const line = `${JSON.stringify(finished)}\n`;
    // One at a time, and none after a failure, so that a cut line can only be the last.
    this.writing = this.writing.then(() => this.file.appendFile(line));
    const length = Buffer.byteLength(line);
    [this.offsets[index], this.lengths[index]] = [this.size, length];
    this.size += length;
    await this.writing.catch((error) => Promise.reject(fileError(this.path, error)));
    this.hasRows = true;
  }

  /** In the order of the jobs, which is nearly that of the file. */
  async *rows(): AsyncGenerator<BatchRow> {
    let [window, start, end] = [Buffer.alloc(WINDOW_BYTES), 0, 0];
    for (const [index, offset] of this.offsets.entries()) {
      const length = this.lengths[index] as number;
      if (offset < start || offset + length > end) {
        if (length > window.length) window = Buffer.alloc(length);
        start = offset;
        end = start + (await this.file.read(window, 0, window.length, start)).bytesRead;
      }
      yield JSON.parse(window.toString('utf8', offset - start, offset - start + length)).row;
    }
  }

  /** The file stays only if it can spare the next run some work. */
  async close({ isNeeded }: { isNeeded: boolean }): Promise<void> {
    if (!isNeeded || !this.hasRows) await rm(this.path, { force: true });
    await this.file.close();
  }

  /** Keeps the lines up to the first that a kill or a full disk has cut. */
  private async load(): Promise<void> {
    const { size } = await this.file.stat();
    const header = `${JSON.stringify(HEADER)}\n`;
    for await (const line of this.file.readLines({ start: 0, autoClose: false })) {
      const length = Buffer.byteLength(line) + 1;
      const entry = this.size + length <= size ? parsed(line) : undefined;
      // A crash of the machine may leave zeros in place of what was written.
      if (this.size === 0 && !header.startsWith(line.replace(/\0.*/s, ''))) this.checkHeader(entry);
      if (!entry || (this.size > 0 && !isWhole(entry.row))) break;
      if (entry.row) {
        this.earlier.set(entry.row.id, { stamp: entry.stamp, offset: this.size, length });
        this.hasRows = true;
      }
      this.size += length;
    }
    await this.file.truncate(this.size);
    if (this.size > 0) return;
    await this.file.appendFile(header);
    this.size = header.length;
  }

  private checkHeader(entry: Entry | undefined): void {
    if (entry?.format !== HEADER.format) {
      throw new EspalierError('INVALID_INPUT', `${this.path}: is in the way, and is not the journal of a batch`);
    }
    if (entry.version > HEADER.version) {
      throw new EspalierError('NEWER_FORMAT', `${this.path}: comes from a later release of Espalier`);
    }
  }
}

type Entry = typeof HEADER & { stamp: string; row?: BatchRow };

function parsed(line: string): Entry | undefined {
  try {
    return JSON.parse(line) ?? undefined;
  } catch {
    return undefined;
  }
}

function isWhole(row: BatchRow | undefined): boolean {
  return [row?.id, row?.status, row?.outputDir].every((field) => typeof field === 'string');
}
