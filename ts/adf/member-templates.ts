// Kernels write `acc.to_vector<T>()` where standard C++ wants `acc.template to_vector<T>()`. No header can make
// g++ accept that, so a source that fails in this way is preprocessed and given the keywords.
import { readFile, writeFile } from 'node:fs/promises';

/** The member templates of aie::vector, accum, mask, mmul and the lookup types. */
const MEMBERS = [
  ...['to_vector', 'to_vector_sign', 'to_vector_zip', 'from_vector', 'cast_to', 'get_submask', 'fetch'],
  ...['extract', 'insert', 'split', 'grow', 'grow_extract', 'grow_replicate'],
  ...['pack', 'pack_sign', 'unpack', 'unpack_sign', 'load', 'store', 'load_unaligned', 'store_unaligned'],
];

const STRING = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)'/.source;
// The arguments and the bracket after them tell such a call from a comparison with a field of the same name.
const CALL = `(\\.|->)(?=\\s*(?:${MEMBERS.join('|')})\\s*<[^;{}&|]*>\\s*\\()`;
const STRING_OR_CALL = new RegExp(`${STRING}|${CALL}`, 'g');

/** What g++ and clang++ say when they have taken the `<` for a comparison. */
const SYMPTOMS =
  /'template' keyword|expected primary-expression|unresolved overloaded function type|non-static member function/;

export function mayLackTemplateKeywords(compilerMessage: string): boolean {
  return SYMPTOMS.test(compilerMessage);
}

/** Rewrites a preprocessed source in place. Its line markers keep errors and the debugger at the user's lines. */
export async function addTemplateKeywords(preprocessed: string): Promise<void> {
  const text = await readFile(preprocessed, 'latin1');
  const mended = text.replace(STRING_OR_CALL, (match, access?: string) => (access ? `${access}template ` : match));
  await writeFile(preprocessed, mended, 'latin1');
}
