// From a project's sources to libraries that the runner can load. No input file is needed yet.

import { copyFile, mkdir, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Checked, LoopReport, PortSummary, RunnerRequest, TextFile } from '../../support/border';
import { listOf } from '../../support/checks';
import { EspalierError, fileError } from '../../support/errors';
import { readText } from '../../support/files';
import { hostAsGraph } from '../system/libraries';
import { hashOf } from '../toolchain/cache';
import type { Project } from '../toolchain/compile';
import { usersFiles } from '../toolchain/dependencies';
import { displayPath } from '../toolchain/diagnostics';
import { graphFlavor, kernelFlavor, precompiledFlags, type Target } from '../toolchain/flavor';
import { linkGroups, linkKernelLibraries } from '../toolchain/kernel-library';
import { compileKernelSource, type KernelObject } from '../toolchain/kernel-object';
import { groupBySource, type KernelCode, kernelName } from '../toolchain/kernel-sources';
import { timeKernel } from '../toolchain/kernel-timing';
import { withSuitableCompiler } from '../toolchain/other-compiler';
import { type Compiler, together } from '../toolchain/tools';
import { findDevice } from './device';
import { buildGraphLibrary, type GraphLibrary, listContents } from './graph-library';
import { type BuildSettings, DEFAULT_DEVICE, type SimulationMode } from './options';
import { askRunner, runnerIdentity } from './runner';

/** What the runner needs to load and place a design. */
type Design = Omit<RunnerRequest, 'action' | 'inputDir' | 'outputDir' | 'graphLatency' | 'dumpGlobalMemory'>;

/** Plain JSON. Its libraries lie in the cache, unless `copyBuild` has moved them. */
export interface Build {
  /** Equal for equal sources and options. */
  key: string;
  mode: SimulationMode;
  graphFile: string;
  design: Design;
  /** The user's files that were read or found, by absolute paths that may lead through links. */
  sources: string[];
  ports: PortSummary[];
  loops: LoopReport[];
  warnings: string[];
  placed: Pick<Checked, 'graph' | 'tiles'>;
}

const CHECKS_COUNT = 'with clang++, the memory check adds to the cycles; take them from a run without it';

export function build(settings: BuildSettings): Promise<Build> {
  return withSuitableCompiler((compiler) => buildWith(compiler, settings));
}

