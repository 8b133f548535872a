// Runs a build once.
import { basename, isAbsolute, join, resolve } from 'node:path';
import { listOf } from '../../support/checks';
import { EspalierError, exitStatusOf, toEspalierError } from '../../support/errors';
import { readText, writeAtomically } from '../../support/files';
import { isWithin } from '../../support/mirror';
import { prepareSystem } from '../system/prepare';
import { findProgram } from '../toolchain/tools';
import { planRecording } from '../trace/recording';
import type { Build } from './build';
import type { RunSettings } from './options';
import { usualOutputName } from './output-folder';
import { PrivateFolder } from './private-folder';
import type { SimulationResult } from './result';
import { type Ending, startRunner } from './runner';

const OVERRUN_HINT = '; if a kernel wrote outside its buffers, --enable-memory-check names it';

export const DEADLOCK_PICTURE = 'simulator_state_post_analysis.dot';

/** Resolves whatever the status, and rejects only for bad input. */
export async function run(build: Build, settings: RunSettings = {}): Promise<SimulationResult> {
  const { home = '', inputDir = home } = settings;
  const outputDir = settings.outputDir ?? join(home, usualOutputName(build.mode));
  const named = [settings.system, settings.pl, settings.host, settings.gmInitFile].flatMap(listOf);
  const texts = [...build.design.constraints, build.design.deviceOverrides].map((file) => file?.path);
  const inputs = [...build.sources, ...inputFilesOf(build, inputDir), ...named, ...texts];
  const recording = await planRecording(settings, { outputDir, inputs });
  const here = `${process.cwd().replace(/\/$/, '')}/`;
  const absolute = (path: string): string => (isAbsolute(path) ? path : here + path);
  const folder = privateFolderFor(build, settings, absolute(inputDir), absolute(outputDir));
  // Messages repeat the paths, and should do so as the user gave them.
  const asGiven = (text: string): string =>
    isAbsolute(inputDir) && isAbsolute(outputDir) ? text : text.replaceAll(here, '');
  const { gmInitFile } = settings;
  const request = {
    action: 'run' as const,
    ...build.design,
    inputDir: absolute(inputDir),
    outputDir: absolute(outputDir),
    memoryLimitMegabytes: settings.memoryLimit,
    gmInitFile: gmInitFile === undefined ? undefined : { path: gmInitFile, text: await readText(gmInitFile) },
    dumpGlobalMemory: settings.dumpGlobalMemory,
    graphLatency: settings.graphLatency,
    timestamps: settings.timestamps,
    cycleTimeout: settings.cycleTimeout || undefined,
    timeoutSeconds: settings.gdb ? undefined : settings.timeout,
    recorder: recording?.recorder,
  };
  const debuggerCommand = settings.gdb ? await gdbCommand(build) : undefined;
  const launch = { ...settings, debugger: debuggerCommand, privateFolder: folder?.fields };
  const system = await prepareSystem(settings, hasOpenPort(build), build.design.library);
  const stopWatching = recording?.watchSize(settings);
  let result: SimulationResult;
  try {
    result = resultOf(await startRunner({ ...request, system: system.request }, launch), settings, asGiven);
  } catch (error) {
    const ending = { status: 'aborted', message: toEspalierError(error).message };
    await recording?.finish(ending, { signal: settings.signal }).catch(() => undefined);
    throw error;
  } finally {
    stopWatching?.();
    await system.cleanup();
    const touched = await folder?.collect(outputFilesOf(build, resolve(outputDir)));
    if (touched) settings.onFiles?.(touched);
  }
  const warnings = [
    ...build.warnings,
    ...(result.warnings ?? []),
    ...((await recording?.finish(result, settings)) ?? []),
  ];
  const { dot, warnings: _, ...shown } = result as SimulationResult & { dot?: string };
  if (dot) await writeAtomically(join(outputDir, DEADLOCK_PICTURE), dot);
  return {
    ...shown,
    outputDir,
    ...(build.loops.length > 0 && { loops: build.loops }),
    ...(warnings.length > 0 && { warnings }),
  };
}

/** Not joined, since `..` after a link does not lead back. */
export function inputFilesOf({ ports }: Build, inputDir: string): string[] {
  const files = ports.flatMap(({ direction, file }) => (direction === 'in' && file ? [file] : []));
  return files.map((file) => (isAbsolute(file) || inputDir === '' ? file : `${inputDir}/${file}`));
}

export function outputFilesOf({ ports }: Build, outputDir: string): string[] {
  return ports.flatMap(({ direction, file }) => (direction === 'out' && file ? [join(outputDir, file)] : []));
}

function privateFolderFor(
  { mode }: Build,
  { isolation, cwd = '.', gdb }: RunSettings,
  inputDir: string,
  outputDir: string,
): PrivateFolder | undefined {
  const plan = { home: resolve(cwd), outputName: usualOutputName(mode), outputDir };
  if (isolation === 'job') return new PrivateFolder({ ...plan, inputDir });
  const isElsewhere = !isWithin(join(plan.home, plan.outputName), resolve(outputDir));
  return isolation && isElsewhere && !gdb ? new PrivateFolder(plan) : undefined;
}

/** Whether generators may take part, which could be waiting for a core themselves. */
export function waitsForOthers({ system, host }: RunSettings, build: Build): boolean {
  return Boolean(system || host) || hasOpenPort(build);
}

function hasOpenPort({ ports }: Build): boolean {
  return ports.some(({ kind, file }) => kind === 'plio' && !file);
}

function resultOf(
  { answer, exitCode, signal, overdue }: Ending,
  settings: RunSettings,
  asGiven: (message: string) => string,
): SimulationResult {
  const empty = { status: 'crashed' as const, cycles: 0, kernels: [], ports: [], outputDir: '' };
  if (answer?.error) {
    const error = new EspalierError(answer.error.code, asGiven(answer.error.message));
    if (exitStatusOf(error.code) === 2 || (settings.rejectsOnIoError && error.code === 'IO_ERROR')) throw error;
    return { ...empty, message: error.message };
  }
  if (answer?.report) {
    const result = { ...empty, ...answer.report, warnings: answer.report.warnings?.map(asGiven) };
    // Where `main` called exit(), its result is that of the process.
    const returned = answer.mainResult ?? (settings.gdb ? 0 : exitCode);
    return returned
      ? { ...result, exitCode: returned, message: result.message ?? `main returned ${returned}` }
      : result;
  }
  if (overdue) return { ...empty, status: 'timeout', message: `stopped by the timeout after ${settings.timeout} s` };
  if (settings.gdb) return { ...empty, message: 'the debugger ended the run' };
  const hint = signal === 'SIGKILL' ? ', perhaps for lack of memory' : signal ? OVERRUN_HINT : '';
  return { ...empty, message: `the simulation ended with ${signal ?? `exit status ${exitCode}`}${hint}` };
}

/** Stops at the start of the project's `main`. Kernels are loaded later, so breakpoints in them wait. */
async function gdbCommand(build: Build): Promise<string[]> {
  const gdb = await findProgram('gdb');
  if (!gdb)
    throw new EspalierError('MISSING_TOOL', 'gdb was not found: install it (on Debian and Ubuntu, "apt install gdb")');
  const stop = `tbreak -source "${basename(build.graphFile)}" -function main`;
  const commands = ['set breakpoint pending on', 'set print thread-events off', stop, 'run'];
  return [gdb, '-quiet', ...commands.flatMap((command) => ['-ex', command])];
}
