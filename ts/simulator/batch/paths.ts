// The paths among a job's options, and the files that it reads.
import { isAbsolute } from 'node:path';
import { listOf } from '../../support/checks';
import { hashFile, hashOf } from '../../support/file-hash';
import { path } from '../../support/kinds';
import { layoutOf } from '../../support/mirror';
import type { Build } from '../project/build';
import { inputFilesOf } from '../project/run';
import { JOB_OPTIONS, type NamedJob } from './jobs';

const PATH_OPTIONS = Object.entries(JOB_OPTIONS).flatMap(([name, { kind }]) =>
  kind.expected.startsWith(path.expected) ? [name] : [],
);

/** A value of the wrong type stays, for the check that names it. */
export function withPaths<T extends object>(options: T, change: (path: string, option: string) => string): T {
  const changed = { ...options } as Record<string, unknown>;
  for (const name of PATH_OPTIONS) {
    const one = (value: unknown): unknown => (path.accepts(value) ? change(value, name) : value);
    const value = changed[name];
    if (value !== undefined) changed[name] = Array.isArray(value) ? value.map(one) : one(value);
  }
  return changed as T;
}

/** Not joined, since `..` after a link does not lead back. */
export function from(folder: string, path: string): string {
  return isAbsolute(path) ? path : `${folder.replace(/\/$/, '')}/${path}`;
}

/** The files and folders that a run is known to read, apart from its sources. */
export function inputsOf(job: NamedJob, build: Build, home: string): string[] {
  return [...inputFilesOf(build, job.inputDir ?? home), ...listOf(job.files)];
}

/** Where the job's code finds what it asks for by these names. */
export function placesOf(asked: string[], { inputDir }: NamedJob, home: string): string[] {
  const own = asked.filter((name) => inputDir !== undefined && !name.startsWith('..'));
  return [...own.map((name) => from(inputDir ?? home, name)), ...asked.map((name) => from(home, name))];
}

/** Of files, and of all that is in folders. The run itself reports what is missing or cannot be read. */
export async function contentOf(paths: string[]): Promise<string> {
  const ofFolder = async (folder: string): Promise<unknown> => {
    const layout = await layoutOf({ paths: [folder] });
    return [layout, await Promise.all(layout.files.map(hashFile))];
  };
  const ofPath = async (path: string): Promise<unknown> => (await hashFile(path)) ?? ofFolder(path);
  return hashOf(await Promise.all(paths.map((path) => ofPath(path).catch(() => null))));
}
