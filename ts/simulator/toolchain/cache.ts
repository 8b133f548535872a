// The build cache. An entry is a folder that never changes, named by a hash of the step and of every file it read.
// Entries appear by rename, so any number of processes may share the cache.
import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileError, throwIfAborted, toEspalierError } from '../../support/errors';
import { changedSince, hashOf, type KnownHash, knownHashes, rememberHashes } from '../../support/file-hash';
import { callNative } from '../../support/native';
import { filesRead, type Input, stateOfInputs } from './inputs';

export { hashFile, hashOf } from '../../support/file-hash';

const LAYOUT = 'build-v1';
const DEFAULT_LIMIT_MEGABYTES = 2048;
/** Another process may be about to load an entry that it used this recently. */
const IN_USE_MILLISECONDS = 10 * 60_000;
const TRIM_INTERVAL_MILLISECONDS = 60_000;
/** A process that holds a step for longer may be suspended. */
const LONGEST_WAIT_MILLISECONDS = 60_000;
const LOCK_POLL_MILLISECONDS = 50;

/** What a step leaves beside its files. */
export interface Made<T> {
  value: T;
  /** The files that it read, and the searches that it made. */
  inputs?: Input[];
}

/** What a step depended on when it last ran. */
interface Index {
  inputs: Input[];
  hashes: KnownHash[];
}

export interface Entry<T> extends Required<Made<T>> {
  key: string;
  folder: string;
}

export function cacheFolder(): string {
  const { ESPALIER_CACHE_DIR, XDG_CACHE_HOME } = process.env;
  return resolve(ESPALIER_CACHE_DIR || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'espalier'), LAYOUT);
}

const underWay = new Map<string, Promise<Entry<unknown>>>();

/** Gives the entry of `step` for the present content of its inputs. `make` fills a folder where there is none. */
export async function cached<T>(
  step: unknown,
  signal: AbortSignal | undefined,
  make: (folder: string) => Promise<Made<T>>,
): Promise<Entry<T>> {
  const root = cacheFolder();
  const stepKey = hashOf(step);
  const index = join(root, `${stepKey}.index`);
  for (;;) {
    const found = await lookUp<T>(root, stepKey, index);
    if (found) return found;
    const other = underWay.get(index);
    if (!other) break;
    // The other caller may be aborted, or may have read older files, so its outcome is looked up again.
    await untilSettled(other, signal);
    throwIfAborted(signal);
  }
  const making = alone(
    `${index}.lock`,
    signal,
    async (hasWaited) => (hasWaited && (await lookUp<T>(root, stepKey, index))) || create(root, stepKey, index, make),
  ).finally(() => underWay.delete(index));
  underWay.set(index, making);
  return making;
}

/** Spares processes that start together, such as those of a test suite, from each precompiling the same header. */
async function alone<T>(
  lock: string,
  signal: AbortSignal | undefined,
  work: (hasWaited: boolean) => Promise<T>,
): Promise<T> {
  await mkdir(dirname(lock), { recursive: true }).catch(() => undefined);
  // It only saves time, so the work goes on without it.
  const file = await open(lock, 'w').catch(() => undefined);
  try {
    let waited = 0;
    while (file && waited < LONGEST_WAIT_MILLISECONDS && !callNative((native) => native.tryLockFile(file.fd))) {
      throwIfAborted(signal);
      waited += await setTimeout(LOCK_POLL_MILLISECONDS, LOCK_POLL_MILLISECONDS);
    }
    return await work(waited > 0).finally(() => rm(lock, { force: true }).catch(() => undefined));
  } finally {
    await file?.close();
  }
}

function untilSettled(promise: Promise<unknown>, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((done) => {
    const finish = (): void => {
      signal?.removeEventListener('abort', finish);
      done();
    };
    if (signal?.aborted) done();
    signal?.addEventListener('abort', finish);
    promise.then(finish, finish);
  });
}

async function entryKey(stepKey: string, inputs: Input[]): Promise<string> {
  return hashOf([stepKey, inputs, await stateOfInputs(inputs)]);
}

