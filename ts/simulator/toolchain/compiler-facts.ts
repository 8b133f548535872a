// What a compiler says of itself, whatever wrapper stands in front of it.
import { delimiter, resolve } from 'node:path';

export interface CompilerFacts {
  family: 'gcc' | 'clang';
  /** The first number of its version. */
  major: number;
  /** Where it seeks headers of its own accord. */
  builtInFolders: string[];
  /** Where `CPATH` and `CPLUS_INCLUDE_PATH` make it seek them. */
  addedFolders: string[];
}

/** Prints the predefined macros, and on standard error the programs, flags and folders in use. */
export const PROBE_ARGUMENTS: string[] = ['-x', 'c++', '-E', '-dM', '-v', '/dev/null'];

export function foldersFromEnvironment(): string[] {
  const lists = [process.env.CPATH, process.env.CPLUS_INCLUDE_PATH];
  return lists.flatMap((list) => (list ? list.split(delimiter) : [])).map((folder) => resolve(folder));
}

export function factsOf(macros: string, log: string): CompilerFacts {
  const family = /__clang_major__/.test(macros) ? 'clang' : 'gcc';
  const major = (family === 'clang' ? /__clang_major__ (\d+)/ : /__GNUC__ (\d+)/).exec(macros)?.[1];
  const list = /search starts here:\n(.*)^End of search list/ms.exec(log)?.[1] ?? '';
  const searched = [...list.matchAll(/^ (.*?)(?: \(framework directory\))?$/gm)].map(([, path = '']) => resolve(path));
  const addedFolders = foldersFromEnvironment();
  const builtInFolders = searched.filter((folder) => !addedFolders.includes(folder));
  return { family, major: Number(major ?? 0), builtInFolders, addedFolders };
}

/** The driver that answered, and the program that it ran. clang++ is both. */
export function programsOf(log: string): string[] {
  const [, quoted, plain] = /^ (?:"([^"]+)"|(\S+)) (?:-cc1|-E) /m.exec(log) ?? [];
  return [/^COLLECT_GCC=(.*)/m.exec(log)?.[1], quoted ?? plain].filter((program) => program !== undefined);
}

/** clang++ tells its working directory, which has no bearing on the code. */
export function withoutPlace(log: string): string {
  return log.replace(/ "-f\w+-compilation-dir=[^"]*"| -f\w+-compilation-dir[= ](?:"[^"]*"|\S+)/g, '');
}
