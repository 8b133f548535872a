// Compiles one kernel source, with a table of entries that instantiates and binds its kernels.
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached, type Entry, hashOf } from './cache';
import { defineFlags, dependencyFlags, inputsOf, type Project, runCompiler, searchFlags } from './compile';
import { CompileError, displayPath, isUsersFile, lacksName } from './diagnostics';
import { type Flavor, precompiledFlags, type Target } from './flavor';
import type { KernelCode } from './kernel-sources';
import { type KernelSource, kernelName } from './kernel-sources';
import { compileTimed, type LoopReport } from './kernel-timing';
import { addLoopNotes } from './loop-hints';
import { addTemplateKeywords, mayLackTemplateKeywords } from './member-templates';
import { orderReads } from './read-order';
import { type Symbols, symbolsOf } from './symbols';
import { parse, spell, type Token } from './syntax';
import { checkVectorCasts } from './vector-casts';

export interface KernelBuild {
  project: Project;
  flavor: Flavor;
  target: Target;
  device: string;
  deviceOverrides: string | undefined;
  /** Changes with the code that analyses timing. */
  salt: string;
}

interface Compiled {
  loops: LoopReport[];
  warnings: string[];
}

export interface KernelObject extends Entry<Compiled & { symbols: Symbols }> {
  path: string;
  source: string;
  /** The symbol of its table of entries. */
  table: string;
}

interface Job {
  source: KernelSource;
  build: KernelBuild;
  folder: string;
  signal: AbortSignal;
}

const OBJECT = 'kernel.o';
const TABLE = 'entries.cpp';
const DEPENDENCIES = 'kernel.d';
const PREPROCESSED = 'kernel.ii';
/** Raised when the same source and headers would now be mended in another way. */
const MENDING_VERSION = 2;

export async function compileKernelSource(
  source: KernelSource,
  build: KernelBuild,
  work: { signal: AbortSignal; onCompile: () => void },
): Promise<KernelObject> {
  const { signal } = work;
  const table = `espalier_entries_${hashOf([source.path, source.define])}`;
  const entries = entryTable(source.kernels, table);
  const step = ['kernel', source.path, source.define, source.headers, entries, build, MENDING_VERSION];
  const entry = await cached(step, signal, async (folder) => {
    work.onCompile();
    await writeFile(join(folder, TABLE), entries);
    const compiled = await withNeededHeaders({ source, build, folder, signal }).catch((error) =>
      Promise.reject(inUsersTerms(error, source)),
    );
    await rm(join(folder, PREPROCESSED), { force: true });
    const value = { ...compiled, symbols: await symbolsOf(join(folder, OBJECT), signal) };
    return { value, inputs: await inputsOf(join(folder, DEPENDENCIES), build.project) };
  });
  return { ...entry, path: join(entry.folder, OBJECT), source: source.path, table };
}

/** Most sources need neither the graph API nor their `headers()`, and some cannot bear them. */
async function withNeededHeaders(job: Job): Promise<Compiled> {
  const named = job.source.headers;
  const attempts = [[], ['adf/graph.h', ...named], ['adf/unqualified.h', ...named]];
  const failures: CompileError[] = [];
  for (const headers of attempts) {
    try {
      return await compileAfter(headers, job);
    } catch (error) {
      if (!(error instanceof CompileError)) throw error;
      failures.push(error);
      if (!lacksName(error)) break;
    }
  }
  throw failures.reduce((best, other) => (other.count < best.count ? other : best));
}

