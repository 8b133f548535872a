// The edits that make a preprocessed kernel source mean to our compiler what it means to the device's.
import { isUsersFile } from './diagnostics';
import { addLoopNotes, type NumberReader } from './loop-hints';
import { orderReads } from './read-order';
import { restrictNotes } from './restrict-notes';
import { type Item, parse, spell, type Token } from './syntax';
import { checkVectorCasts } from './vector-casts';

export interface Mended {
  text: string;
  /** Where operands change the same thing, and the compiler decides their order. */
  unordered: Token[];
  hasUncheckedCasts: boolean;
  /** Numbers of hints, or `restrict`, were left out. */
  lacksNotes: boolean;
}

export interface Mending {
  isTimed: boolean;
  /** The compiler evaluates operands from left to right, as the device's does. */
  keepsOrder: boolean;
  /** The numbers of pragmas, with their macros expanded. */
  expanded: Map<string, string>;
}

const onlyLiterals: NumberReader = (number) => (/^[\d\s()+*/-]+$/.test(number) ? number : undefined);

/**
 * The source with all edits, and then with fewer and fewer. A source that we misread still compiles, and its errors
 * are reported in the user's own words.
 */
export function* mendings(plain: string, { isTimed, keepsOrder, expanded }: Mending): Generator<Mended> {
  const withHints = (read: NumberReader): string =>
    isTimed ? addLoopNotes(plain, isUsersFile, (number) => read(expanded.get(number) ?? number)) : plain;
  const hinted = withHints((number) => number);
  const spelled = (items: Item[], notes: [Item, string][]): string => {
    for (const [token, text] of notes) token.text += text;
    return spell(hinted, items);
  };
  const items = parse(hinted, isUsersFile);
  const notes = isTimed ? restrictNotes(items) : [];
  const hasCasts = checkVectorCasts(items);
  const { fixed, open } = keepsOrder ? { fixed: [], open: [] } : orderReads(items);
  const hasRestrict = notes.length > 0;
  const isEdited = hasCasts || fixed.length > 0;
  const text = isEdited || hasRestrict ? spelled(items, notes) : hinted;
  yield { text, unordered: open, hasUncheckedCasts: false, lacksNotes: false };

  const unedited = { unordered: [...open, ...fixed], hasUncheckedCasts: hasCasts };
  if (isEdited && hasRestrict) {
    const noted = parse(hinted, isUsersFile);
    yield { ...unedited, text: spelled(noted, restrictNotes(noted)), lacksNotes: false };
  }
  const least = withHints(onlyLiterals);
  if (least !== text) yield { ...unedited, text: least, lacksNotes: hasRestrict || least !== hinted };
}
