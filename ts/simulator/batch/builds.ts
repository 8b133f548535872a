import { readdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { listOf } from '../../support/checks';
import { declaredIn, readOptions } from '../../support/options';
import { type Build, build } from '../project/build';
import { BUILD_OPTIONS } from '../project/options';
import { hashOf } from '../toolchain/cache';
import { checkTraceOptions } from '../trace/options';
import { JOB_OPTIONS, type NamedJob } from './jobs';

const REMEMBERED_BUILDS = 64;
/** The cache may drop what has not been looked up for ten minutes. */
const REMEMBERED_MILLISECONDS = 60_000;

/** Spares each job the look-up of all its sources in the cache. */
export class Builds {
  private readonly known = new Map<string, { since: number; build: Promise<Build> }>();

  constructor(private readonly signal: AbortSignal) {}

  of(job: NamedJob, home?: string): Promise<Build> {
    const given = declaredIn(BUILD_OPTIONS, readOptions(JOB_OPTIONS, job));
    checkTraceOptions(job);
    const options = { ...given, home, variableNames: listOf(job.host).length > 0 };
    const key = JSON.stringify(options);
    const found = this.known.get(key);
    if (found && Date.now() - found.since < REMEMBERED_MILLISECONDS) return found.build;
    if (this.known.size >= REMEMBERED_BUILDS) this.known.clear();
    const started = build({ ...options, signal: this.signal });
    this.known.set(key, { since: Date.now(), build: started });
    return started;
  }
}

/** The files that a run reads, as far as we can know them. */
export function inputsOf(job: NamedJob, { ports }: Build): string[] {
  const data = ports.flatMap(({ direction, file }) =>
    direction === 'in' && file ? [resolve(job.inputDir ?? '.', file)] : [],
  );
  return [...data, ...[job.files, job.system, job.pl, job.host].flatMap(listOf).map((path) => resolve(path))];
}

/** Changes with the job, its sources and its inputs, so that a resumed batch keeps no outdated row. */
export async function stampOf(job: NamedJob, built: Build): Promise<string> {
  return hashOf([job, built.key, await Promise.all(inputsOf(job, built).map(stateOf))]);
}

/** A folder's own time does not change when a file in it is edited. */
async function stateOf(path: string): Promise<unknown> {
  const found = await stat(path).catch(() => undefined);
  if (!found?.isDirectory()) return found ? [found.size, found.mtimeMs] : null;
  return Promise.all((await readdir(path)).sort().map(async (name) => [name, await stateOf(join(path, name))]));
}
