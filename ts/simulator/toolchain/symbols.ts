// Reads the symbols of compiled code.
import { EspalierError } from '../../support/errors';
import { runTool } from './tools';

/** What an object file shares with others that it may be linked to. */
export interface Symbols {
  needed: string[];
  /** Only one file of a program may define these. */
  defined: string[];
  /** Inline variables and the statics of inline functions, of which a program has one each. */
  inlineVariables: string[];
}

export async function nm(args: string[], signal: AbortSignal): Promise<string> {
  const { ok, stdout, stderr } = await runTool(['nm', ...args], signal);
  if (!ok) throw new EspalierError('MISSING_TOOL', `nm, which comes with the compiler, failed: ${stderr.trim()}`);
  return stdout;
}

/** Our own variables, and those that the compiler makes: type information, tables of virtual functions and the like. */
const NOT_THE_USERS = /espalier|^_?_Z(T|Z?NK?(St|3aie|3adf|9__gnu_cxx)|Z?St)|^DW\.ref/;

export async function symbolsOf(object: string, signal: AbortSignal): Promise<Symbols> {
  const rows = [...(await nm(['-P', '-g', object], signal)).matchAll(/^(\S+) (\w)/gm)];
  const ofTypes = (types: string): string[] =>
    rows.filter(([, , type = '']) => types.includes(type)).map(([, name = '']) => name);
  return {
    needed: ofTypes('U'),
    defined: ofTypes('TDBRS'),
    inlineVariables: ofTypes('Vu').filter((name) => !NOT_THE_USERS.test(name)),
  };
}
