// Compiles one kernel source, with a table of entries that instantiates and binds its kernels.
import { rm, stat, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { EspalierError } from '../support/errors';
import { cached, type Entry } from './cache';
import { defineFlags, dependencyFlags, inputsOf, linkFlags, type Project, runCompiler, searchFlags } from './compile';
import { CompileError, displayPath, lacksNamespace } from './diagnostics';
import { type Flavor, MEMORY_CHECK_LINK_FLAGS, precompiledFlags, type Target } from './flavor';
import type { GlobalTable, KernelCode } from './graph-library';
import { compileTimed, type LoopReport } from './kernel-timing';
import { addTemplateKeywords, mayLackTemplateKeywords } from './member-templates';

/** A source file, compiled one way. */
export interface KernelSource {
  path: string;
  define: string[];
  /** Those of `headers()` that exist. */
  headers: string[];
  /** In the order of the rows of its table. */
  kernels: KernelCode[];
}

export interface KernelBuild {
  project: Project;
  flavor: Flavor;
  target: Target;
  device: string;
  deviceOverrides: string | undefined;
  tables: GlobalTable[];
  /** Changes with the code that analyses timing. */
  salt: string;
}

const LIBRARY = 'kernel.so';
const TABLE = 'entries.cpp';

/** The name by which people know a kernel: `fir` or `Filter::run`, without template arguments. */
export function kernelName({ function: spelled, typeName, method }: KernelCode): string {
  if (spelled !== undefined) return withoutTemplateArguments(spelled);
  const className = withoutTemplateArguments(typeName).split('::').at(-1);
  return `${className}::${withoutTemplateArguments(method ?? '')
    .split('::')
    .at(-1)
    ?.trim()}`;
}

function withoutTemplateArguments(name: string): string {
  const shorter = name.replace(/<[^<>]*>/g, '');
  return shorter === name ? name : withoutTemplateArguments(shorter);
}

/** Finds each kernel's source, and gathers the kernels that can share a library. */
export async function groupBySource(
  kernels: KernelCode[],
  folders: string[],
  definesOf: (kernel: KernelCode) => string[],
  graph: string,
): Promise<KernelSource[]> {
  const sources = new Map<string, KernelSource>();
  for (const kernel of kernels) {
    const place = `${displayPath(kernel.site ?? graph)}: kernel ${kernelName(kernel)}`;
    if (kernel.source === null) throw new EspalierError('INVALID_GRAPH', `${place} has no source(k) = "file"`);
    if (kernel.function === undefined && kernel.method === null) {
      throw new EspalierError('INVALID_GRAPH', `${place} has no REGISTER_FUNCTION in its registerKernelClass`);
    }
    const path = await findFile(kernel.source, folders);
    if (path === undefined) {
      const sought = [...new Set(folders)].map(displayPath).join(', ');
      throw new EspalierError(
        'FILE_NOT_FOUND',
        `${place}: its source "${kernel.source}" is not in ${sought}; add its folder with -I`,
      );
    }
    const define = definesOf(kernel);
    const key = JSON.stringify([path, define]);
    const source = sources.get(key) ?? { path, define, headers: [], kernels: [] };
    const headers = await Promise.all(kernel.headers.map((header) => findFile(header, folders)));
    source.headers = [...new Set([...source.headers, ...headers.filter((header) => header !== undefined)])];
    source.kernels.push(kernel);
    sources.set(key, source);
  }
  return [...sources.values()];
}

async function findFile(name: string, folders: string[]): Promise<string | undefined> {
  for (const path of folders.map((folder) => resolve(folder, name))) {
    if ((await stat(path).catch(() => undefined))?.isFile()) return path;
  }
  return undefined;
}

export async function buildKernelLibrary(
  source: KernelSource,
  build: KernelBuild,
  work: { signal: AbortSignal; onCompile: () => void },
): Promise<Entry<LoopReport[]> & { path: string }> {
  const { signal } = work;
  const { project, target, device, deviceOverrides } = build;
  const table = entryTable(source.kernels);
  const step = ['kernel', source.path, source.define, source.headers, table, build];
  const entry = await cached(step, signal, async (folder) => {
    work.onCompile();
    const [object, dependencies] = [join(folder, 'kernel.o'), join(folder, 'kernel.d')];
    const preprocessed = join(folder, 'kernel.ii');
    await writeFile(join(folder, TABLE), table);
    const precompiled = await precompiledFlags(project.compiler, build.flavor, signal);
    const defines = await defineFlags([...project.define, ...source.define], folder);
    const run = (args: string[]): Promise<void> => runCompiler(project.compiler, args, signal);
    const attempt = async (graphHeader: string | undefined, mendTemplates: boolean): Promise<LoopReport[]> => {
      const including = (paths: string[]): string[] => paths.flatMap((path) => ['-include', path]);
      let input = [
        ...[...precompiled, ...including(graphHeader ? [graphHeader] : []), ...defines],
        ...[...searchFlags(project), ...dependencyFlags(dependencies)],
        ...[...including([...(graphHeader ? source.headers : []), source.path]), join(folder, TABLE)],
      ];
      if (mendTemplates) {
        await run([...input, '-E', '-o', preprocessed]);
        await addTemplateKeywords(preprocessed);
        input = [...build.flavor.flags, preprocessed];
      }
      const compile = (extra: string[]): Promise<void> => run([...input, ...extra]);
      if (!target.timed) return compile(['-c', '-o', object]).then(() => []);
      return compileTimed({ family: project.compiler.family, device, deviceOverrides, output: object, compile, run });
    };
    const loops = await firstThatCompiles(attempt).catch((error) => Promise.reject(inUsersTerms(error, source)));
    const link = [...linkFlags(), ...(target.memoryCheck ? MEMORY_CHECK_LINK_FLAGS : []), '-o', join(folder, LIBRARY)];
    await run([...link, object, ...(await privateTables(build.tables, folder))]);
    await Promise.all([object, preprocessed].map((file) => rm(file, { force: true })));
    return { value: loops, inputs: await inputsOf(dependencies, project) };
  });
  return { ...entry, path: join(entry.folder, LIBRARY) };
}

/** Most sources need neither the graph API nor their `headers()`, and some cannot bear them. */
async function firstThatCompiles<T>(
  attempt: (graphHeader: string | undefined, mendTemplates: boolean) => Promise<T>,
): Promise<T> {
  const tolerant = (graphHeader: string | undefined): Promise<T> =>
    attempt(graphHeader, false).catch((error) =>
      error instanceof CompileError && mayLackTemplateKeywords(error.message)
        ? attempt(graphHeader, true)
        : Promise.reject(error),
    );
  try {
    return await tolerant(undefined);
  } catch (plain) {
    if (!(plain instanceof CompileError)) throw plain;
    return tolerant(lacksNamespace(plain) ? 'adf/unqualified.h' : 'adf/graph.h').catch((full) =>
      Promise.reject(full instanceof CompileError && full.count >= plain.count ? plain : full),
    );
  }
}

/** Weak definitions, so that a source which defines the array itself keeps its own. */
async function privateTables(tables: GlobalTable[], folder: string): Promise<string[]> {
  if (tables.length === 0) return [];
  const define = ({ symbol, hex }: GlobalTable, index: number): string =>
    `char table${index}[${hex.length / 2 + 128}] __asm__("${symbol}") ` +
    `__attribute__((weak, aligned(64), visibility("hidden"))) = "${hex.replace(/../g, '\\x$&')}";\n`;
  const path = join(folder, 'tables.c');
  await writeFile(path, tables.map(define).join(''));
  return ['-x', 'c', path];
}

/** Line N of the table binds kernel N, so that an error there can be traced to it. */
function entryTable(kernels: KernelCode[]): string {
  const binder = (kernel: KernelCode, index: number): string => {
    const types = [kernel.typeName, ...kernel.argumentTypes].join(', ').replaceAll('(anonymous namespace)::', '');
    const bind =
      kernel.function === undefined
        ? `bind_class<${types}>(espalier_ports, espalier_values)`
        : `bind_function(static_cast<${types}>(&${kernel.function}), espalier_ports)`;
    return `ESPALIER_BINDER(espalier_bind_${index}, (${kernel.initializer ? `${kernel.initializer}()` : 'void()'}), ${bind})`;
  };
  const rows = kernels.map((_, index) => `ESPALIER_ROW(espalier_bind_${index})`);
  return `${kernels.map(binder).join('\n')}\nESPALIER_ENTRIES = {${rows.join(', ')}};\n`;
}

/** An error in the generated table means that the source does not define what the graph declares. */
function inUsersTerms(error: unknown, source: KernelSource): unknown {
  const [, line, cause] =
    (error instanceof CompileError && /^.*entries\.cpp:(\d+)\S* error: (.*)/.exec(error.message)) || [];
  const kernel = source.kernels[Number(line) - 1];
  if (!kernel) return error;
  const initializer = kernel.initializer ? ` and its initialization function ${kernel.initializer}` : '';
  const reason = cause?.replace(/ \(if \w+ is part of.*/, '');
  return new CompileError(
    `${displayPath(source.path)}: kernel ${kernelName(kernel)}${initializer} must be defined here as the graph declares it: ${reason}`,
    1,
  );
}
