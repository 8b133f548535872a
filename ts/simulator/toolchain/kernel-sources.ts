// Finds the source of each kernel, and the name by which people know it.

import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { KernelCode as Listed } from '../../support/border';
import { EspalierError } from '../../support/errors';
import { displayPath } from './diagnostics';

export interface KernelCode extends Listed {
  /** As C++ spells it, with template arguments. Absent for a class. */
  function?: string;
}

/** A source file, compiled one way. */
export interface KernelSource {
  path: string;
  define: string[];
  /** Those of `headers()` that exist. */
  headers: string[];
  /** In the order of the rows of its table. */
  kernels: KernelCode[];
}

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