async function compileAfter(headers: string[], job: Job): Promise<Compiled> {
  const { source, folder, signal } = job;
  const { project, flavor, target } = job.build;
  const including = (paths: string[]): string[] => paths.flatMap((path) => ['-include', path]);
  const input = [
    ...(await precompiledFlags(project.compiler, flavor, signal)),
    ...including(headers.slice(0, 1)),
    ...(await defineFlags([...project.define, ...source.define], folder)),
    ...[...searchFlags(project), ...dependencyFlags(join(folder, DEPENDENCIES))],
    ...[...including([...headers.slice(1), source.path]), join(folder, TABLE)],
  ];
  const preprocessed = join(folder, PREPROCESSED);
  const preprocess = async (...flags: string[]): Promise<string> => {
    await runCompiler(project.compiler, [...input, ...flags, '-E', '-o', preprocessed], signal);
    return addTemplateKeywords(await readFile(preprocessed, 'latin1'));
  };
  const compileText = async (text: string, unordered: Token[] = [], isUnchecked = false): Promise<Compiled> => {
    await writeFile(preprocessed, text, 'latin1');
    const warnings = [...unordered.map(orderWarning), ...(isUnchecked ? [castWarning(source)] : [])];
    return { loops: await compile([...flavor.flags, preprocessed], job), warnings };
  };
  const failed = (error: unknown): error is CompileError => error instanceof CompileError;

  const isGcc = project.compiler.family === 'gcc';
  // clang++ cannot use its precompiled header with a preprocessed source, which makes mending slow.
  if (!isGcc && !target.memoryCheck) {
    return compile(input, job).then(
      (loops) => ({ loops, warnings: [] }),
      async (error) =>
        failed(error) && mayLackTemplateKeywords(error.message)
          ? compileText(await preprocess())
          : Promise.reject(error),
    );
  }
  // g++ names the precompiled header in a string, in which it escapes nothing.
  const plain = await preprocess(...(isGcc && !/["\\]/.test(folder) ? ['-fpch-preprocess'] : []));
  const text = isGcc && target.timed ? addLoopNotes(plain) : plain;
  const items = parse(text, isUsersFile);
  const hasCasts = checkVectorCasts(items);
  const { fixed, open } = isGcc ? orderReads(items) : { fixed: [], open: [] };
  if (fixed.length === 0 && !hasCasts) return compileText(text, open);
  // Errors are reported in the user's own words, and a source that we misread still compiles.
  return compileText(spell(text, items), open).catch((error) =>
    failed(error) ? compileText(text, [...open, ...fixed], hasCasts) : Promise.reject(error),
  );
}

async function compile(input: string[], { build, folder, signal }: Job): Promise<LoopReport[]> {
  const { project, target, device, deviceOverrides } = build;
  const output = join(folder, OBJECT);
  const run = (args: string[]): Promise<void> => runCompiler(project.compiler, args, signal);
  const compile = (extra: string[]): Promise<void> => run([...input, ...extra]);
  if (!target.timed) return compile(['-c', '-o', output]).then(() => []);
  return compileTimed({ family: project.compiler.family, device, deviceOverrides, output, compile, run });
}

function orderWarning({ file, line }: Token): string {
  const place = `${displayPath(file)}:${line}`;
  return `${place}: this expression uses one port or counter twice, and g++ may swap the two; give the first a statement of its own, or set CXX=clang++`;
}

function castWarning({ path }: KernelSource): string {
  return `${displayPath(path)}: Espalier cannot read the pointer casts of this source, so a misaligned vector would go unnoticed`;
}

/** Line N of the table binds kernel N, so that an error there can be traced to it. */
function entryTable(kernels: KernelCode[], table: string): string {
  const binder = (kernel: KernelCode, index: number): string => {
    const types = [kernel.typeName, ...kernel.argumentTypes].join(', ').replaceAll('(anonymous namespace)::', '');
    const bind =
      kernel.function === undefined
        ? `bind_class<${types}>(espalier_ports, espalier_values)`
        : `bind_function(static_cast<${types}>(&${kernel.function}), espalier_ports)`;
    return `ESPALIER_BINDER(espalier_bind_${index}, (${kernel.initializer ? `${kernel.initializer}()` : 'void()'}), ${bind})`;
  };
  const rows = kernels.map((_, index) => `ESPALIER_ROW(espalier_bind_${index})`);
  return `${kernels.map(binder).join('\n')}\nESPALIER_ENTRIES(${table}) = {${rows.join(', ')}};\n`;
}

/** An error in the generated table means that the source does not define what the graph declares. */
function inUsersTerms(error: unknown, source: KernelSource): unknown {
  const [fault] = error instanceof CompileError ? error.faults : [];
  const [place] = fault?.places.some(({ file }) => isUsersFile(file)) ? [] : (fault?.places ?? []);
  const kernel = place?.file.endsWith('entries.cpp') ? source.kernels[place.line - 1] : undefined;
  if (!kernel) return error;
  const initializer = kernel.initializer ? ` and its initialization function ${kernel.initializer}` : '';
  return new CompileError(
    `${displayPath(source.path)}: kernel ${kernelName(kernel)}${initializer} must be defined here as the graph declares it: ${fault?.text}`,
    1,
  );
}