async function lookUp<T>(root: string, stepKey: string, index: string): Promise<Entry<T> | undefined> {
  try {
    const { inputs, hashes }: Index = JSON.parse(await readFile(index, 'utf8'));
    rememberHashes(hashes);
    const key = await entryKey(stepKey, inputs);
    const folder = join(root, key);
    const { value, files } = JSON.parse(await readFile(join(folder, 'entry.json'), 'utf8'));
    const whole = async ([name, bytes]: [string, number]): Promise<boolean> =>
      (await stat(join(folder, name)).catch(() => undefined))?.size === bytes;
    if (!(await Promise.all(files.map(whole))).every(Boolean)) {
      await remove(root, key);
      return undefined;
    }
    const now = new Date();
    await Promise.allSettled([utimes(folder, now, now), utimes(index, now, now)]);
    return { key, folder, inputs, value };
  } catch {
    return undefined;
  }
}

async function create<T>(
  root: string,
  stepKey: string,
  index: string,
  make: (folder: string) => Promise<Made<T>>,
): Promise<Entry<T>> {
  const staged = join(root, `partial-${randomUUID()}`);
  await mkdir(staged, { recursive: true }).catch((error) => {
    const { code, message } = fileError(root, error);
    throw toEspalierError({ code, message: `${message} (the build cache: set ESPALIER_CACHE_DIR to move it)` });
  });
  try {
    const started = Date.now();
    const { value, inputs = [] } = await make(staged);
    const contentKey = await entryKey(stepKey, inputs).catch(() => undefined);
    // A file that was saved during the step may not be what the compiler saw. No look-up finds such an entry.
    const key = contentKey && !(await changedSince(started, filesRead(inputs))) ? contentKey : hashOf(staged);
    const files = await sizesIn(staged);
    await writeFile(join(staged, 'entry.json'), JSON.stringify({ value, files }));
    const folder = join(root, key);
    // Where another process was first, its entry is as good as this one.
    await rename(staged, folder).catch(async (error) => {
      if (await lookUp(root, stepKey, index)) return;
      if (!(await stat(join(folder, 'entry.json')).catch(() => undefined))?.size) await remove(root, key);
      await rename(staged, folder).catch(() => stat(folder).catch(() => Promise.reject(error)));
    });
    await writeFile(`${staged}.index`, JSON.stringify({ inputs, hashes: knownHashes(filesRead(inputs)) }));
    await rename(`${staged}.index`, index);
    await trim(root).catch(() => undefined);
    return { key, folder, inputs, value };
  } catch (error) {
    throw toEspalierError(error);
  } finally {
    await rm(staged, { recursive: true, force: true });
  }
}

/** Tells the cache that the entries with these files are still in use. False if one has gone. */
export async function keepCached(paths: string[]): Promise<boolean> {
  const now = new Date();
  const touched = await Promise.allSettled(paths.map((path) => utimes(dirname(path), now, now)));
  return touched.every(({ status }) => status === 'fulfilled');
}

async function sizesIn(folder: string): Promise<[string, number][]> {
  const size = async (name: string): Promise<[string, number]> => [name, (await stat(join(folder, name))).size];
  return Promise.all((await readdir(folder)).map(size));
}

/** No other process ever sees half of an entry. */
async function remove(root: string, name: string): Promise<void> {
  const doomed = join(root, `partial-${randomUUID()}`);
  await rename(join(root, name), doomed).catch(() => undefined);
  await rm(doomed, { recursive: true, force: true });
}

/** Removes what has been unused for longest, until the cache is within its limit. */
async function trim(root: string): Promise<void> {
  const stamp = join(root, 'trimmed');
  const last = await stat(stamp).catch(() => undefined);
  if (last && Math.abs(Date.now() - last.mtimeMs) < TRIM_INTERVAL_MILLISECONDS) return;
  await writeFile(stamp, '');
  const items: { name: string; used: number; bytes: number }[] = [];
  for (const name of await readdir(root)) {
    const item = await stat(join(root, name)).catch(() => undefined);
    const files = item?.isDirectory() ? await sizesIn(join(root, name)).catch(() => []) : [];
    if (item) items.push({ name, used: item.mtimeMs, bytes: files.reduce((sum, [, bytes]) => sum + bytes, item.size) });
  }
  const limit = (Number(process.env.ESPALIER_CACHE_LIMIT_MB) || DEFAULT_LIMIT_MEGABYTES) * 2 ** 20;
  let total = 0;
  for (const { name, used, bytes } of items.sort((first, second) => second.used - first.used)) {
    total += bytes;
    const unwanted = total > limit || name.startsWith('partial-');
    if (unwanted && Date.now() - used > IN_USE_MILLISECONDS) await remove(root, name);
  }
}
