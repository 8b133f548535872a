// The device's compiler evaluates operands from left to right, and g++ a call's arguments from right to left. Where
// that shows, as in `concat(readincr(in), readincr(in))` or `mul(*it++, *it++)`, the operands get variables.
import { type Group, type Item, isBlock, isGroup, isName, statementsOf, type Token, textOf, tokensOf } from './syntax';

/** Something in an expression that uses a port or a variable. */
interface Access {
  items: Item[];
  /** The port or variable. A helper may read any port. */
  subject: string;
  changes: boolean;
  /** For each bracket around it, from the outside in: the argument, and the ordered part of that, which it is in. */
  path: { bracket: Item[]; argument: number; part: number }[];
  /** It is always evaluated, and needs nothing that its statement does before it. */
  movable: boolean;
}

const ANY_PORT = 'port *';
const TAKES = /^(?:(?:window_)?read(?:in|de)cr\w*|read_value|get[a-z]{0,2}_(?:w?ss|scd)(?!\w*tlast)\w*)$/;
const PEEKS = /^(?:window_read\w*|get_ss\d?_tlast)$/;
const ASSIGNMENT = /^(?:[-+*/%&|^]|<<)?=$/;
const CONDITION = /^(?:\?|:|&&|\|\||;)$/;
const STEP = /^(?:\+\+|--)$/;
const CONTROL = /^(?:if|for|while|switch)$/;
const UNEVALUATED = /^(?:sizeof|decltype|alignof|noexcept|requires|__attribute__|alignas|__asm__|asm)$/;

/** Edits the tokens. Returns the places whose order matters and cannot be fixed, and those that were. */
export function orderReads(items: Item[]): { fixed: Token[]; open: Token[] } {
  const helpers = new Set<string>();
  for (let known = -1; known < helpers.size; ) {
    known = helpers.size;
    findHelpers(items, helpers);
  }
  const places = { fixed: [] as Token[], open: [] as Token[] };
  let variables = 0;
  const declare = (moved: Access[]): string => {
    places.fixed.push(moved[0]?.items[0] as Token);
    return moved.map((access) => intoVariable(access, `espalier_operand_${variables++}`)).join('');
  };
  /** Each operand that has to be evaluated in its turn gets its variables in a statement expression of its own. */
  const orderInPlace = (bracket: Item[]): void => {
    for (const { items, isAssigned } of sequencedOperands(bracket)) {
      const moved = unorderedAccesses(accessesIn(items, helpers));
      if (moved.length === 0) continue;
      // A statement expression gives a copy, and takes no list in braces.
      if (!isAssigned && items.length > 1 && areMovable(moved)) {
        enclose(items, ` ({ ${declare(moved)}`, '; }) ');
        continue;
      }
      const inner = bracketAround(moved);
      if (inner) orderInPlace(inner);
      else places.open.push(moved[0]?.items[0] as Token);
    }
  };
  const orderStatement = (body: Item[], needsBraces: boolean): void => {
    const moved = unorderedAccesses(accessesIn(body, helpers));
    if (moved.length === 0 || body[0]?.text === 'static' || !areMovable(moved)) orderInPlace(body);
    else enclose(body, `${needsBraces ? '{ ' : ''}${declare(moved)}`, needsBraces ? ' }' : '');
  };
  const visit = (block: Item[]): void => {
    for (const statement of statementsOf(block)) {
      const { heads, body, isControlled } = withoutControl(statement);
      for (const head of heads) orderInPlace(head.items);
      if (body.at(-1)?.text === ';') orderStatement(body, isControlled);
      for (const inner of blocksIn(statement)) visit(inner.items);
    }
  };
  visit(items);
  return places;
}

const areMovable = (accesses: Access[]): boolean => accesses.every(({ movable }) => movable);

function enclose(items: Item[], before: string, after: string): void {
  const tokens = tokensOf(items);
  const [first, last] = [tokens[0], tokens.at(-1)] as [Token, Token];
  first.text = before + first.text;
  last.text += after;
}

/** The parts of a bracket between the operators that bind least, all of which order their operands. */
function sequencedOperands(bracket: Item[]): { items: Item[]; isAssigned: boolean }[] {
  const operands = [];
  let items: Item[] = [];
  for (const item of bracket) {
    const isAssigned = ASSIGNMENT.test(item.text);
    if (isAssigned || CONDITION.test(item.text) || item.text === ',' || item.text === 'return') {
      operands.push({ items, isAssigned });
      items = [];
    } else items.push(item);
  }
  return [...operands, { items, isAssigned: false }];
}

