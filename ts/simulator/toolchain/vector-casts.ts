// The device drops the low bits of a vector's address. No header can make a plain pointer do that, so each pointer
// cast in a kernel's source goes through `checked_pointer` of espalier/core/vector_casts.hpp.
import { type Group, type Item, isGroup, isName, textOf } from './syntax';

const NAMED_CAST = /^(?:reinterpret|static)_cast$/;
const QUALIFIER = /^(?:const|volatile|__restrict(?:__)?)$/;
const SCALAR = /^(?:void|char|short|int|long|(?:un)?signed|double|c?b?float(?:16)?|[cu]?int\d+(?:_t)?)$/;
const BEFORE_OPERAND = /^(?:return|else|do)$/;
const OPERAND_START = /^(?:[(&*]|::|\+\+|--)$/;
const AFTER_PARAMETERS = /^(?:const|noexcept|throw|override|__attribute__|__asm__)$/;

/** Edits the tokens. Returns whether there was any cast. */
export function checkVectorCasts(items: Item[], isAccessed = false): boolean {
  let found = false;
  for (const [index, item] of items.entries()) {
    if (!isGroup(item)) continue;
    const [before, after] = [items[index - 1], items[index + 1]];
    const isNamed = item.text === '<' && NAMED_CAST.test(before?.text ?? '');
    const start = isNamed ? index - 1 : index;
    const isAccess = start === 0 ? isAccessed : items[start - 1]?.text === '*';
    const pointee = isNamed || isPlainCast(before, item, after) ? pointeeOf(item.items) : undefined;
    const check = `(::espalier::checked_pointer<${pointee}, ${isAccess}>)`;
    if (pointee === undefined) {
      const isOperand = item.text === '(' && !endsOperand(before);
      found = checkVectorCasts(item.items, isOperand && (isAccess || after?.text === '[')) || found;
    } else if (!isNamed) {
      item.close.text += check;
      found = true;
    } else if (isGroup(after)) {
      item.close.text += `((${pointee} *)${check}`;
      after.close.text += ')';
      found = true;
    }
  }
  return found;
}

/** A bracket after such an item holds arguments or parameters. One after a round bracket may be a second cast. */
function endsOperand(item: Item | undefined): boolean {
  return isGroup(item) ? /^[<[]$/.test(item.text) : isName(item) && !BEFORE_OPERAND.test(item?.text ?? '');
}

function isPlainCast(before: Item | undefined, bracket: Group, after: Item | undefined): boolean {
  const startsOperand = isName(after)
    ? !AFTER_PARAMETERS.test(after?.text ?? '')
    : OPERAND_START.test(after?.text ?? '');
  return bracket.text === '(' && !endsOperand(before) && startsOperand;
}

/** The `T` of `T * const`, unless it is plainly no vector. */
function pointeeOf(type: Item[]): string | undefined {
  const parts = type.filter(({ text }) => !QUALIFIER.test(text));
  const star = parts.pop();
  if (star?.text !== '*' || parts.some(({ text }) => /^[*,]$/.test(text))) return undefined;
  return parts.every(({ text }) => SCALAR.test(text)) ? undefined : textOf(type.slice(0, type.indexOf(star)));
}
