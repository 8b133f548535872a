// The device's compiler takes hints for a loop as pragmas before it, and as attributes before or after its header. Our
// compilers drop those, so they become notes for the timing analysis, at the start of the loop's body.

const PRAGMA = /^#pragma (?:(?:GCC |no)?unroll|clang loop)\b.*$/.source;
const ATTRIBUTE = /\[\[\s*(?:using\s+chess\s*:|chess\s*::)(?:[^\]]|\](?!\]))*\]\]/.source;
const HINT = new RegExp(`${PRAGMA}|${ATTRIBUTE}`, 'gm');
/** Space, line markers, other pragmas and other attributes. */
const GAP = /(?:\s|^#.*$|\[\[(?:[^\]]|\](?!\]))*\]\])*/.source;
const LOOP = new RegExp(`(?:(?=${PRAGMA}|${ATTRIBUTE})${GAP})?\\b(?<keyword>(?:for|while)\\s*\\(|do\\b)`, 'gm');
/** A pragma there belongs to a loop that is the whole body. */
const AFTER_HEADER = new RegExp(`(?:\\s|^# .*$|${ATTRIBUTE})*`, 'my');
const LINE_MARKER = /^# \d+ "((?:[^"\\]|\\.)*)"/gm;

/** Gives the C++ for a hint's number, or nothing where it cannot be had. */
export type NumberReader = (expression: string) => string | undefined;

/** The numbers of pragmas, in which the preprocessor has left the macros. */
export function pragmaNumbers(preprocessed: string): string[] {
  const pragmas = [...preprocessed.matchAll(new RegExp(PRAGMA, 'gm'))];
  const numbers = pragmas.flatMap(([pragma]) => hintsIn(pragma).map(({ argument }) => argument));
  return [...new Set(numbers.filter((number) => /(?<![\w.])[A-Za-z_]/.test(number) && !isSwitch(number)))];
}

export function addLoopNotes(preprocessed: string, isWanted: (file: string) => boolean, read: NumberReader): string {
  const markers = [...preprocessed.matchAll(LINE_MARKER)];
  const edits: { start: number; end: number; text: string }[] = [];
  let [marker, claimed] = [-1, 0];
  for (const { 0: head, index, groups } of preprocessed.matchAll(LOOP)) {
    while ((markers[marker + 1]?.index ?? Infinity) < index) marker++;
    if (!isWanted(markers[marker]?.[1] ?? '')) continue;
    const keyword = index + head.length - (groups?.keyword?.length ?? 0);
    const body = head.endsWith('(') ? afterBracket(preprocessed, index + head.length) : index + head.length;
    AFTER_HEADER.lastIndex = body;
    const start = Math.min(Math.max(index, claimed), keyword);
    const [before, after] = [preprocessed.slice(start, keyword), AFTER_HEADER.exec(preprocessed)?.[0] ?? ''];
    const notes = [...`${before}\n${after}`.matchAll(HINT)].flatMap(([hint]) =>
      hintsIn(hint).flatMap((it) => noteFor(it, read)),
    );
    if (notes.length === 0) continue;
    edits.push({ start, end: keyword, text: withoutHints(before) + asStatement('LoopAhead') });
    claimed = body + after.length;
    edits.push({ start: body, end: claimed, text: notes.join('') + withoutHints(after) });
  }
  let done = 0;
  const pieces = edits
    .sort((one, other) => one.start - other.start)
    .flatMap(({ start, end, text }) => {
      const kept = preprocessed.slice(done, start);
      done = Math.max(done, end);
      return [kept, text];
    });
  return pieces.join('') + preprocessed.slice(done);
}

const withoutHints = (text: string): string => text.replace(HINT, (hint) => hint.replace(/^(?!# ).*/gm, ''));

const isSwitch = (argument: string): boolean => /^(?:full|enable|disable|assume_safety)$/.test(argument);

const asStatement = (kind: string, number = ''): string =>
  ` if (::espalier::cost::note<::espalier::cost::Note::${kind}>(${number})) {} else `;

/** Each `name` or `name(argument)` of a pragma or an attribute. */
function hintsIn(text: string): { name: string; argument: string }[] {
  const unrolling = /^#pragma (?:GCC )?(?<name>(?:no)?unroll)\b(?<argument>.*)/.exec(text)?.groups;
  if (unrolling) return [{ name: unrolling.name ?? '', argument: unrolling.argument?.trim() ?? '' }];
  const list = text.replace(/^# .*/gm, '').replace(/^#pragma clang loop|^\[\[\s*(using\s+chess\s*:)?|\]\]$/g, '');
  const hints = [];
  const name = /(\w+)\b(?!\s*::)\s*(\()?/g;
  for (let found = name.exec(list); found; found = name.exec(list)) {
    const start = name.lastIndex;
    if (found[2]) name.lastIndex = afterBracket(list, start);
    hints.push({
      name: found[1] ?? '',
      argument: list
        .slice(start, name.lastIndex - 1)
        .replace(/\s+/g, ' ')
        .trim(),
    });
  }
  return hints;
}

function noteFor({ name, argument }: { name: string; argument: string }, read: NumberReader): string[] {
  const number = /^[\s(*)]*$/.test(argument) || isSwitch(argument) ? undefined : read(argument);
  const cast = number && `static_cast<int>(${number})`;
  if (/^(?:no_?unroll|dont_unroll)$/.test(name) || (name === 'unroll' && argument === 'disable'))
    return [asStatement('NoUnroll')];
  if (/^(?:unroll(?:_loop(?:_assuming_multiple)?|_count)?|flatten_loop)$/.test(name))
    return [asStatement('Unroll', cast)];
  if (/^(?:prepare_for|require)_pipelining$/.test(name)) return [asStatement('Pipeline')];
  if (/^(?:min_(?:loop|iteration)_count|loop_count)$/.test(name) && cast) return [asStatement('LeastTrips', cast)];
  return [];
}

/** `start` is just inside a round bracket. */
function afterBracket(text: string, start: number): number {
  let at = start;
  for (let depth = 1; depth > 0 && at < text.length; at++) depth += Number(text[at] === '(') - Number(text[at] === ')');
  return at;
}
