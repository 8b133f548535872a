// The device's compiler also takes hints for a loop as a pragma or an attribute before it. g++ drops those, so they
// become the notes that the chess_* annotations leave for the timing analysis.

const PRAGMA = /^#pragma (?:clang loop )?unroll\b(?<factor>.*)$/.source;
const ATTRIBUTE = /\[\[\s*(?:using\s+chess\s*:|chess\s*::)(?<names>[^\]]*)\]\]/.source;
const LOOP = /(?:\s|^#.*$|\[\[[^\]]*\]\])*(?:for|while)\s*\(/.source;
const HINTED_LOOP = new RegExp(`(?:${PRAGMA}|${ATTRIBUTE})(?=(?<head>${LOOP}))`, 'gm');

export function addLoopNotes(preprocessed: string): string {
  const pieces: string[] = [];
  let done = 0;
  for (const { 0: hint, index, groups = {} } of preprocessed.matchAll(HINTED_LOOP)) {
    const end = afterBracket(preprocessed, index + hint.length + (groups.head?.length ?? 0));
    pieces.push(
      preprocessed.slice(done, end),
      ...notesOf(groups).map((note) => ` if (::espalier::cost::${note}) {} else `),
    );
    done = end;
  }
  return pieces.join('') + preprocessed.slice(done);
}

function notesOf({ factor, names = '' }: Record<string, string | undefined>): string[] {
  const unroll = factor ?? /(?:unroll|flatten)_loop([^,]*)/.exec(names)?.[1];
  // As in chess_unroll_loop, anything but a literal means all the way.
  const [, literal = '0'] = /^[\s(]*(\d+)[\s)]*$/.exec(unroll ?? '') ?? [];
  return [
    ...(unroll === undefined || /disable/.test(unroll) ? [] : [`note_unrolling<${literal}>()`]),
    ...(/prepare_for_pipelining/.test(names) ? ['note_pipelining()'] : []),
  ];
}

/** `start` is just inside a round bracket. */
function afterBracket(text: string, start: number): number {
  let at = start;
  for (let depth = 1; depth > 0 && at < text.length; at++) depth += Number(text[at] === '(') - Number(text[at] === ')');
  return at;
}
