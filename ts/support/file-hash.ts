// The content of files as hashes. A file is read again only if the system says that it was touched.
import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { open, stat } from 'node:fs/promises';

/** However many files there are, so few are open at once. */
const OPEN_FILES = 8;
const CHUNK_BYTES = 1 << 18;
const REMEMBERED_FILES = 20_000;
/** A file system's clock may tick this slowly, and a second edit within one tick leaves the times as they were. */
const TICK_MILLISECONDS = 2000;

/** A hash, and the state of the file at which it held. */
export type KnownHash = [path: string, state: string, hash: string];

const known = new Map<string, KnownHash>();

export function hashOf(value: unknown): string {
  const content = value instanceof Uint8Array ? value : JSON.stringify(value);
  return createHash('sha256').update(content).digest('hex').slice(0, 32);
}

/** No program can set the change time back, as it can the modification time. */
export function stateOf({ dev, ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

export function statOrNothing(path: string): Promise<Stats | undefined> {
  return stat(path).catch(() => undefined);
}

/** Null unless there is an ordinary file. One that cannot be read rejects, so that it never passes for a missing one. */
export async function hashFile(path: string): Promise<string | null> {
  const found = await statOrNothing(path);
  if (!found?.isFile()) return null;
  const [, state, remembered] = known.get(path) ?? [];
  if (remembered && state === stateOf(found)) return remembered;
  const isSettled = Date.now() - found.ctimeMs > TICK_MILLISECONDS;
  const hash = await inTurn(() => readHash(path, found.size));
  if (isSettled) rememberHashes([[path, stateOf(found), hash]]);
  return hash;
}

/** What another process may take over with `rememberHashes`. */
export function knownHashes(paths: string[]): KnownHash[] {
  return paths.map((path) => known.get(path)).filter((entry) => entry !== undefined);
}

export function rememberHashes(hashes: KnownHash[]): void {
  if (known.size >= REMEMBERED_FILES) known.clear();
  for (const entry of hashes) known.set(entry[0], entry);
}

/** Whether any of the files was saved or removed since that time. */
export async function changedSince(time: number, paths: string[]): Promise<boolean> {
  const found = await Promise.all(paths.map(statOrNothing));
  // A time in the future comes from a server's clock, and says nothing.
  return found.some((file) => !file || (file.ctimeMs > time + 1 && file.ctimeMs <= Date.now() + 1));
}

async function readHash(path: string, size: number): Promise<string> {
  const file = await open(path);
  try {
    const hash = createHash('sha256');
    const chunk = Buffer.allocUnsafe(Math.min(size + 1, CHUNK_BYTES));
    for (let length = chunk.length; length === chunk.length; ) {
      length = (await file.read(chunk, 0, chunk.length)).bytesRead;
      hash.update(chunk.subarray(0, length));
    }
    return hash.digest('hex').slice(0, 32);
  } finally {
    await file.close();
  }
}

const lanes: Promise<unknown>[] = [];
let turns = 0;

/** Runs work that holds a file open, a few at a time in the whole process. */
export function inTurn<T>(work: () => Promise<T>): Promise<T> {
  const lane = turns++ % OPEN_FILES;
  const result = (lanes[lane] ?? Promise.resolve()).then(work);
  const nothing = (): void => {};
  lanes[lane] = result.then(nothing, nothing);
  return result;
}
