import { join } from 'node:path';
import type { BuildOptions, RunOptions } from '../adf/options';
import { EspalierError } from '../support/errors';
import { readLines } from '../support/files';

/** One simulation of a batch: `simulate`'s options, as plain JSON. */
export interface BatchJob extends BuildOptions, Omit<RunOptions, 'onOutput'> {
  /** Unique within the batch. Defaults to the job's number, from 1. */
  id?: string | number;
  /** Files and folders that the project's `main` opens itself, which a remote worker then gets too. */
  files?: string[];
}

export interface NamedJob extends BatchJob {
  id: string;
  outputDir: string;
}

/** A path to JSON lines, or the jobs themselves. */
export type JobSource = string | Iterable<BatchJob>;

async function* located(source: JobSource): AsyncGenerator<[job: unknown, place: string]> {
  let number = 0;
  if (typeof source !== 'string') {
    for (const job of source) yield [job, `job ${++number}`];
    return;
  }
  for await (const line of readLines(source)) {
    const place = `${source}:${++number}`;
    if (line.trim() === '') continue;
    try {
      yield [JSON.parse(line), place];
    } catch (error) {
      throw new EspalierError(
        'INVALID_INPUT',
        `${place}: each line must be one JSON object: ${(error as Error).message}`,
      );
    }
  }
}

/** Unique for each id, and safe as the name of a folder. */
function folderName(id: string): string {
  return id.replace(/^\.|[^\p{L}\p{N}_.,=+-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '%$&'),
  );
}

/** Gives each job an id and, unless it has one, a folder of its own in `outputs`. */
export async function* readJobs(source: JobSource, outputs: string): AsyncGenerator<[job: NamedJob, place: string]> {
  let number = 0;
  for await (const [value, place] of located(source)) {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) {
      throw new EspalierError('INVALID_INPUT', `${place}: a job must be a JSON object, one on each line`);
    }
    number++;
    const job = Object.fromEntries(Object.entries(value).filter(([, field]) => field !== null)) as BatchJob;
    const { id = number } = job;
    if (id === '' || (typeof id !== 'string' && typeof id !== 'number')) {
      throw new EspalierError('INVALID_INPUT', `${place}: id must be a name or a number`);
    }
    yield [{ ...job, id: String(id), outputDir: job.outputDir ?? join(outputs, folderName(String(id))) }, place];
  }
}
