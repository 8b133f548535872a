// What a step of the build depends on, and the present state of that.
import { randomUUID } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { hashFile, statOrNothing } from '../../support/file-hash';

/** A file that the step read, or a search that it made. */
export type Input = string | Search;

/** Each name in each folder. The step changes when one of these files appears or goes. */
export interface Search {
  folders: string[];
  names: string[];
  /** The step also sought a name that cannot be known, so it is never taken from the cache. */
  isIncomplete?: boolean;
}

/** From this many names on, listing a folder is quicker than asking for each. */
const WORTH_A_LISTING = 8;

export function filesRead(inputs: Input[]): string[] {
  return inputs.filter((input) => typeof input === 'string');
}

/** Plain JSON that differs whenever the step could give something else. */
export function stateOfInputs(inputs: Input[]): Promise<unknown[]> {
  const stateOf = (input: Input): unknown => {
    if (typeof input === 'string') return hashFile(input);
    return input.isIncomplete ? randomUUID() : filesFound(input);
  };
  return Promise.all(inputs.map(stateOf));
}

export async function filesFound({ folders, names }: Search): Promise<string[]> {
  const tree = treeOf(names.map((name) => name.split('/')));
  return (await Promise.all(folders.map((folder) => findIn(folder, tree)))).flat();
}

/** Names by their parts. A file has no branches. */
type Tree = Map<string, Tree>;

function treeOf(names: string[][]): Tree {
  const root: Tree = new Map();
  for (const parts of names) {
    let tree = root;
    for (const part of parts) tree = tree.get(part) ?? (tree.set(part, new Map()).get(part) as Tree);
  }
  return root;
}

async function findIn(folder: string, tree: Tree): Promise<string[]> {
  const found = (await possibleParts(folder, [...tree.keys()])).map(async (part) => {
    // Not joined, since `..` after a link does not lead back.
    const [path, branches] = [`${folder}/${part}`, tree.get(part) as Tree];
    const status = await statOrNothing(path);
    if (status?.isDirectory()) return findIn(path, branches);
    return status ? [path] : [];
  });
  return (await Promise.all(found)).flat();
}

async function possibleParts(folder: string, parts: string[]): Promise<string[]> {
  const listing = parts.length < WORTH_A_LISTING ? undefined : await readdir(folder).catch(listingOfMissing);
  if (!listing) return parts;
  // Some file systems ignore case.
  const present = new Set(['', '.', '..', ...listing.map((name) => name.toLowerCase())]);
  return parts.filter((part) => present.has(part.toLowerCase()));
}

function listingOfMissing({ code }: NodeJS.ErrnoException): string[] | undefined {
  return code === 'ENOENT' ? [] : undefined;
}
