// Files travel through Redis by the hash of their content, outside the jobs.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, mkdtemp, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileError } from '../support/errors';
import { exists, writeAtomically } from '../support/files';
import { below, type Layout, layOut, layoutOf, type Selection } from '../support/mirror';
import { LostError, redisFault } from './faults';

const CHUNK_BYTES = 4 << 20;
const KEPT_SECONDS = 3 * 24 * 3600;
/** For what is fetched once, as soon as its job is answered. */
const BRIEF_SECONDS = 3600;
const REMEMBERED_FILES = 4096;

interface Manifest extends Omit<Layout, 'files'> {
  /** Each file's path, with the hashes of its chunks. */
  files: [path: string, chunks: string[]][];
}

/** The part of ioredis that is needed here. The package is optional, so no public type may name it. */
interface Store {
  expire(key: string, seconds: number): Promise<number>;
  set(key: string, value: Buffer, mode: 'EX', seconds: number): Promise<unknown>;
  getBuffer(key: string): Promise<Buffer | null>;
}

const BRIEF_MARK = 'brief:';

const hashOf = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex');
const keyOf = (name: string): string => `espalier:content:${name}`;

export class FileStore {
  private readonly uploaded = new Map<string, Promise<string[]>>();
  private readonly lastUses = new Map<string, number>();

  constructor(private readonly redis: Store) {}

  /** Stores files and whole folders, and gives the name by which the other side gets them. */
  async put(selection: Selection, { isBrief = false } = {}): Promise<string> {
    const { files, ...rest } = await layoutOf(selection);
    const manifest: Manifest = { ...rest, files: [] };
    for (const file of files) {
      const path = (selection.base ?? '') + file;
      const chunks = stat(path).then((status) => this.upload(path, `${status.size} ${status.ctimeMs}`, isBrief));
      manifest.files.push([file, await chunks.catch((error) => Promise.reject(fileError(path, error)))]);
    }
    return this.putChunk(Buffer.from(JSON.stringify(manifest)), isBrief);
  }

  /** Redis may no longer have what was stored, so the next `put` asks for each file again. */
  forgetUploads(): void {
    this.uploaded.clear();
  }

  /** Writes what `put` stored below `folder`. A sender takes no links, which could lead a later file elsewhere. */
  async copyOut(name: string, folder: string, { withLinks = false } = {}): Promise<void> {
    const manifest: Manifest = JSON.parse((await this.getChunk(name)).toString());
    if (withLinks) await layOut(folder, manifest);
    for (const [path, chunks] of manifest.files) await writeAtomically(below(folder, path), this.read(chunks));
  }

  /** As `copyOut`, once for all jobs: gives the folder in `cache` below which the files are. */
  async checkOut(name: string, cache: string): Promise<string> {
    const folder = join(cache, hashOf(Buffer.from(name)).slice(0, 24));
    this.lastUses.set(folder, Date.now());
    if (await exists(folder)) return folder;
    await this.removeUnused();
    await mkdir(dirname(folder), { recursive: true });
    const staged = await mkdtemp(`${folder}-`);
    try {
      await this.copyOut(name, staged, { withLinks: true });
      await rename(staged, folder);
    } catch (error) {
      await rm(staged, { recursive: true, force: true });
      if (!(await exists(folder))) throw error;
    }
    return folder;
  }

  /** A worker may run for months. */
  private async removeUnused(): Promise<void> {
    for (const [folder, used] of this.lastUses) {
      if (Date.now() - used < BRIEF_SECONDS * 1000) continue;
      this.lastUses.delete(folder);
      // Renamed first, so that a job which wants it again never finds half of it.
      const doomed = `${folder}-${used}`;
      await rename(folder, doomed).catch(() => undefined);
      await rm(doomed, { recursive: true, force: true });
    }
  }

  private upload(path: string, state: string, isBrief: boolean): Promise<string[]> {
    const send = async (): Promise<string[]> => {
      const chunks: string[] = [];
      for await (const chunk of createReadStream(path, { highWaterMark: CHUNK_BYTES }))
        chunks.push(await this.putChunk(chunk, isBrief));
      return chunks;
    };
    if (isBrief) return send();
    // With the day in the key, a file that is still in use is renewed before Redis drops it.
    const key = `${new Date().toDateString()} ${state} ${path}`;
    const chunks = this.uploaded.get(key) ?? send();
    if (this.uploaded.size >= REMEMBERED_FILES) this.uploaded.clear();
    this.uploaded.set(key, chunks);
    return chunks;
  }

  private async putChunk(bytes: Buffer, isBrief: boolean): Promise<string> {
    const [name, seconds] = isBrief ? [BRIEF_MARK + hashOf(bytes), BRIEF_SECONDS] : [hashOf(bytes), KEPT_SECONDS];
    try {
      const isThere = await this.redis.expire(keyOf(name), seconds);
      if (!isThere) await this.redis.set(keyOf(name), bytes, 'EX', seconds);
    } catch (error) {
      throw redisFault(error);
    }
    return name;
  }

  private async getChunk(name: string): Promise<Buffer> {
    const bytes = await this.redis.getBuffer(keyOf(name)).catch((error) => Promise.reject(redisFault(error)));
    if (bytes && name.endsWith(hashOf(bytes))) return bytes;
    throw new LostError();
  }

  private async *read(chunks: string[]): AsyncGenerator<Buffer> {
    for (const name of chunks) yield await this.getChunk(name);
  }
}
