// Compiles one kernel source, with a table of entries that instantiates and binds its kernels.
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { version } from '../../support/installation';
import { cached, type Entry, hashOf } from './cache';
import { defineFlags, dependencyFlags, inputsOf, type Project, runCompiler, searchFlags } from './compile';
import { CompileError, displayPath, isUsersFile, lacksName } from './diagnostics';
import { type Flavor, precompiledFlags, type Target } from './flavor';
import type { KernelCode } from './kernel-sources';
import { type KernelSource, kernelName } from './kernel-sources';
import { compileTimed, type KernelTiming } from './kernel-timing';
import { pragmaNumbers } from './loop-hints';
import { addTemplateKeywords } from './member-templates';
import { type Mended, mendings } from './mending';
import { type Symbols, symbolsOf } from './symbols';
import type { Token } from './syntax';

export interface KernelBuild {
  project: Project;
  flavor: Flavor;
  target: Target;
}

interface Compiled {
  warnings: string[];
}

export interface KernelObject extends Entry<Compiled & { symbols: Symbols }> {
  path: string;
  source: string;
  /** The symbol of its table of entries. */
  table: string;
  /** In timed mode. */
  timing?: KernelTiming;
}

interface Job {
  source: KernelSource;
  build: KernelBuild;
  folder: string;
  table: string;
  signal: AbortSignal;
}

const OBJECT = 'kernel.o';
const TABLE = 'entries.cpp';
const DEPENDENCIES = 'kernel.d';
const PREPROCESSED = 'kernel.ii';
/** Raised when the same source and headers would now be mended or counted in another way. */
const MENDING_VERSION = 3;
const NUMBER_MARK = 'espalier_number';

export async function compileKernelSource(
  source: KernelSource,
  build: KernelBuild,
  work: { signal: AbortSignal; onCompile: () => void },
): Promise<KernelObject> {
  const { signal } = work;
  const table = `espalier_entries_${hashOf([source.path, source.define])}`;
  const entries = entryTable(source.kernels, table);
  const step = ['kernel', source.path, source.define, source.headers, entries, build, version, MENDING_VERSION];
  const entry = await cached(step, signal, async (folder) => {
    work.onCompile();
    await writeFile(join(folder, TABLE), entries);
    const compiled = await withNeededHeaders({ source, build, folder, table, signal }).catch((error) =>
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
  const precompiled = await precompiledFlags(project.compiler, flavor, signal);
  const input = [
    ...precompiled,
    ...including(headers.slice(0, 1)),
    ...(await defineFlags([...project.define, ...source.define], folder)),
    ...[...searchFlags(project), ...dependencyFlags(join(folder, DEPENDENCIES))],
    ...[...including([...headers.slice(1), source.path]), join(folder, TABLE)],
  ];
  const preprocessed = join(folder, PREPROCESSED);
  const isGcc = project.compiler.family === 'gcc';
  const preprocess = async (): Promise<string> => {
    // g++ names the precompiled header in a string, in which it escapes nothing.
    const flags = isGcc && !/["\\]/.test(folder) ? ['-fpch-preprocess'] : [];
    await runCompiler(project.compiler, [...input, ...flags, '-E', '-o', preprocessed], signal);
    const text = await readFile(preprocessed, 'latin1');
    return isGcc ? text : text.replace(/^# 1 ".*prelude\.h" 1\n[\s\S]*?^# \d+ "<built-in>" 2\n/m, '');
  };
  const plain = addTemplateKeywords(await preprocess());
  const expanded = await expandMacros(target.timed ? pragmaNumbers(plain) : [], join(folder, TABLE), preprocess);
  // clang++ takes its precompiled header only with a source that it is to preprocess.
  const mendedInput = isGcc ? flavor.flags : [...precompiled, '-x', 'c++'];
  let failure: unknown;
  for (const mended of mendings(plain, { isTimed: target.timed, keepsOrder: !isGcc, expanded })) {
    await writeFile(preprocessed, mended.text, 'latin1');
    try {
      await compile([...mendedInput, preprocessed], job);
      return { warnings: warningsOf(mended, source) };
    } catch (error) {
      if (!(error instanceof CompileError)) throw error;
      failure = error;
    }
  }
  throw failure;
}

/** Has the preprocessor go over some expressions at the end of the source, which is the file `last`. */
async function expandMacros(
  expressions: string[],
  last: string,
  preprocess: () => Promise<string>,
): Promise<Map<string, string>> {
  if (expressions.length === 0) return new Map();
  const original = await readFile(last, 'latin1');
  await writeFile(last, expressions.map((expression) => `${NUMBER_MARK} ${expression}\n`).join(''), 'latin1');
  const text = await preprocess().catch((error) => (error instanceof CompileError ? '' : Promise.reject(error)));
  await writeFile(last, original, 'latin1');
  const results = text.split(NUMBER_MARK).slice(1);
  return new Map(results.map((result, index) => [expressions[index] ?? '', result.replace(/^#.*|\s+/gm, ' ').trim()]));
}

async function compile(input: string[], { build, folder, signal, table }: Job): Promise<void> {
  const { project, target } = build;
  const output = join(folder, OBJECT);
  const run = (args: string[]): Promise<void> => runCompiler(project.compiler, args, signal);
  const compile = (extra: string[]): Promise<void> => run([...input, ...extra]);
  if (!target.timed) return compile(['-c', '-o', output]);
  return compileTimed({ family: project.compiler.family, unit: hashOf(table), output, compile, run });
}

function warningsOf({ unordered, hasUncheckedCasts, lacksNotes }: Mended, source: KernelSource): string[] {
  const notes = `${displayPath(source.path)}: its loop hints or restrict declarations could not all be read, so its cycles may be too many`;
  return [
    ...unordered.map(orderWarning),
    ...(hasUncheckedCasts ? [castWarning(source)] : []),
    ...(lacksNotes ? [notes] : []),
  ];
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
