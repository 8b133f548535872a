// The list of jobs: read and checked once, before any job runs, and then kept on disk.

import { randomUUID } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { EspalierError, fileError, throwIfAborted } from '../../support/errors';
import { readLines } from '../../support/files';
import { either, number, oneOrMore, path, text } from '../../support/kinds';
import { type OptionsOf, omit, option } from '../../support/options';
import { BUILD_OPTIONS, RUN_OPTIONS } from '../project/options';
import { hashOf } from '../toolchain/cache';

/** File systems allow a name 255 bytes. */
const LONGEST_FOLDER_NAME = 200;
const CHUNK_CHARACTERS = 1 << 15;

/** Options that name a file which a run writes outside its output folder. */
export const WRITTEN_FILES = ['trace', 'vcd'] as const;

export const JOB_OPTIONS = {
  id: option(
    either(
      text,
      number('a number', () => true),
    ),
    'unique within the batch',
    "the job's number, from 1",
  ),
  files: option(oneOrMore(path), "files and folders that the project's main opens itself, to send to a remote worker"),
  ...BUILD_OPTIONS,
  ...omit(RUN_OPTIONS, 'onOutput'),
};

/** One simulation of a batch: `simulate`'s options, as plain JSON. */
export type BatchJob = OptionsOf<typeof JOB_OPTIONS>;

export interface NamedJob extends BatchJob {
  id: string;
  outputDir: string;
}

/** A path to JSON lines, or the jobs themselves. */
export type JobSource = string | Iterable<BatchJob> | AsyncIterable<BatchJob>;

/** A copy, since the source may be a pipe or a generator, or may be edited while the batch runs. */
export class JobList {
  length = 0;

  private constructor(private readonly file: FileHandle) {}

  /** Gives each job an id and, unless it has one, a folder of its own in `outputs`. */
  static async read(
    source: JobSource,
    { outputs, home }: { outputs: string; home: string },
    signal: AbortSignal | undefined,
  ): Promise<JobList> {
    const path = join(tmpdir(), `espalier-jobs-${randomUUID()}`);
    const inScratch = (error: unknown): Promise<never> => Promise.reject(fileError(tmpdir(), error));
    const list = new JobList(await open(path, 'ax+', 0o600).catch(inScratch));
    try {
      await rm(path);
      const hashes: number[] = [];
      let lines = '';
      for await (const [value, place] of located(source)) {
        throwIfAborted(signal);
        const job = named(value, place, ++list.length, outputs);
        hashes.push(...claimsOf(job, home).map(({ key }) => shortHash(key)));
        lines += `[${JSON.stringify(place)},${JSON.stringify(job, onlyData(place))}]\n`;
        if (lines.length < CHUNK_CHARACTERS) continue;
        await list.file.appendFile(lines).catch(inScratch);
        lines = '';
      }
      await list.file.appendFile(lines).catch(inScratch);
      await list.refuseRepeats(hashes, home);
      return list;
    } catch (error) {
      await list.close();
      throw error;
    }
  }

