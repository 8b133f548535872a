// The files that a job leaves: which they are, whether they are still there, and their removal before it runs again.
import { open, readdir, readFile, rm } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { listOf } from '../../support/checks';
import { statOrNothing } from '../../support/file-hash';
import { writeAtomically } from '../../support/files';
import { filesBelow, isWithin } from '../../support/mirror';
import type { Build } from '../project/build';
import { DEADLOCK_PICTURE, outputFilesOf } from '../project/run';
import { isProfileFile } from '../trace/profile-files';
import { type NamedJob, WRITTEN_FILES } from './jobs';

/** Lists a job's files in a folder that the user has named, where others may lie beside them. */
const LIST_NAME = '.espalier-job.json';
const LIST_VERSION = 1;

/** By their paths from the output folder. */
export type FileSizes = [name: string, bytes: number][];

export class JobFiles {
  private readonly folder: string;
  private readonly traces: string[];
  /** Then all that is in it is the job's. */
  private readonly ownsFolder: boolean;

  /** The job's paths are absolute. `table` is the batch's, and `ownFolder` the one that it gives this job. */
  constructor(
    private readonly job: NamedJob,
    private readonly table: string,
    ownFolder: string,
  ) {
    const texts = (values: unknown[]): string[] => values.flat().filter((value) => typeof value === 'string');
    this.folder = resolve(job.outputDir);
    this.traces = texts(WRITTEN_FILES.map((option) => job[option]));
    const holdsInput = texts([job.graph, job.inputDir, job.files]).some((path) => isWithin(this.folder, resolve(path)));
    this.ownsFolder = this.folder === resolve(ownFolder) && !holdsInput;
  }

  /** What cannot be removed, the run cannot write either, and it then says why. */
  async removeEarlier(inputs: string[]): Promise<void> {
    const names = this.ownsFolder ? await filesBelow(this.folder) : await this.listed();
    const own = names.map((name) => join(this.folder, name)).filter((path) => isWithin(this.folder, path));
    for (const trace of this.traces) if (await isOurTrace(trace)) own.push(trace);
    const needed = inputs.map((path) => resolve(path));
    for (const path of own.filter((one) => !needed.includes(resolve(one)))) await rm(path).catch(() => undefined);
  }

  /** `written` is what the project's own code wrote. */
  async note(build: Build, written: string[]): Promise<FileSizes> {
    const { job, folder } = this;
    const beside = job.profile || job.profileCores ? await readdir(folder).catch(() => []) : [];
    const paths = [...outputFilesOf(build, folder), ...this.traces];
    const names = [...paths.map((path) => relative(folder, path)), ...written, ...beside.filter(isProfileFile)];
    const sizes = await this.sizesOf(names);
    if (!this.ownsFolder && sizes.length > 0) {
      const files = [...sizes.map(([name]) => name), DEADLOCK_PICTURE];
      const list = { version: LIST_VERSION, table: relative(folder, this.table), id: job.id, files };
      await writeAtomically(join(folder, LIST_NAME), JSON.stringify(list));
    }
    return sizes;
  }

  async areWhole(sizes: FileSizes): Promise<boolean> {
    return String(await this.sizesOf(sizes.map(([name]) => name))) === String(sizes);
  }

  private async sizesOf(names: string[]): Promise<FileSizes> {
    const found = await Promise.all(names.map((name) => statOrNothing(join(this.folder, name))));
    return names.flatMap((name, index): FileSizes => (found[index] ? [[name, found[index].size]] : []));
  }

  /** Another batch's files may be this one's inputs, so only this job's own list counts. */
  private async listed(): Promise<string[]> {
    try {
      const { version, table, id, files } = JSON.parse(await readFile(join(this.folder, LIST_NAME), 'utf8'));
      const isOwn = version === LIST_VERSION && table === relative(this.folder, this.table) && id === this.job.id;
      return isOwn ? [...listOf(files).map(String), LIST_NAME] : [];
    } catch {
      return [];
    }
  }
}

/** A mistaken option may name any file. Both of our formats start with a mark, and soon give our name. */
async function isOurTrace(path: string): Promise<boolean> {
  const file = (await statOrNothing(path))?.isFile() ? await open(path).catch(() => undefined) : undefined;
  const start = await file?.read({ buffer: Buffer.alloc(1 << 20) }).finally(() => file.close());
  return /^(\$|\xff{4}).*espalier/is.test(start?.buffer.toString('latin1') ?? '');
}
