// Runs the compiler on a user's sources, and notes what it read.
import { writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { EspalierError } from '../../support/errors';
import { cached, type Entry } from './cache';
import { dependenciesIn } from './dependencies';
import { compileError } from './diagnostics';
import { headerFolder, headersKey } from './headers';
import type { Input } from './inputs';
import { type Compiler, findCompiler, runTool, together } from './tools';

/** How all the sources of a project are compiled. */
export interface Project {
  compiler: Compiler;
  /** Absolute. */
  include: string[];
  /** Searched after them, for `#include "..."` only. */
  fallbackInclude: string[];
  define: string[];
}

/** Runs the compiler, and rejects with its errors in the user's terms. */
export async function runCompiler(compiler: Compiler, args: string[], signal?: AbortSignal): Promise<void> {
  const { ok, stderr } = await runTool([...compiler.command, ...args], signal);
  if (!ok) throw await compileError(stderr);
}

export function linkFlags(): string[] {
  return process.platform === 'darwin' ? ['-shared', '-undefined', 'dynamic_lookup'] : ['-shared', '-Wl,-Bsymbolic'];
}

/** Goes with `dependencyFlags`. */
export function searchFlags({ compiler, include, fallbackInclude }: Project): string[] {
  const quoted = [...include, ...fallbackInclude].flatMap((folder) => ['-iquote', folder]);
  // A folder from the environment may hold a header that the precompiled one includes, which g++ would not list.
  const listsAll = compiler.family === 'gcc' && compiler.addedFolders.length > 0;
  return [...quoted, ...include.map((folder) => `-I${folder}`), ...(listsAll ? ['-fpch-deps'] : [])];
}

/** Macros go in a header of their own after the precompiled one, which they then neither disturb nor invalidate. */
export async function defineFlags(defines: string[], folder: string): Promise<string[]> {
  if (defines.length === 0) return [];
  const lines = defines.map((define) => {
    const [, name, value = '1'] = /^([A-Za-z_]\w*(?:\([^)]*\))?)(?:=(.*))?$/.exec(define.trim()) ?? [];
    if (!name) throw new EspalierError('INVALID_ARGUMENT', `-D ${define}: expected NAME or NAME=VALUE`);
    return `#undef ${name.replace(/\(.*/, '')}\n#define ${name} ${value}\n`;
  });
  const path = join(folder, 'defines.h');
  // assert.h looks at NDEBUG anew each time.
  await writeFile(path, `${lines.join('')}#include <assert.h>\n`);
  return ['-include', path];
}

export function dependencyFlags(file: string): string[] {
  return ['-MD', '-MT', 'target', '-MF', file];
}

/** What a compile with `dependencyFlags` depended on. The file must lie in the step's own folder. */
export function inputsOf(dependencyFile: string, { compiler, include, fallbackInclude }: Project): Promise<Input[]> {
  const covered = [headerFolder, dirname(dirname(dependencyFile))];
  return dependenciesIn(dependencyFile, { compiler, folders: [...include, ...fallbackInclude], covered });
}

export interface LibraryRequest {
  sources: string[];
  /** For the compiler. Our own headers are on the search path. */
  flags: string[];
  include?: string[];
  define?: string[];
  linkFlags?: string[];
  /** Anything else on which the result depends. */
  salt?: unknown;
  signal?: AbortSignal;
}

/** Compiles any C++ sources into one cached shared library. Each source is cached alone. */
export async function compileLibrary(request: LibraryRequest): Promise<Entry<null> & { path: string }> {
  const { flags, salt } = request;
  const compiler = await findCompiler();
  const include = (request.include ?? []).map((folder) => resolve(folder));
  const project: Project = { compiler, include, fallbackInclude: [], define: request.define ?? [] };
  const headers = await headersKey();
  const compileOne = (source: string) => (signal: AbortSignal) =>
    cached(['object', resolve(source), project, flags, headers, salt], signal, async (folder) => {
      const dependencies = join(folder, 'object.d');
      const args = [...flags, '-fPIC', `-I${headerFolder}`, ...searchFlags(project), ...dependencyFlags(dependencies)];
      const files = ['-c', resolve(source), '-o', join(folder, 'object.o')];
      await runCompiler(compiler, [...args, ...(await defineFlags(project.define, folder)), ...files], signal);
      return { value: null, inputs: await inputsOf(dependencies, project) };
    });
  const objects = await together(request.signal, request.sources.map(compileOne));
  const step = ['library', objects.map(({ key }) => key), request.linkFlags];
  const linked = await cached(step, request.signal, async (folder) => {
    const files = [...objects.map((object) => join(object.folder, 'object.o')), '-o', join(folder, 'library.so')];
    await runCompiler(compiler, [...linkFlags(), ...files, ...(request.linkFlags ?? [])], request.signal);
    return { value: null };
  });
  const inputs = [...new Set(objects.flatMap((object) => object.inputs))];
  return { ...linked, inputs, path: join(linked.folder, 'library.so') };
}
