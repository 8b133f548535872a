// Our own C++ headers: where they are, and a hash of them all.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { packageRoot } from '../../support/installation';
import { hashFile, hashOf } from './cache';

export const headerFolder: string = join(packageRoot, 'crates', 'simulator', 'adf', 'include');

let key: Promise<string> | undefined;

export function headersKey(): Promise<string> {
  key ??= (async () => {
    const names = (await readdir(headerFolder, { recursive: true })).filter((name) => /\.h(pp)?$/.test(name)).sort();
    return hashOf([headerFolder, names, await Promise.all(names.map((name) => hashFile(join(headerFolder, name))))]);
  })();
  return key;
}
