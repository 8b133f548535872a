// Copies of files below another root, in which every path leads where it did: through links, and back up with `..`.
import { lstat, mkdir, readdir, realpath, symlink } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import { EspalierError, fileError } from './errors';

/** No path in it has a link before its last part. */
export interface Layout {
  files: string[];
  folders: string[];
  links: [path: string, target: string][];
}

export interface Selection {
  /** Files, and folders with all that is in them. All paths are absolute. */
  paths: string[];
  /** Folders without their content. */
  folders?: string[];
  /** A real path, which all others start with. It is cut off. */
  base?: string;
}

export async function layoutOf({ paths, folders: empty = [], base = '' }: Selection): Promise<Layout> {
  const [files, folders, listed] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const links = new Map<string, string>();
  const places = new Map<string, { at: string; isFile: boolean; isFolder: boolean }>();
  const step = async (folder: string, name: string): Promise<{ at: string; isFile: boolean; isFolder: boolean }> => {
    if (name === '..') folders.add(folder);
    const path = join(folder, name);
    const known = places.get(path);
    if (known) return known;
    let [at, found] = [path, await lstat(path)];
    if (found.isSymbolicLink()) {
      at = await realpath(path);
      found = await lstat(at);
      links.set(path, at);
    }
    const place = { at, isFile: found.isFile(), isFolder: found.isDirectory() };
    places.set(path, place);
    return place;
  };
  const add = async (path: string, withContent: boolean): Promise<void> => {
    let place = { at: base || '/', isFile: false, isFolder: true };
    for (const name of path.slice(base.length).split('/')) place = await step(place.at, name);
    if (!isWithin(base, place.at)) return;
    if (place.isFile) files.add(place.at);
    if (place.isFolder) folders.add(place.at);
    if (!place.isFolder || !withContent || listed.size === listed.add(place.at).size) return;
    for (const name of await readdir(place.at)) await add(join(place.at, name), true).catch(unlessBrokenLink);
  };
  for (const path of paths) await add(path, true).catch((error) => Promise.reject(fileError(path, error)));
  for (const path of empty) await add(path, false).catch(unlessBrokenLink);
  const cut = (all: Iterable<string>): string[] => [...all].map((path) => path.slice(base.length)).sort();
  const kept = [...links].filter(([, target]) => isWithin(base, target)).sort();
  return {
    files: cut(files),
    folders: cut(folders),
    links: kept.map(([path, target]) => [path.slice(base.length), target.slice(base.length)]),
  };
}

function unlessBrokenLink(error: NodeJS.ErrnoException): void {
  if (error.code !== 'ENOENT' && error.code !== 'ELOOP') throw error;
}

/** Makes the folders and links below `root`. Those that are there stay. */
export async function layOut(root: string, { folders, links }: Omit<Layout, 'files'>): Promise<void> {
  for (const folder of folders) await mkdir(below(root, folder), { recursive: true });
  for (const [path, target] of links) {
    const link = below(root, path);
    await mkdir(dirname(link), { recursive: true });
    await symlink(relative(dirname(link), below(root, target)) || '.', link).catch((error) => {
      if (error.code !== 'EEXIST') throw error;
    });
  }
}

export function below(root: string, path: string): string {
  const joined = resolve(join(root, path));
  if (!isWithin(resolve(root), joined)) throw new EspalierError('RUN_FAILED', `${path} lies outside its folder`);
  return joined;
}

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}

/** The ordinary files in a folder and its subfolders, by their paths from it. Links are not followed. */
export async function filesBelow(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  const nested = entries.map(async (entry) => {
    if (!entry.isDirectory()) return entry.isFile() ? [entry.name] : [];
    return (await filesBelow(join(folder, entry.name))).map((name) => join(entry.name, name));
  });
  return (await Promise.all(nested)).flat();
}
