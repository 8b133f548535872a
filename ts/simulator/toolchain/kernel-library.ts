// Links compiled kernel sources into libraries, of which each tile loads its own copy.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache';
import { linkFlags, runCompiler } from './compile';
import { MEMORY_CHECK_LINK_FLAGS } from './flavor';
import type { KernelBuild, KernelObject } from './kernel-object';
import type { Symbols } from './symbols';
import { together } from './tools';

/** A `parameter::array` that the graph file defines, and kernels declare `extern`. */
export interface GlobalTable {
  symbol: string;
  hex: string;
}

const LIBRARY = 'kernel.so';

/** Gives the library of each group. */
export function linkKernelLibraries(
  groups: KernelObject[][],
  build: KernelBuild,
  tables: GlobalTable[],
  outer: AbortSignal | undefined,
): Promise<string[]> {
  const { project, target } = build;
  const link = (group: KernelObject[]) => async (signal: AbortSignal) => {
    const { folder } = await cached(
      ['link', group.map(({ key, timing }) => [key, timing?.key]), tables],
      signal,
      async (staged) => {
        const flags = [...linkFlags(), ...(target.memoryCheck ? MEMORY_CHECK_LINK_FLAGS : [])];
        const sources = [
          ...group.flatMap(({ timing }) => timing?.weights ?? []),
          ...(await privateTables(tables, staged)),
        ];
        const files = [
          ...group.map(({ path }) => path),
          ...(sources.length > 0 ? ['-fPIC', '-pipe', '-x', 'c', ...sources] : []),
        ];
        await runCompiler(project.compiler, [...flags, '-o', join(staged, LIBRARY), ...files], signal);
        return { value: null };
      },
    );
    return join(folder, LIBRARY);
  };
  return together(outer, groups.map(link));
}

type Relation = (one: KernelObject, other: KernelObject) => boolean;

/**
 * The device links all sources of a tile into one program. Here a source stays alone unless it shares something with
 * another, so that one change relinks little, and namesakes on other tiles do no harm.
 */
export function linkGroups(objects: KernelObject[], shareTile: Relation): KernelObject[][] {
  const overlap = (one: KernelObject, mine: keyof Symbols, other: KernelObject, theirs: keyof Symbols): boolean =>
    one.value.symbols[mine].some((symbol) => other.value.symbols[theirs].includes(symbol));
  const shares: Relation = (one, other) =>
    overlap(one, 'needed', other, 'defined') ||
    (overlap(one, 'inlineVariables', other, 'inlineVariables') && shareTile(one, other));
  // Such sources can only be meant for different tiles.
  const clashes: Relation = (one, other) => one.source === other.source || overlap(one, 'defined', other, 'defined');
  const any = (group: KernelObject[], others: KernelObject[], holds: Relation): boolean =>
    group.some((one) => others.some((other) => holds(one, other) || holds(other, one)));
  let groups: KernelObject[][] = [];
  for (const object of objects) {
    let joined = [object];
    groups = groups.filter((group) => {
      const joins = any(group, [object], shares) && !any(group, joined, clashes);
      if (joins) joined = [...group, ...joined];
      return !joins;
    });
    groups.push(joined);
  }
  return groups;
}

/** Weak definitions, so that a source which defines the array itself keeps its own. */
async function privateTables(tables: GlobalTable[], folder: string): Promise<string[]> {
  if (tables.length === 0) return [];
  const define = ({ symbol, hex }: GlobalTable, index: number): string =>
    `char table${index}[${hex.length / 2 + 128}] __asm__("${symbol}") ` +
    `__attribute__((weak, aligned(64), visibility("hidden"))) = "${hex.replace(/../g, '\\x$&')}";\n`;
  const path = join(folder, 'tables.c');
  await writeFile(path, tables.map(define).join(''));
  return [path];
}
