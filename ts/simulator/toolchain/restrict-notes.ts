// Both compilers drop `restrict` from locals, and from the parameters of what they inline. So each declaration that
// carries it is followed by a note for the timing analysis.
import { type Group, type Item, isBlock, isGroup, isName, statementsOf } from './syntax';

const QUALIFIER = /^(?:const|volatile)$/;

/** Each token that notes are to follow, with their text. */
export function restrictNotes(items: Item[]): [Item, string][] {
  /** The keyword, and the typedefs that hold it. */
  const marks = new Set(['__restrict', '__restrict__']);
  const additions: [Item, string][] = [];
  const notes = (names: string[]): string => names.map((name) => ` ::espalier::cost::note_restrict(${name});`).join('');
  const declared = (declarations: Item[]): string[] =>
    declarations.flatMap((item, index) => {
      const name = marks.has(item.text)
        ? declarations.slice(index + 1).find(({ text }) => !QUALIFIER.test(text))
        : undefined;
      return name && isName(name) && !marks.has(name.text) ? [name.text] : [];
    });
  /** As in `auto p = (int* __restrict)q`. */
  const cast = (statement: Item[]): string[] =>
    statement.flatMap((item, index) => {
      const [name, type] = [statement[index - 1], statement[index + 1]];
      const isCast = isGroup(type) && type.text === '(' && marks.has(type.items.at(-1)?.text ?? '');
      const isMember = /^(?:\.|->)$/.test(statement[index - 2]?.text ?? '');
      return item.text === '=' && isCast && name && isName(name) && !isMember ? [name.text] : [];
    });
  /** `inScope` has the restricted variables of the function that this is in, if it is in one. */
  const visit = (block: Item[], outer: Set<string> | undefined): void => {
    const inScope = outer && new Set(outer);
    for (const statement of statementsOf(block)) {
      const [first, last] = [statement[0], statement.at(-1)];
      if (first?.text === 'typedef') for (const name of declared(statement)) marks.add(name);
      else if (first?.text === 'using' && marks.has(statement.at(-2)?.text ?? '')) marks.add(statement[1]?.text ?? '');
      else if (inScope && first && last?.text === ';' && !/^(?:if|else|for|while|do|return|case)$/.test(first.text)) {
        const isAssigned = inScope.has(first.text) && statement[1]?.text === '=';
        const names = [...new Set([...declared(statement), ...cast(statement), ...(isAssigned ? [first.text] : [])])];
        for (const name of names) inScope.add(name);
        additions.push([last, notes(names)]);
      }
      descend(statement, inScope);
    }
  };
  const descend = (statement: Item[], inScope: Set<string> | undefined): void => {
    const brackets: Group[] = [];
    const namesType = statement.some(({ text }) => /^(?:struct|class|union|namespace)$/.test(text));
    for (const item of statement.filter(isGroup)) {
      const isType = namesType && brackets.length === 0;
      if (!isBlock(item)) {
        descend(item.items, inScope);
        if (item.text === '(') brackets.push(item);
      } else if (isType || (!inScope && brackets.length === 0)) visit(item.items, undefined);
      else {
        const parameters = brackets.splice(0).flatMap((bracket) => declared(bracket.items));
        visit(item.items, new Set([...(inScope ?? []), ...parameters]));
        additions.push([item, notes(parameters)]);
      }
    }
  };
  visit(items, undefined);
  return additions.filter(([, text]) => text !== '');
}
