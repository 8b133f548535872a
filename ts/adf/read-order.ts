// g++ evaluates a call's arguments from right to left, and the device's compiler from left to right.
import { readText } from '../support/files';
import { blankComments } from '../system/hls';
import { displayPath } from './diagnostics';

const TOKENS =
  /\b(?:(?:window_)?read(?:in|de)cr\w*|get[fc]?_(?:w?ss|scd)\w*)\s*(?:<[^;()]*>)?\s*\(([^(),;]*)\)|[(){};,]/g;

/** The places where two arguments of one call take data from the same port. */
function unorderedReads(text: string): number[] {
  const places: number[] = [];
  const open: { isCall: boolean; earlier: Set<string>; current: Set<string> }[] = [];
  for (const { 0: token, 1: argument, index } of text.matchAll(TOKENS)) {
    const innermost = open.at(-1);
    if (argument !== undefined) {
      const port = argument.replace(/\s/g, '');
      const calls = open.slice(open.findLastIndex(({ isCall }) => !isCall) + 1);
      if (calls.some(({ earlier }) => earlier.has(port))) places.push(index);
      for (const { current } of calls) current.add(port);
    } else if (token === '(' || token === '{') {
      open.push({ isCall: token === '(', earlier: new Set(), current: new Set() });
    } else if (token === ')' || token === '}') {
      open.pop();
    } else if (innermost && token === ',') {
      for (const port of innermost.current) innermost.earlier.add(port);
    } else if (innermost) {
      // Only the head of a `for` has semicolons, and its parts run in order.
      innermost.isCall = false;
    }
  }
  return places;
}

/** For projects that g++ compiles. It reads the text alone, so it also sees code that `#if` leaves out. */
export async function readOrderWarnings(sources: string[]): Promise<string[]> {
  const warningsOf = async (path: string): Promise<string[]> => {
    const text = blankComments(await readText(path));
    const lines = unorderedReads(text).map((index) => text.slice(0, index).split('\n').length);
    return [...new Set(lines)].map(
      (line) =>
        `${displayPath(path)}:${line}: one call reads the same port twice, and g++ swaps the two reads; read into variables first, or set CXX=clang++`,
    );
  };
  return (await Promise.all(sources.map(warningsOf))).flat();
}
