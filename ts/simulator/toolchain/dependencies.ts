// What a compile depends on: the files that it read, and the places where a new file would change it.
import { readFile } from 'node:fs/promises';
import { dirname, isAbsolute, resolve } from 'node:path';
import { inTurn } from '../../support/file-hash';
import type { CompilerFacts } from './compiler-facts';
import { filesFound, filesRead, type Input } from './inputs';

const NAMED_HEADER =
  /(?:#\s*(?:include|include_next|import)|__has_include(?:_next)?\s*\()\s*(?:"([^"\n]+)"|<([^>\n]+)>)/g;
const HEADER_FROM_MACRO = /^(?!\s*#\s*define\s+__has_include).*__has_include(?:_next)?\s*\(\s*[A-Za-z_]/m;

export interface SearchPath {
  compiler: CompilerFacts;
  /** The folders of the project's own flags. */
  folders: string[];
  /** Folders whose content the step's key covers already. */
  covered: string[];
}

const isIn = (folders: string[], path: string): boolean =>
  folders.some((folder) => resolve(path).startsWith(`${folder}/`));

/** Reads the rule that `-MD` wrote. */
export async function dependenciesIn(file: string, { compiler, folders, covered }: SearchPath): Promise<Input[]> {
  const read = pathsOfRule(await readFile(file, 'utf8')).filter((path) => !isIn(covered, path));
  const own = read.filter((path) => !isIn(compiler.builtInFolders, path));
  const texts = await Promise.all(own.map((path) => inTurn(() => readFile(path, 'utf8').catch(() => ''))));
  const spelled = texts.flatMap((text) => [...text.matchAll(NAMED_HEADER)].map(([, one, other]) => one ?? other ?? ''));
  const [absolute, relative] = [spelled.filter(isAbsolute), spelled.filter((name) => !isAbsolute(name))];
  const ownFolders = unique([...own.map(dirname), ...folders, ...compiler.addedFolders]);
  // A macro may have named a header, so each file also counts under every name by which it could have been found.
  const implied = [...ownFolders, ...compiler.builtInFolders].flatMap((folder) =>
    read.filter((path) => path.startsWith(`${folder}/`)).map((path) => path.slice(folder.length + 1)),
  );
  const isIncomplete = texts.some((text) => HEADER_FROM_MACRO.test(text));
  return [
    ...read,
    { folders: ownFolders, names: unique([...relative, ...implied]), isIncomplete },
    { folders: compiler.builtInFolders, names: unique(relative) },
    { folders: [''], names: unique(absolute).map((name) => name.slice(1)) },
  ];
}

/** The files that another machine would need for the same steps. It has a compiler of its own. */
export async function usersFiles(inputs: Input[], { builtInFolders }: CompilerFacts): Promise<string[]> {
  const isOwn = (path: string): boolean => !isIn(builtInFolders, path);
  const searches = inputs.filter((input) => typeof input !== 'string');
  const found = searches.map((search) =>
    filesFound({ ...search, folders: search.folders.filter((folder) => !builtInFolders.includes(folder)) }),
  );
  return unique([...filesRead(inputs), ...(await Promise.all(found)).flat()]).filter(isOwn);
}

function pathsOfRule(rule: string): string[] {
  const list = rule.replace(/^target:/, '').replace(/\\\n/g, ' ');
  const words = list.match(/(?:\\ |[^ \n])+/g) ?? [];
  const paths = words.map((word) => word.replace(/\\([ #:])/g, '$1').replaceAll('$$', '$'));
  return unique(paths.map((path) => (isAbsolute(path) ? path : `${process.cwd()}/${path}`)));
}

function unique(items: string[]): string[] {
  return [...new Set(items)];
}
