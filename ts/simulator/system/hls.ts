// Reads what the compiler cannot tell us from an HLS source: its parameters' names and its pragmas.

export interface HlsTop {
  parameters: string[];
  freeRunning: boolean;
  /** Lines with an initiation interval of their own, inner blocks last. An interval is a C++ constant expression. */
  intervals: { firstLine: number; lastLine: number; pragmaLine: number; interval: string }[];
}

/** Keeps every position, so that lines still count. */
export function blankComments(source: string): string {
  return source.replace(/\/\*[\s\S]*?\*\/|\/\/.*|"(?:\\.|[^"\\\n])*"/g, (text) => text.replace(/[^\n]/g, ' '));
}

/** The bracket that closes (step 1) or opens (step -1) the level on which `from` lies. */
function enclosing(text: string, from: number, step: 1 | -1, [open, close]: string): number {
  for (let index = from, depth = 0; index >= 0 && index < text.length; index += step) {
    depth += step * (Number(text[index] === open) - Number(text[index] === close));
    if (depth < 0) return index;
  }
  return step > 0 ? text.length : 0;
}

function parameterNames(list: string): string[] {
  let flat = list;
  for (let before = ''; before !== flat; )
    [before, flat] = [flat, flat.replace(/<[^<>]*>|\([^()]*\)|\[[^[\]]*\]/g, ' ')];
  return flat
    .split(',')
    .map((parameter) => /(\w+)\s*(=[^,]*)?$/.exec(parameter.trim())?.[1] ?? '')
    .filter((name) => name !== '' && name !== 'void');
}

/** The compiler knows macros and global constants, but not those of a function. */
function literalOf(name: string, code: string): string {
  const constants = [...code.matchAll(/\bconst(?:expr)?\b[^;=(){}]*\b(\w+)\s*=\s*([^;,]+);/g)];
  return constants.findLast((constant) => constant[1] === name)?.[2] ?? name;
}

/** Undefined unless the source defines this function. */
export function findHlsTop(source: string, name: string): HlsTop | undefined {
  const text = blankComments(source);
  const lineOf = (index: number): number => text.slice(0, index).split('\n').length;
  for (const match of text.matchAll(new RegExp(`\\bvoid\\s+${name}\\s*\\(`, 'g'))) {
    const listStart = match.index + match[0].length;
    const listEnd = enclosing(text, listStart, 1, '()');
    const opening = /^\)\s*\{/.exec(text.slice(listEnd));
    if (!opening) continue;
    const body = text.slice(listEnd, enclosing(text, listEnd + opening[0].length, 1, '{}'));
    const intervals = [...text.matchAll(/#\s*pragma\s+HLS\s+pipeline\b.*?\bII\s*=\s*(\S+)/gi)].map(
      ({ index, 1: interval = '' }) => ({
        firstLine: lineOf(enclosing(text, index, -1, '{}')),
        lastLine: lineOf(enclosing(text, index, 1, '{}')),
        pragmaLine: lineOf(index),
        interval: literalOf(interval, text.slice(listEnd, index)),
      }),
    );
    return {
      parameters: parameterNames(text.slice(listStart, listEnd)),
      freeRunning: /#\s*pragma\s+HLS\s+interface\b.*\bap_ctrl_none\b/i.test(body),
      intervals: intervals.sort((a, b) => a.firstLine - b.firstLine),
    };
  }
  return undefined;
}

/** The source that presents the kernel to the simulator. */
export function hlsEntry(path: string, name: string, { parameters, intervals }: HlsTop): string {
  const cases = intervals.toReversed().map(
    ({ firstLine, lastLine, pragmaLine, interval }) => `#line ${pragmaLine} "${path}"
  if (line >= ${firstLine} && line <= ${lastLine}) return (${interval}) > 1 ? (${interval}) : 1;
`,
  );
  return `#include "${path}"
#include <espalier/pl/hls_kernel.h>

unsigned espalier::pl::interval_at([[maybe_unused]] unsigned line) {
${cases.join('')}  return 1;
}

const espalier::pl::Kernel* espalier_pl_kernel() {
  static const char* const names[] = {${parameters.map((parameter) => `"${parameter}", `).join('')}nullptr};
  return espalier::pl::describe<&${name}>(names);
}
`;
}