/** The content of the one bracket that holds all the accesses, and in a call in one argument. */
function bracketAround(accesses: Access[]): Item[] | undefined {
  const inner = accesses[0]?.path[1];
  const isThere = ({ path }: Access): boolean =>
    path[1]?.bracket === inner?.bracket && path[1]?.argument === inner?.argument;
  return accesses.every(isThere) ? inner?.bracket : undefined;
}

function blocksIn(items: Item[]): Group[] {
  return items.filter(isGroup).flatMap((group) => (isBlock(group) ? [group] : blocksIn(group.items)));
}

/** Whether a function steps a variable of its caller: one that it takes or captures by reference. */
function stepsCallers(statement: Item[], body: Group): boolean {
  const brackets = statement.slice(0, statement.indexOf(body)).filter(isGroup);
  const captures = brackets.some(({ text, items }) => text === '[' && items.some((item) => item.text === '&'));
  const parameters = brackets.flatMap(({ text, items }) => (text === '(' ? items : []));
  const tokens = tokensOf(body.items);
  const follows = (items: Item[], name: string, before: (item: Item) => boolean): boolean =>
    items.some((item, index) => items[index + 1]?.text === name && before(item));
  const isOwn = (name: string): boolean =>
    parameters.some(({ text }) => text === name) ||
    follows(tokens, name, (item) => isName(item) && item.text !== 'return');
  return tokens.some((token, index) => {
    const stepped = STEP.test(token.text) ? [tokens[index - 1], tokens[index + 1]].findLast(isName)?.text : undefined;
    return stepped && (follows(parameters, stepped, ({ text }) => text === '&') || (captures && !isOwn(stepped)));
  });
}

/** Adds the functions and lambdas that read a port or step an iterator. Returns whether the items read a port. */
function findHelpers(items: Item[], helpers: Set<string>): boolean {
  let reads = false;
  for (const statement of statementsOf(items)) {
    for (const item of statement) {
      const inside = isGroup(item) && findHelpers(item.items, helpers);
      const isHelper = isGroup(item) && isBlock(item) && (inside || stepsCallers(statement, item));
      const name = isHelper ? nameDefinedBy(statement) : undefined;
      if (name) helpers.add(name);
      reads ||= inside || TAKES.test(item.text) || helpers.has(item.text);
    }
  }
  return reads;
}

function nameDefinedBy(statement: Item[]): string | undefined {
  const { body } = withoutControl(statement);
  const plain = body.filter((item) => item.text !== '<');
  const isDefined = (item: Item, index: number): boolean => {
    const [next, afterNext] = [plain[index + 1]?.text, plain[index + 2]?.text];
    const isFunction = next === '(' && isBlock(body.at(-1));
    return isName(item) && !UNEVALUATED.test(item.text) && (isFunction || (next === '=' && afterNext === '['));
  };
  return plain.find(isDefined)?.text;
}

/** Parts a statement from the `if (...)`, `for (...)`, `else` and labels before it. */
function withoutControl(statement: Item[]): { heads: Group[]; body: Item[]; isControlled: boolean } {
  const heads: Group[] = [];
  let [at, isControlled] = [0, false];
  for (;;) {
    const text = statement[at]?.text ?? '';
    const until = (end: string): number => statement.findIndex((item, index) => index > at && item.text === end);
    if (CONTROL.test(text) && until('(') > 0) {
      heads.push(statement[until('(')] as Group);
      [at, isControlled] = [until('(') + 1, true];
    } else if (text === 'else' || text === 'do') [at, isControlled] = [at + 1, true];
    else if ((text === 'case' || statement[at + 1]?.text === ':') && until(':') > 0) at = until(':') + 1;
    else if (text === '[') at++;
    else return { heads, body: statement.slice(at), isControlled };
  }
}

