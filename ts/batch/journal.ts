// Finished jobs, a JSON line each, kept beside the table until it is written.
import { type FileHandle, mkdir, open, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { EspalierError, fileError } from '../support/errors';
import type { BatchRow } from './row';

const HEADER = { format: 'espalier-batch-journal', version: 1 };

export interface Finished {
  stamp: string;
  failed: boolean;
  offset: number;
  length: number;
}

export class Journal {
  readonly finished = new Map<string, Finished>();
  private size = 0;
  private writing: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  static async open(path: string): Promise<Journal> {
    let file: FileHandle | undefined;
    try {
      await mkdir(dirname(path), { recursive: true });
      file = await open(path, 'a+');
      const journal = new Journal(path, file);
      await journal.load();
      return journal;
    } catch (error) {
      await file?.close();
      throw fileError(path, error);
    }
  }

  async add(stamp: string, row: BatchRow): Promise<void> {
    const line = `${JSON.stringify({ stamp, row })}\n`;
    // One at a time, and none after a failure, so that a cut line can only be the last.
    this.writing = this.writing.then(() => this.file.appendFile(line));
    const [offset, length] = [this.size, Buffer.byteLength(line)];
    this.size += length;
    await this.writing.catch((error) => Promise.reject(fileError(this.path, error)));
    this.finished.set(row.id, { stamp, failed: row.failed, offset, length });
  }

  async rowOf(id: string): Promise<BatchRow> {
    const { offset, length } = this.finished.get(id) as Finished;
    const { buffer } = await this.file.read(Buffer.allocUnsafe(length), 0, length, offset);
    return JSON.parse(buffer.toString()).row;
  }

  async close({ remove }: { remove: boolean }): Promise<void> {
    await this.file.close();
    if (remove) await rm(this.path, { force: true });
  }

  /** Keeps the lines up to the first that a kill or a full disk has cut. */
  private async load(): Promise<void> {
    const { size } = await this.file.stat();
    for await (const line of this.file.readLines({ start: 0, autoClose: false })) {
      const length = Buffer.byteLength(line) + 1;
      const entry = this.size + length <= size ? parsed(line) : undefined;
      if (!entry) break;
      if (entry.row)
        this.finished.set(entry.row.id, { stamp: entry.stamp, failed: entry.row.failed, offset: this.size, length });
      else if (entry.version > HEADER.version)
        throw new EspalierError('NEWER_FORMAT', `${this.path}: comes from a later release of Espalier`);
      this.size += length;
    }
    await this.file.truncate(this.size);
    if (this.size > 0) return;
    const header = `${JSON.stringify(HEADER)}\n`;
    await this.file.appendFile(header);
    this.size = header.length;
  }
}

function parsed(line: string): { version: number; stamp: string; row?: BatchRow } | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
