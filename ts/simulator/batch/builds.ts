// Builds each distinct design of a batch once, and all from one version of the sources.
import { listOf } from '../../support/checks';
import { EspalierError, exitStatusOf, toEspalierError } from '../../support/errors';
import { hashOf } from '../../support/file-hash';
import { isWithin } from '../../support/mirror';
import { declaredIn, pick, readOptions } from '../../support/options';
import { type Build, build } from '../project/build';
import { BUILD_OPTIONS, type BuildOptions } from '../project/options';
import { SYSTEM_OPTIONS, type SystemOptions } from '../system/options';
import { type LinkedSystem, linkSystem } from '../system/prepare';
import { keepCached } from '../toolchain/cache';
import { checkTraceOptions } from '../trace/options';
import { JOB_OPTIONS, type NamedJob } from './jobs';
import { withPaths } from './paths';
import type { Snapshot } from './snapshot';

const REMEMBERED_DESIGNS = 64;
/** The cache may drop what has not been used for ten minutes. */
const RENEW_MILLISECONDS = 60_000;

const DESIGN_OPTIONS = { ...BUILD_OPTIONS, ...pick(SYSTEM_OPTIONS, 'system', 'pl', 'host') };

type DesignOptions = BuildOptions & SystemOptions;

/** All that is compiled for a job. Plain JSON. */
export interface JobDesign {
  build: Build;
  linked?: LinkedSystem;
  /** Equal for equal sources and options. */
  key: string;
  sources: string[];
}

/** Where a design is built. All paths are absolute. */
export interface Site {
  /** Where sources are sought first. */
  home: string;
  /** The working directory of the graph's constructors, if it is another. */
  cwd?: string;
  /** Names what `cwd` holds. */
  content?: string;
}

export class Builds {
  private readonly known = new Map<string, { renewed: number; design: Promise<JobDesign> }>();

  constructor(
    private readonly signal: AbortSignal,
    private readonly snapshot?: Snapshot,
  ) {}

  /** The job's paths are absolute. */
  async of(job: NamedJob, site: Site): Promise<JobDesign> {
    const options = declaredIn(DESIGN_OPTIONS, readOptions(JOB_OPTIONS, job));
    checkTraceOptions(job);
    const key = JSON.stringify([options, site.home, site.content]);
    const entry = this.known.get(key) ?? { renewed: Date.now(), design: this.fromOneVersion(options, site) };
    this.known.delete(key);
    this.known.set(key, entry);
    for (const [oldest] of this.known) if (this.known.size <= REMEMBERED_DESIGNS || !this.known.delete(oldest)) break;
    const design = await entry.design;
    if (Date.now() - entry.renewed < RENEW_MILLISECONDS) return design;
    entry.renewed = Date.now();
    if (await keepCached(librariesOf(design))) return design;
    this.known.delete(key);
    return this.of(job, site);
  }

  private async fromOneVersion(options: DesignOptions, site: Site): Promise<JobDesign> {
    const { snapshot } = this;
    const building = this.compile(options, site);
    if (!snapshot) return building;
    const real = await building.catch(unlessUsersFault);
    const sources = real?.sources ?? [];
    await snapshot.keep(sources);
    if (await snapshot.isCurrent(sources)) return building;
    const copied = await this.compileCopy(options, site, snapshot).catch(unlessUsersFault);
    if (copied || !real) return copied ?? building;
    // It needs a file that no earlier job has used, and that was saved since.
    await snapshot.keep(sources, { evenNewer: true });
    return this.compileCopy(options, site, snapshot);
  }

  private async compileCopy(options: DesignOptions, { home }: Site, snapshot: Snapshot): Promise<JobDesign> {
    const { root } = snapshot;
    const design = await this.compile(
      withPaths(options, (path) => root + path),
      { home: root + home, cwd: home },
    );
    // CPATH, or an absolute name, leads out of the copy.
    for (const path of design.sources.filter((source) => !isWithin(root, source))) {
      if (await snapshot.holds([path])) continue;
      throw new EspalierError('INVALID_INPUT', `${path}: changed while the batch ran; run the batch again`);
    }
    const sources = design.sources.map((path) => (isWithin(root, path) ? path.slice(root.length) : path));
    return { ...design, sources };
  }

  private async compile(options: DesignOptions, { home, cwd = home }: Site): Promise<JobDesign> {
    const settings = { ...options, home, cwd, signal: this.signal };
    const built = await build(settings);
    const system = await linkSystem(settings);
    const named = [options.constraints, options.deviceFile].flatMap(listOf);
    return {
      build: built,
      linked: system?.linked,
      key: hashOf([built.key, system?.linked]),
      sources: [...new Set([...built.sources, ...named, ...(system?.sources ?? [])])],
    };
  }
}

function unlessUsersFault(thrown: unknown): undefined {
  if (exitStatusOf(toEspalierError(thrown).code) !== 2) throw thrown;
}

function librariesOf({ build: { design }, linked }: JobDesign): string[] {
  const holders = [design, ...Object.values(design.entries), ...Object.values(linked?.kernels ?? {})];
  return [...holders.map(({ library }) => library), ...listOf(linked?.hostLibrary)];
}