function accessesIn(expression: Item[], helpers: Set<string>): Access[] {
  const found: Access[] = [];
  const walk = (
    bracket: Item[],
    commas: 'unordered' | 'list' | 'operator',
    outer: Pick<Access, 'path' | 'movable'>,
  ) => {
    let [argument, part, movable, partStart] = [0, 0, outer.movable, found.length];
    for (const [index, item] of bracket.entries()) {
      const before = bracket[index - 1];
      const here = { path: [...outer.path, { bracket, argument, part }], movable };
      if (ASSIGNMENT.test(item.text)) {
        // The right side comes first under every compiler, so the left one must stay where it is.
        found.length = partStart;
        part++;
      } else if (CONDITION.test(item.text) || (item.text === ',' && commas !== 'unordered')) {
        [part, partStart] = [part + 1, found.length];
        movable &&= item.text === ',' && commas === 'list';
      } else if (item.text === ',') {
        [argument, movable, partStart] = [argument + 1, outer.movable, found.length];
      } else if (isGroup(item) && !isBlock(item) && !UNEVALUATED.test(before?.text ?? '')) {
        const isCall = isGroup(before) || (isName(before) && before?.text !== 'return');
        walk(item.items, item.text === '{' ? 'list' : isCall ? 'unordered' : 'operator', here);
      } else if (isName(item) && !/^(?:\.|->|::|template)$/.test(before?.text ?? '')) {
        found.push(...accessAt(bracket, index, helpers).map((access) => ({ ...access, ...here })));
      } else if (item.text === '::' && !isName(before) && before?.text !== '<') {
        found.push(...accessAt(bracket, index, helpers).map((access) => ({ ...access, ...here })));
      }
    }
  };
  walk(expression, 'operator', { path: [], movable: true });
  const end = ({ items }: Access): number => tokensOf(items).at(-1)?.end ?? 0;
  return found.sort((first, second) => end(first) - end(second));
}

/** What the name that starts at `start` does, with its scopes, members and indices. */
function accessAt(items: Item[], start: number, helpers: Set<string>): Pick<Access, 'items' | 'subject' | 'changes'>[] {
  const joins = (index: number): boolean => /^(?:\.|->|::|template)$/.test(items[index]?.text ?? '');
  const isSuffix = (index: number): boolean => isGroup(items[index]) && /^[<[]$/.test(items[index]?.text ?? '');
  let end = start + 1;
  while (end < items.length && (joins(end) || isSuffix(end) || (joins(end - 1) && isName(items[end])))) end++;
  const chain = items.slice(start, end);
  const name = chain.findLast(isName)?.text ?? '';
  const [before, after] = [items[start - 1], items[end]];
  if (isGroup(after) && after.text === '(') {
    const call = [...chain, after];
    const comma = after.items.findIndex(({ text }) => text === ',');
    const port = /scd/.test(name) ? 'cascade' : textOf(after.items.slice(0, comma < 0 ? undefined : comma));
    if (TAKES.test(name) || PEEKS.test(name))
      return [{ items: call, subject: `port ${port}`, changes: TAKES.test(name) }];
    if (name === 'pop') return [{ items: call, subject: `port ${textOf(chain.slice(0, -2))}`, changes: true }];
    if (helpers.has(name)) return [{ items: call, subject: ANY_PORT, changes: true }];
  }
  if (after && STEP.test(after.text)) return [{ items: [...chain, after], subject: textOf(chain), changes: true }];
  if (before && STEP.test(before.text)) return [{ items: [before, ...chain], subject: textOf(chain), changes: true }];
  const [variable] = chain;
  return variable && before?.text !== '&' ? [{ items: [variable], subject: variable.text, changes: false }] : [];
}

function conflict(first: Access, second: Access): boolean {
  const subjects = [first.subject, second.subject];
  const mayBeOnePort = subjects.includes(ANY_PORT) && subjects.every((subject) => subject.startsWith('port '));
  return (first.changes || second.changes) && (first.subject === second.subject || mayBeOnePort);
}

/** `first` ends before `second` does. */
function areUnordered(first: Access, second: Access): boolean {
  const isInside = (first.items[0]?.start ?? 0) >= (second.items[0]?.start ?? 0);
  const shared = first.path.findLastIndex(({ bracket }, depth) => bracket === second.path[depth]?.bracket);
  const [one, other] = [first.path[shared], second.path[shared]];
  return !isInside && (one?.argument !== other?.argument || one?.part === other?.part);
}

/** Those whose order matters and is open, with the earlier ones that must stay before them. */
function unorderedAccesses(accesses: Access[]): Access[] {
  const changing = accesses.filter(({ changes }) => changes);
  const relevant = accesses.filter((access) => changing.some((other) => conflict(access, other)));
  const moved = new Set<Access>();
  for (const [index, access] of [...relevant.entries()].reverse()) {
    const earlier = relevant.slice(0, index).filter((other) => conflict(other, access));
    if (!moved.has(access) && !earlier.some((other) => areUnordered(other, access))) continue;
    for (const each of [...earlier, access]) moved.add(each);
  }
  return relevant.filter((access) => moved.has(access));
}

/** Puts the variable in the access's place, and gives its declaration. */
function intoVariable({ items, subject }: Access, variable: string): string {
  const declaration = `${subject === ANY_PORT ? 'decltype(auto)' : 'auto'} ${variable} = ${textOf(items)}; `;
  for (const [index, token] of tokensOf(items).entries()) token.text = index === 0 ? ` ${variable} ` : '';
  return declaration;
}
