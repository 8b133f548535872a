// Kernels write `acc.to_vector<T>()` where standard C++ wants `acc.template to_vector<T>()`. No header can make
// g++ accept that, so the preprocessed source is given the keywords.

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

export function addTemplateKeywords(preprocessed: string): string {
  return preprocessed.replace(STRING_OR_CALL, (match, access?: string) => (access ? `${access}template ` : match));
}
