// Enough of C++'s syntax to find statements and brackets in a preprocessed source, and to edit it in place.

export interface Token {
  /** What `spell` writes in its place. */
  text: string;
  start: number;
  end: number;
  file: string;
  line: number;
}

/** Brackets of any kind with their content. A group is also its opening token. */
export interface Group extends Token {
  items: Item[];
  close: Token;
}

export type Item = Token | Group;

const LINE_MARKER = /^# (\d+) "((?:[^"\\]|\\.)*)".*\n/gm;
const TOKEN = new RegExp(
  [
    /\n(?:#.*)?/,
    /R"([^\s(]*)\([\s\S]*?\)\1"/,
    /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)+'/,
    /\d(?:[eEpP][+-]|[\w.'])*|[\w$]+/,
    // `>>` is two tokens, as it may close two templates.
    /\+\+|--|->|::|&&|\|\||<<=?|[-+*/%&|^<>=!]=|\S/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);

export const isGroup = (item: Item | undefined): item is Group => item !== undefined && 'items' in item;
export const isName = (item: Item | undefined): boolean => item !== undefined && /^[A-Za-z_$][\w$]*$/.test(item.text);

export function tokensOf(items: Item[]): Token[] {
  return items.flatMap((item) => (isGroup(item) ? [item, ...tokensOf(item.items), item.close] : item));
}

export function textOf(items: Item[]): string {
  return tokensOf(items)
    .map(({ text }) => text)
    .join(' ')
    .replaceAll('> >', '>>');
}

/** `source` has a character for each byte. Gives the parts of it that come from the files that `isWanted` picks. */
export function parse(source: string, isWanted: (file: string) => boolean): Item[] {
  const markers = [...source.matchAll(LINE_MARKER)];
  const open: { opening?: Token; items: Item[] }[] = [{ items: [] }];
  for (const [index, marker] of markers.entries()) {
    const file = Buffer.from((marker[2] ?? '').replace(/\\(.)/g, '$1'), 'latin1').toString();
    if (!isWanted(file)) continue;
    // With the marker's own line end, by which a directive is told.
    const offset = marker.index + marker[0].length - 1;
    let line = Number(marker[1]) - 1;
    for (const { 0: text, index: at } of source.slice(offset, markers[index + 1]?.index).matchAll(TOKEN)) {
      const token = { text, start: offset + at, end: offset + at + text.length, file, line };
      if (text.startsWith('\n')) line++;
      else if (/^[([{]$/.test(text)) open.push({ opening: token, items: [] });
      else if (/^[)\]}]$/.test(text) && open.length > 1) {
        const { opening, items } = open.pop() as { opening: Token; items: Item[] };
        open.at(-1)?.items.push({ ...opening, items: withTemplateArguments(items), close: token });
      } else open.at(-1)?.items.push(token);
    }
  }
  return withTemplateArguments(open[0]?.items ?? []);
}

/** Groups `<...>` after a name, where nothing inside speaks for two comparisons. */
function withTemplateArguments(items: Item[]): Item[] {
  const grouped: Item[] = [];
  let openings: number[] = [];
  for (const item of items) {
    const opening = item.text === '>' ? openings.pop() : undefined;
    if (opening !== undefined) {
      const [bracket, ...inside] = grouped.splice(opening) as [Token, ...Item[]];
      grouped.push({ ...bracket, items: inside, close: item });
      continue;
    }
    if (item.text === '<' && isName(grouped.at(-1))) openings.push(grouped.length);
    if (/^(;|&&|\|\||\?|\{)$/.test(item.text)) openings = [];
    grouped.push(item);
  }
  return grouped;
}

/** Braces that hold statements, and not the elements of a list. */
export function isBlock(item: Item | undefined): boolean {
  if (!isGroup(item) || item.text !== '{') return false;
  return item.items.length === 0 || item.items.some((inner) => inner.text === ';' || isBlock(inner));
}

/** Each ends with its `;`, or with the block of a function, a loop or a branch. */
export function statementsOf(items: Item[]): Item[][] {
  const statements: Item[][] = [[]];
  let isExpression = false;
  for (const item of items) {
    statements.at(-1)?.push(item);
    isExpression ||= item.text === 'return' || (item.text === '=' && statements.at(-1)?.at(-2)?.text !== 'operator');
    if (item.text === ';' || (isBlock(item) && !isExpression)) {
      statements.push([]);
      isExpression = false;
    }
  }
  return statements;
}

/** The source with each token as it now reads. Lines stay where they were. */
export function spell(source: string, items: Item[]): string {
  const pieces: string[] = [];
  let done = 0;
  for (const { text, start, end } of tokensOf(items)) {
    pieces.push(source.slice(done, start), text);
    done = end;
  }
  return pieces.join('') + source.slice(done);
}
