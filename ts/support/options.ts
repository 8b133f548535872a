// An option is declared once, in a table. Its type, its check, its flag, its help and its reference follow from that.
import { isAbsolute, relative } from 'node:path';
import { invalidOption } from './checks';
import { type Kind, kind, read, record, wrong } from './kinds';

export interface Option<T = unknown> {
  kind: Kind<T>;
  help: string;
  /** The default, as the help gives it. The code that uses the option applies it. */
  fallback?: string | number;
  /** The default is applied when the options are read, as that of a path must be. */
  isFilledIn?: boolean;
  /**
   * Its flag, if it has one: `<bytes>` stands for `--heap-size <bytes>`, and `` for a switch. A short flag or another
   * name may come first, as in `-I <folder>` or `--exclude <name>`.
   */
  usage?: string;
  /** The help of `--no-NAME`, which gives `false`. */
  negation?: string;
  isRequired?: boolean;
}

export type Table = Record<string, Option>;

type ValueOf<O> = O extends Option<infer T> ? T : never;
type Required = { isRequired: true };

/** The object that a table describes. */
export type OptionsOf<D> = { -readonly [K in keyof D as D[K] extends Required ? K : never]: ValueOf<D[K]> } & {
  -readonly [K in keyof D as D[K] extends Required ? never : K]?: ValueOf<D[K]>;
};

/** An option of the library alone. */
export function option<T>(kind: Kind<T>, help: string, fallback?: string | number): Option<T> {
  return { kind, help, fallback };
}

/** An option that is also a flag. */
export function flag<T>(kind: Kind<T>, usage: string, help: string, fallback?: string | number): Option<T> {
  return { kind, usage, help, fallback };
}

export function required<T>(declared: Option<T>): Option<T> & Required {
  return { ...declared, isRequired: true, fallback: undefined };
}

export function pick<D extends object, K extends keyof D>(table: D, ...names: K[]): Pick<D, K> {
  return Object.fromEntries(names.map((name) => [name, table[name]])) as Pick<D, K>;
}

export function omit<D extends object, K extends keyof D>(table: D, ...names: K[]): Omit<D, K> {
  return Object.fromEntries(Object.entries(table).filter(([name]) => !names.includes(name as K))) as Omit<D, K>;
}

/** Those of `options` that the table declares, unchecked. */
export function declaredIn<D extends Table>(table: D, options: object): OptionsOf<D> {
  return Object.fromEntries(Object.entries(options).filter(([name]) => Object.hasOwn(table, name))) as OptionsOf<D>;
}

/**
 * Checks a call's options and copies them, with paths made absolute; `null` counts as left out. Call it before the
 * first `await`. `prefix` goes before each name in a message.
 */
export function readOptions<D extends Table>(table: D, given: unknown = {}, prefix = ''): OptionsOf<D> {
  if (!record.accepts(given)) throw wrong(`${prefix}options`, record.expected, given);
  const unknown = Object.keys(given).find((name) => given[name] !== undefined && !Object.hasOwn(table, name));
  if (unknown !== undefined) {
    throw invalidOption(
      `${prefix.replace(/\.$/, ': ')}there is no option "${unknown}"; there are ${Object.keys(table).sort().join(', ')}`,
    );
  }
  return readKnownOptions(table, given, prefix);
}

/** As `readOptions`, for the calls that have always passed over options that are not theirs. */
export function readKnownOptions<D extends Table>(table: D, given: unknown = {}, prefix = ''): OptionsOf<D> {
  if (!record.accepts(given)) throw wrong(`${prefix}options`, record.expected, given);
  const options: Record<string, unknown> = {};
  for (const [name, { kind, help, fallback, isFilledIn, isRequired }] of Object.entries(table)) {
    const value = given[name] ?? (isFilledIn ? fallback : undefined);
    if (value !== undefined) options[name] = read(prefix + name, kind, value);
    else if (isRequired) throw invalidOption(`${prefix}${name} is needed: ${help}`);
  }
  return options as OptionsOf<D>;
}

/** The kind of an option that holds further options. */
export function fields<D extends Table>(table: D): Kind<OptionsOf<D>> {
  return {
    ...kind(`{${Object.keys(table).join(', ')}}`, record.accepts),
    keep: (value, name) => readOptions(table, value, `${name}.`),
  };
}

/** The fields of results that name files, each with the options that it may come from. */
const RESULT_PATHS = {
  output: ['output'],
  outputDir: ['outputDir'],
  path: ['vaiDir'],
  specPath: ['specPath', 'vaiDir'],
};

/**
 * Reads the options at once, and does `work` with them. The result names files as the caller did, unless the working
 * directory has changed meanwhile.
 */
export async function withOptions<D extends Table, R extends object>(
  table: D,
  given: unknown,
  work: (options: OptionsOf<D>) => Promise<R>,
): Promise<R> {
  const [options, home] = [readOptions(table, given), process.cwd()];
  const [typed, kept] = [{ ...(given as object) }, { ...options }] as Record<string, string | undefined>[];
  const result = await work(options);
  for (const [field, sources] of Object.entries(RESULT_PATHS)) {
    const named: unknown = Reflect.get(result, field);
    const source = sources.find((name) => typed?.[name]) ?? field;
    if (typeof named !== 'string' || !isAbsolute(named) || isAbsolute(typed?.[source] ?? '')) continue;
    if (process.cwd() === home)
      Reflect.set(result, field, named === kept?.[source] ? typed?.[source] : relative(home, named));
  }
  return result;
}

/** Such as `-I, --include <folder>`. */
export function flagOf(name: string, { usage }: Option): string | undefined {
  if (usage === undefined || usage.startsWith('--')) return usage;
  const [, short, value] = /^(-\w)? ?(.*)$/.exec(usage) ?? [];
  const long = `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  return `${short ? `${short}, ` : ''}${long} ${value}`.trim();
}

export function helpOf({ help, fallback }: Option): string {
  return fallback === undefined ? help : `${help} (default: ${fallback})`;
}
