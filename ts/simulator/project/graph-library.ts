// Compiles the graph file, and learns from it what kernels there are.

import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Definition, Listed } from '../../support/border';
import { EspalierError } from '../../support/errors';
import { readText } from '../../support/files';
import { runNative } from '../../support/native';
import { cached, type Entry } from '../toolchain/cache';
import {
  defineFlags,
  dependencyFlags,
  inputsOf,
  linkFlags,
  type Project,
  runCompiler,
  searchFlags,
} from '../toolchain/compile';
import { CompileError, displayPath, lacksName } from '../toolchain/diagnostics';
import { type Flavor, precompiledFlags } from '../toolchain/flavor';
import type { GlobalTable } from '../toolchain/kernel-library';
import type { KernelCode } from '../toolchain/kernel-sources';
import { askRunner } from './runner';

/** What the graph's constructors declare. */
export interface GraphContents {
  kernels: KernelCode[];
  tables: GlobalTable[];
}

export interface GraphLibrary extends Entry<{ definitions: Definition[]; hasMain: boolean }> {
  path: string;
}

const LIBRARY = 'graph.so';

/** Older projects guard `main` by one simulator's macro alone, so the other's is added where that brings it in. */
export async function buildGraphLibrary(
  graph: string,
  project: Project,
  flavor: Flavor,
  work: { signal: AbortSignal; onCompile: () => void },
): Promise<GraphLibrary> {
  const plain = await buildOnce(graph, project, flavor, work);
  if (plain.value.hasMain || !/__(AIE|X86)SIM__/.test(await readText(graph))) return plain;
  const define = ['__AIESIM__', '__X86SIM__', ...project.define];
  const other = await buildOnce(graph, { ...project, define }, flavor, work).catch((error) =>
    error instanceof CompileError ? plain : Promise.reject(error),
  );
  return other.value.hasMain ? other : plain;
}

async function buildOnce(
  graph: string,
  project: Project,
  flavor: Flavor,
  work: { signal: AbortSignal; onCompile: () => void },
): Promise<GraphLibrary> {
  const { signal } = work;
  const entry = await cached(['graph library and symbols', graph, project, flavor], signal, async (folder) => {
    work.onCompile();
    const [object, dependencies, library] = [join(folder, 'graph.o'), join(folder, 'graph.d'), join(folder, LIBRARY)];
    const precompiled = await precompiledFlags(project.compiler, flavor, signal);
    const args = [
      ...(await defineFlags(project.define, folder)),
      ...searchFlags(project),
      ...dependencyFlags(dependencies),
    ];
    const compile = (first: string[]): Promise<void> =>
      runCompiler(
        project.compiler,
        [...precompiled, ...first, ...args, '-x', 'c++', '-c', graph, '-o', object],
        signal,
      );
    await compile([]).catch((plain) => {
      if (!lacksName(plain)) throw plain;
      return compile(['-include', 'adf/unqualified.h']).catch((other) =>
        Promise.reject(other instanceof CompileError && other.count >= plain.count ? plain : other),
      );
    });
    await linkWithStubs(project, object, library, signal);
    await rm(object);
    const { definitions } = await runNative({ signal }, (native) => native.librarySymbols(library));
    const hasMain = definitions.some(({ name }) => name === 'main');
    return { value: { definitions, hasMain }, inputs: await inputsOf(dependencies, project) };
  });
  return { ...entry, path: join(entry.folder, LIBRARY) };
}

/** The graph sees only the declarations of its kernels. A stub gives each an address, and so a name. */
async function linkWithStubs(project: Project, object: string, library: string, signal: AbortSignal): Promise<void> {
  const link = [...linkFlags(), '-pthread', object, '-o', library];
  await runCompiler(project.compiler, link, signal);
  const { unresolved } = await runNative({ signal }, (native) => native.librarySymbols(library));
  const missing = unresolved.filter((symbol) => !/^_?(espalier|__ubsan)_/.test(symbol));
  if (missing.length === 0) return;
  const stub = (symbol: string, index: number): string =>
    `void stub${index}(void) __asm__("${symbol}");\nvoid stub${index}(void) { espalier_undefined("${symbol}"); }\n`;
  const stubs = `${object}.stubs.c`;
  const head = 'void espalier_undefined(const char *);\n#pragma GCC visibility push(hidden)\n';
  // A stub may stand for an array, which the runner then reads.
  const padding = 'void padding(void) { __asm__(".fill 262144"); }\n';
  await writeFile(stubs, head + missing.map(stub).join('') + padding);
  await runCompiler(project.compiler, [...link, '-fPIC', '-x', 'c', stubs], signal);
}

/** Runs the graph's constructors. They may read any file or variable, so what they declare is never cached. */
export async function listContents(
  graph: string,
  { path: library, value }: GraphLibrary,
  { signal, cwd }: { signal?: AbortSignal; cwd?: string },
): Promise<GraphContents> {
  const request = { action: 'list' as const, graph: displayPath(graph), library };
  const { kernels, tables } = await askRunner<Listed>(request, signal, cwd);
  const byOffset = new Map(value.definitions.map((definition) => [definition.offset, definition]));
  const named = (kernel: KernelCode): KernelCode => {
    if (kernel.offset === 0) return kernel;
    const symbol = byOffset.get(kernel.offset);
    if (symbol) return { ...kernel, function: symbol.name };
    throw new EspalierError('INVALID_GRAPH', `${kernel.site}: this kernel's function is not part of the project`);
  };
  // A stub means that the kernel's source defines the array itself.
  const defined = tables.flatMap(({ offset, hex }) => {
    const { isCode, name = '' } = byOffset.get(offset) ?? {};
    return !isCode && /^[\w:]+$/.test(name) ? [{ symbol: variableSymbol(name), hex }] : [];
  });
  return { kernels: kernels.map(named), tables: defined };
}

/** The symbol by which another file would refer to the variable. A constant's own is local, and differs. */
function variableSymbol(name: string): string {
  const parts = name.split('::');
  const symbol = parts.length === 1 ? name : `_ZN${parts.map((part) => part.length + part).join('')}E`;
  return process.platform === 'darwin' ? `_${symbol}` : symbol;
}
