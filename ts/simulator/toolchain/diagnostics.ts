// Turns pages of compiler output into a few errors, each starting with the user's own file and line.
import { readFile } from 'node:fs/promises';
import { isAbsolute, relative, sep } from 'node:path';
import { EspalierError } from '../../support/errors';
import { cacheFolder } from './cache';
import { headerFolder } from './headers';

const MOST_ERRORS = 5;
const MOST_CHARACTERS = 400;

/** Keeps the count, by which the build chooses between two failed attempts. */
export class CompileError extends EspalierError {
  constructor(
    message: string,
    readonly count: number,
    /** Those that the message shows. */
    readonly faults: Fault[] = [],
  ) {
    super('COMPILE_ERROR', message);
  }
}

interface Place {
  file: string;
  line: number;
  column?: number;
}

interface Fault {
  text: string;
  /** Where it is, and then what led there. */
  places: Place[];
}

const LOCATED = /^(?:In file included from | +(?:inlined )?from (?:'.*' at )?)?(.+?):(\d+)(?::(\d+))?[:,](.*)$/;
/** Only this row names the types for which a static assertion failed. */
const FALSE_CONDITION = /^ note: '(.*)' evaluates to false/;

const LACKING_NAME = [
  /'([^']+)' is not a member of '((?:aie|adf)\b[^']*)'/,
  /'([^']+)' in (?:namespace |class |struct )?'(?:class |struct )?((?:aie|adf)\b[^']*)' does not name/,
  /no (?:member|type|template) named '([^']+)' in (?:namespace )?'((?:aie|adf)\b[^']*)'/,
];
const LACKING_MEMBER = /'(?:const )?(?:class|struct) ((?:aie|adf|espalier)::[^']*)'}? has no member named '([^']+)'/;
const LACKING_NAMESPACE = /'((?:aie|adf)::[^']+)' has not been declared/;
const LACKING_HEADER = /^'?((?:adf|aie_api)\/[^:']+)(?:: No such file|' file not found)/;
const HLS_HEADER = /^'?(?:hls_stream|ap_int|ap_axi_sdata)\.h(?:: No such file|' file not found)/;
const UNDECLARED = /not (been )?declared|incomplete type|is not a member|no member named/;
const UNKNOWN_NAME =
  /'(\w+)' (?:was not declared|does not name a type|has not been declared)|no arguments to '(\w+)'|(?:undeclared identifier|unknown type name|no template named) '(\w+)'/;

export async function compileError(output: string): Promise<EspalierError> {
  if (/No space left on device/.test(output))
    return new EspalierError('IO_ERROR', `${cacheFolder()}: the disk is full`);
  const faults = parse(output);
  if (faults.length === 0) return new CompileError(output.trim().slice(0, 4000) || 'the compiler failed silently', 1);
  // What follows a name that we lack is only its echo.
  const last = faults.findIndex(({ text }) => lackedName(text) !== undefined);
  const shown = faults.slice(0, last < 0 ? MOST_ERRORS : Math.min(last + 1, MOST_ERRORS));
  return new CompileError([...new Set(await Promise.all(shown.map(describe)))].join('\n'), faults.length, shown);
}

/** Whether more headers or `using namespace adf` might help. */
export function lacksName(error: unknown): error is CompileError {
  const isLacking = ({ text }: Fault): boolean =>
    lackedName(text) !== undefined || [UNKNOWN_NAME, UNDECLARED].some((pattern) => pattern.test(text));
  return error instanceof CompileError && error.faults.some(isLacking);
}

/** g++ says what led to an error before it, and clang++ in notes after it. */
function parse(output: string): Fault[] {
  const faults: Fault[] = [];
  let leadingUp: Place[] = [];
  let included: Place[] = [];
  for (const row of output.split('\n').filter((row) => !/^ *\d* \|/.test(row))) {
    const [, file, line, column, rest = ''] = LOCATED.exec(row) ?? [];
    if (file === undefined) {
      if (/: (In |At global)/.test(row)) leadingUp = [];
      continue;
    }
    const place = { file, line: Number(line), column: column === undefined ? undefined : Number(column) };
    const [, text] = /^ (?:fatal )?error: (.*)/.exec(rest) ?? [];
    const latest = faults.at(-1);
    if (text !== undefined) {
      if (!/^too many errors/.test(text)) faults.push({ text, places: [place, ...leadingUp, ...included] });
      included = [];
    } else if (/^ note: in (instantiation|expansion)|^ note: while /.test(rest)) latest?.places.push(place);
    else if (FALSE_CONDITION.test(rest) && latest) latest.text += ` (${FALSE_CONDITION.exec(rest)?.[1]})`;
    else if (/^(In file included| +from )/.test(row)) included.push(place);
    else if (!rest.startsWith(' note:')) leadingUp.push(place);
  }
  return faults;
}

export function isUsersFile(file: string): boolean {
  const ours = [headerFolder, cacheFolder()].some((folder) => file.startsWith(folder + sep));
  return !ours && !/^\/usr\/(bin\/\.\.\/)?(include|lib)\/|^</.test(file);
}

async function describe({ text, places }: Fault): Promise<string> {
  const place = places.find(({ file }) => isUsersFile(file)) ?? (places[0] as Place);
  const position = [displayPath(place.file), place.line, place.column].filter((part) => part !== undefined).join(':');
  const source = isUsersFile(place.file) ? await readFile(place.file, 'utf8').catch(() => '') : '';
  const excerpt = source.split('\n')[place.line - 1]?.trim();
  return `${position}: error: ${explain(text)}${excerpt ? `\n    ${shorten(excerpt)}` : ''}`;
}

function explain(text: string): string {
  if (HLS_HEADER.test(text)) {
    return `${text} (Espalier lacks HLS kernels inside a graph: connect them through PLIO ports and give them with --pl)`;
  }
  const lacked = lackedName(text);
  if (lacked) return `Espalier lacks ${lacked}, or it is misspelled${/; did you mean .*/.exec(text)?.[0] ?? ''}`;
  const unknown = UNKNOWN_NAME.exec(text)?.slice(1).find(Boolean);
  const tidy = shorten(text.replace(/espalier::(types|api)::/g, '').replace(/ \{aka '[^}]*'\}/g, ''));
  return unknown ? `${tidy} (if ${unknown} is part of the AI Engine API, Espalier lacks it)` : tidy;
}

function lackedName(text: string): string | undefined {
  const withoutArguments = (scope = ''): string => scope.replace(/<.*/, '');
  for (const pattern of LACKING_NAME) {
    const [, name, scope] = pattern.exec(text) ?? [];
    if (name && !name.startsWith('<')) return `${withoutArguments(scope)}::${name}`;
  }
  const [, owner, member] = LACKING_MEMBER.exec(text) ?? [];
  if (member) return `${withoutArguments(owner)}::${member}`;
  return (LACKING_NAMESPACE.exec(text) ?? LACKING_HEADER.exec(text))?.[1];
}

function shorten(text: string): string {
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}...` : text;
}

/** Relative, where that is the shorter way to say it. */
export function displayPath(path: string): string {
  const near = isAbsolute(path) ? relative('.', path) : path;
  return near !== '' && near.length < path.length ? near : path;
}