  /** Each job with its index. Several loops may draw from one such generator. */
  async *entries(): AsyncGenerator<[index: number, job: NamedJob, place: string]> {
    const decoder = new TextDecoder();
    const chunk = Buffer.alloc(CHUNK_CHARACTERS);
    for (let [index, position, rest] = [0, 0, '']; index < this.length; ) {
      const { bytesRead } = await this.file.read(chunk, 0, chunk.length, position);
      position += bytesRead;
      const lines = (rest + decoder.decode(chunk.subarray(0, bytesRead), { stream: true })).split('\n');
      rest = lines.pop() ?? '';
      for (const [place, job] of lines.map((line) => JSON.parse(line))) yield [index++, job, place];
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }

  /** Only claims whose hash comes twice are held in memory, since a set of them all would grow with the list. */
  private async refuseRepeats(hashes: number[], home: string): Promise<void> {
    const repeated = new Set(
      Int32Array.from(hashes)
        .sort()
        .filter((hash, index, all) => hash === all[index - 1]),
    );
    if (repeated.size === 0) return;
    const seen = new Set<string>();
    for await (const [, job, place] of this.entries()) {
      for (const { key, what } of claimsOf(job, home).filter(({ key }) => repeated.has(shortHash(key)))) {
        if (seen.size === seen.add(key).size) throw invalid(place, `an earlier job ${what} too`);
      }
    }
  }
}

export async function* located(source: JobSource): AsyncGenerator<[job: unknown, place: string]> {
  let number = 0;
  if (typeof source !== 'string') {
    for await (const job of source) yield [job, `job ${++number}`];
    return;
  }
  for await (const line of readLines(source)) {
    const place = `${source}:${++number}`;
    // Files that were joined keep each one's byte-order mark, which `trim` takes off.
    const text = line.trim();
    if (text !== '') yield [parsed(text, place), place];
  }
}

function parsed(line: string, place: string): unknown {
  if (line.includes('\ufffd')) throw invalid(place, 'this line is not UTF-8; save the file as UTF-8');
  try {
    return JSON.parse(line);
  } catch (error) {
    throw invalid(place, `each line must be one JSON object: ${likelyCause(line) ?? (error as Error).message}`);
  }
}

function likelyCause(line: string): string | undefined {
  if (line.startsWith('[') || line === '{')
    return "this looks like one JSON document; jq -c '.[]' makes lines of a list";
  if (line.startsWith('version https://git-lfs')) return 'this is a Git LFS pointer; fetch it with git lfs pull';
  if (line.startsWith('ARROW1')) return 'this is an Arrow file';
  if (line.startsWith('<')) return 'this is a web page or XML';
  return /\\[^"\\/bfnrtu]/.test(line.replaceAll('\\\\', '')) ? 'write a path with / in place of \\' : undefined;
}

function named(value: unknown, place: string, number: number, outputs: string): NamedJob {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw invalid(place, 'a job must be a JSON object, one on each line');
  }
  const job = Object.fromEntries(Object.entries(value).filter(([, field]) => field !== null)) as BatchJob;
  const { id = number } = job;
  if (id === '' || (typeof id !== 'string' && typeof id !== 'number')) {
    throw invalid(place, 'id must be a name or a number');
  }
  if (typeof id === 'number' && !(Math.abs(id) <= Number.MAX_SAFE_INTEGER)) {
    throw invalid(place, 'this id has more digits than a number keeps; put it in quotes');
  }
  if (typeof (job.outputDir ?? '') !== 'string') throw invalid(place, 'outputDir must be a path');
  return { ...job, id: String(id), outputDir: job.outputDir ?? join(outputs, folderName(String(id))) };
}

/** A job is an object of values and lists of them. JSON would drop a function without a word. */
function onlyData(place: string): (name: string, value: unknown) => unknown {
  const isValue = (value: unknown): boolean => ['string', 'number', 'boolean', 'undefined'].includes(typeof value);
  return (name, value) => {
    if (name === '' || isValue(value) || (Array.isArray(value) && value.every(isValue))) return value;
    throw invalid(place, `${name} must be a text, a number, true, false, or a list of those`);
  };
}

/** Unique for each id, and safe as the name of a folder. */
export function folderName(id: string): string {
  const name = id.replace(/^\.|[^\p{L}\p{N}_.,=+-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '%$&'),
  );
  return Buffer.byteLength(name) > LONGEST_FOLDER_NAME ? `${[...name].slice(0, 40).join('')}~${hashOf(id)}` : name;
}

/** What no two jobs may share: a row, or a place that they write to. */
function claimsOf(job: NamedJob, home: string): { key: string; what: string }[] {
  const paths = [job.outputDir, ...WRITTEN_FILES.map((option) => job[option])].filter(
    (path) => typeof path === 'string',
  );
  const places = paths.map((path) => ({ key: resolve(home, path), what: `writes to ${path}` }));
  return [{ key: `id ${job.id}`, what: `has the id "${job.id}"` }, ...places];
}

/** FNV-1a, in the 31 bits that V8 keeps without an object. */
function shortHash(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash >> 1;
}

function invalid(place: string, cause: string): EspalierError {
  return new EspalierError('INVALID_INPUT', `${place}: ${cause}`);
}
