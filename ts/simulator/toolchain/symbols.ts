// Reads the symbols of compiled code.
import type { Symbols } from '../../support/border';
import { runNative } from '../../support/native';

export type { Symbols };

/** Our own variables, and those that the compiler makes: type information, tables of virtual functions and the like. */
const NOT_THE_USERS = /espalier|^_?_Z(T|Z?NK?(St|3aie|3adf|9__gnu_cxx)|Z?St)|^DW\.ref/;

export async function symbolsOf(object: string, signal: AbortSignal): Promise<Symbols> {
  const symbols = await runNative({ signal }, (native) => native.objectSymbols(object));
  return { ...symbols, inlineVariables: symbols.inlineVariables.filter((name) => !NOT_THE_USERS.test(name)) };
}