async function buildWith(compiler: Compiler, settings: BuildSettings): Promise<Build> {
  const { mode = 'timed', device = DEFAULT_DEVICE, home = '.', cwd, onProgress } = settings;
  const graphFile = resolve(settings.graph);
  const found = await stat(graphFile).catch((error) => Promise.reject(fileError(settings.graph, error)));
  if (found.isDirectory()) throw new EspalierError('INVALID_ARGUMENT', `${settings.graph}: is a folder, not a file`);
  const textFile = async (path: string): Promise<TextFile> => ({ path, text: await readText(path) });
  const constraints = await Promise.all(listOf(settings.constraints).map(textFile));
  const deviceOverrides = settings.deviceFile === undefined ? undefined : await textFile(settings.deviceFile);

  const project: Project = {
    compiler,
    include: listOf(settings.include).map((folder) => resolve(folder)),
    fallbackInclude: [dirname(graphFile), resolve(home)],
    define: listOf(settings.define),
  };
  const salt = await runnerIdentity();
  const target: Target = {
    architecture: (await findDevice({ device }, settings.signal)).architecture,
    timed: mode === 'timed',
    debug: settings.gdb ?? false,
    memoryCheck: settings.enableMemoryCheck ?? false,
  };
  const variableNames = Boolean(settings.variableNames) || listOf(settings.host).length > 0 || constraints.length > 0;
  const graphTarget = { ...target, debug: target.debug || variableNames };
  const flavor = await kernelFlavor(compiler, target);
  const compiling = (file: string) => (): void =>
    onProgress?.({ stage: `compiling ${displayPath(file)}`, done: 0, total: 0 });

  const host = await hostAsGraph(listOf(settings.host), settings.signal);
  const graphProject = { ...project, include: [...project.include, ...(host?.include ?? [])] };
  // The kernels' header does not depend on the graph, so a second core can work on it meanwhile.
  const [graphLibrary] = (await together<unknown>(settings.signal, [
    async (signal) =>
      buildGraphLibrary(host?.file ?? graphFile, graphProject, await graphFlavor(compiler, graphTarget), {
        signal,
        onCompile: compiling(graphFile),
      }),
    (signal) => precompiledFlags(compiler, flavor, signal),
  ])) as [GraphLibrary];

  const contents = await listContents(graphFile, graphLibrary, { signal: settings.signal, cwd });
  const definesOf = (kernel: KernelCode): string[] => definesFor(kernelName(kernel), settings.kernelDefines);
  const folders = [resolve(home), dirname(graphFile), ...project.include];
  const sources = await groupBySource(contents.kernels, folders, definesOf, graphFile);
  const kernelBuild = { project, flavor, target };
  const { xlopt, fastFloats } = settings;
  const model = { device, deviceOverrides: deviceOverrides?.text, xlopt, fastFloats, salt };
  const objects = await together(
    settings.signal,
    sources.map((source) => async (signal): Promise<KernelObject> => {
      const object = await compileKernelSource(source, kernelBuild, { signal, onCompile: compiling(source.path) });
      return target.timed ? { ...object, timing: await timeKernel(object, model, signal) } : object;
    }),
  );
  const link = async (groups: KernelObject[][]): Promise<Design['entries']> => {
    const libraries = await linkKernelLibraries(groups, kernelBuild, contents.tables, settings.signal);
    const entries = objects.flatMap((object, index) => {
      const library = libraries[groups.findIndex((group) => group.includes(object))] ?? '';
      const place = { source: displayPath(object.source), library, table: object.table };
      return (
        sources[index]?.kernels.map((kernel, row) => [kernel.key, { name: kernelName(kernel), ...place, row }]) ?? []
      );
    });
    return Object.fromEntries(entries);
  };
  const apart = linkGroups(objects, () => false);
  const design: Design = {
    graph: displayPath(graphFile),
    library: graphLibrary.path,
    entries: await link(apart),
    device,
    deviceOverrides,
    constraints,
    variableNames,
    timed: target.timed,
    plFrequencyMhz: settings.plFreq,
    stackBytes: settings.stackSize,
    heapBytes: settings.heapSize,
    memoryCheck: target.memoryCheck,
  };
  const checked = await askRunner<Checked>({ action: 'check', ...design }, settings.signal, cwd);
  const { ports, cores, ...placed } = checked;
  const runsOn = (core: string[], object: KernelObject): boolean =>
    core.some((key) => design.entries[key]?.table === object.table);
  const joined = linkGroups(objects, (one, other) => cores.some((core) => runsOn(core, one) && runsOn(core, other)));
  if (joined.length < apart.length) design.entries = await link(joined);
  const read = await usersFiles(
    [graphLibrary, ...objects].flatMap(({ inputs }) => inputs),
    compiler,
  );
  const checksCount = target.timed && target.memoryCheck && compiler.family === 'clang';
  return {
    key: hashOf([design, checked, salt]),
    mode,
    graphFile,
    design,
    sources: read,
    ports,
    loops: objects.flatMap(({ timing }) => timing?.loops ?? []),
    warnings: [...new Set(objects.flatMap(({ value }) => value.warnings)), ...(checksCount ? [CHECKS_COUNT] : [])],
    placed,
  };
}

/** A kernel answers to its name with or without its class or namespace. */
function definesFor(name: string, byKernel: Record<string, string[]> = {}): string[] {
  const named = ([wanted]: [string, string[]]): boolean =>
    wanted === '*' || name === wanted || name.split('::').includes(wanted);
  return Object.entries(byKernel)
    .filter(named)
    .flatMap(([, defines]) => defines);
}

/** Copies a build's libraries out of the cache, which may drop them, and gives the build that uses the copies. */
export async function copyBuild(original: Build, folder: string): Promise<Build> {
  const copy = structuredClone(original);
  try {
    await mkdir(folder, { recursive: true });
    for (const holder of [copy.design, ...Object.values(copy.design.entries)]) {
      const path = join(resolve(folder), `${hashOf(holder.library)}.so`);
      await copyFile(holder.library, path);
      holder.library = path;
    }
  } catch (error) {
    throw fileError(folder, error);
  }
  return copy;
}
