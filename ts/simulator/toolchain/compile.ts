// Runs the compiler on a user's sources, and notes what it read.
import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { EspalierError } from '../../support/errors';
import { cached, type Entry } from './cache';
import { compileError } from './diagnostics';
import { headerFolder, headersKey } from './headers';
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

export function searchFlags({ include, fallbackInclude }: Project): string[] {
  const quoted = [...include, ...fallbackInclude].flatMap((folder) => ['-iquote', folder]);
  return [...quoted, ...include.map((folder) => `-I${folder}`)];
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
  return ['-MMD', '-MT', 'target', '-MF', file];
}

/** The user's files that a compile read, and the places where a new file would hide one of them. */
export async function inputsOf(dependencyFile: string, project: Project): Promise<string[]> {
  const rule = (await readFile(dependencyFile, 'utf8')).replace(/^target:/, '').replace(/\\\n/g, ' ');
  const words = rule.match(/(?:\\ |[^ \n])+/g) ?? [];
  const paths = words.map((word) => word.replace(/\\([ #])/g, '$1').replaceAll('$$', '$'));
  const ours = [headerFolder, dirname(dirname(dependencyFile))];
  const read = paths.filter((path) => !ours.some((folder) => resolve(path).startsWith(folder + sep)));
  const searched = [...new Set([...read.map(dirname), ...project.include, ...project.fallbackInclude])];
  const rivals = read.flatMap((path) => {
    const names = searched.filter((folder) => path.startsWith(folder + sep)).map((folder) => path.slice(folder.length));
    return names.flatMap((name) => searched.map((folder) => folder + name));
  });
  return [...new Set([...read, ...(rivals.length <= MOST_RIVALS ? rivals : [])])];
}

/** Each costs a look-up on every run, which a large library of headers would make slow. */
const MOST_RIVALS = 2000;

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
