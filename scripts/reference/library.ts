// The page on the library, from the types and comments of what ts/index.ts exports, and of the types that those name.
import { join } from 'node:path';
import ts from 'typescript';
import { packageRoot } from '../../ts/support/installation';
import { code, page, prose, table } from './markdown';
import { helpOfOption } from './option-help';

const INTRODUCTION = `Import these from \`espalier-aie\`, by ESM or CommonJS. Every failure is an [\`EspalierError\`](#espaliererror) with a stable \`code\`.
A call reads its options and the working directory when it is made. A \`?\` marks what may be left out.
[In a Node service](../guides/services.md) explains threads, cancellation and memory.`;

const entry = join(packageRoot, 'ts', 'index.ts');
const config = ts.readConfigFile(join(packageRoot, 'tsconfig.json'), ts.sys.readFile).config;
const program = ts.createProgram([entry], ts.parseJsonConfigFileContent(config, ts.sys, packageRoot).options);
const checker = program.getTypeChecker();
const FORMAT =
  ts.TypeFormatFlags.NoTruncation |
  ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope |
  ts.TypeFormatFlags.UseSingleQuotesForStringLiteralType;

const resolved = (symbol: ts.Symbol): ts.Symbol =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const commentOf = (holder: ts.Symbol | ts.Signature): string =>
  prose(ts.displayPartsToString(holder.getDocumentationComment(checker)));
const isOurs = ({ declarations }: ts.Symbol): boolean =>
  declarations?.some((node) => !node.getSourceFile().fileName.includes('/node_modules/', packageRoot.length)) ?? false;
const oneLine = (text: string): string =>
  text
    .replace(/\/\*\*.*?\*\//gs, '')
    .replace(/\s+/g, ' ')
    .replace(/;? }/g, ' }')
    .replace(/^ ?\| /, '');

/** Grows while the page is written, since each type may name further ones. */
const listed = new Map<string, ts.Symbol>();

function noteTypesIn(node: ts.Node): void {
  const symbol = ts.isTypeReferenceNode(node) ? checker.getSymbolAtLocation(node.typeName) : undefined;
  const named = symbol && resolved(symbol);
  const isPlain = named && !(named.flags & ts.SymbolFlags.TypeParameter) && named.name !== 'OptionsOf';
  if (isPlain && isOurs(named) && !listed.has(named.name)) listed.set(named.name, named);
  node.forEachChild(noteTypesIn);
}

/** As the source spells it, where it does. */
function typeText(declaration: ts.Node | undefined, type: ts.Type): string {
  const written = (declaration as ts.PropertySignature | undefined)?.type;
  if (!written) return oneLine(checker.typeToString(type, undefined, FORMAT)).replace(/ \| undefined$/, '');
  noteTypesIn(written);
  return oneLine(written.getText());
}

function signatureText(name: string, signature: ts.Signature): string {
  const parameters = signature.parameters.map((parameter) => {
    const declaration = parameter.valueDeclaration as ts.ParameterDeclaration;
    const shown = /^(__\d+|given)$/.test(parameter.name) ? 'options' : parameter.name;
    const [rest, mark] = [declaration.dotDotDotToken ? '...' : '', checker.isOptionalParameter(declaration) ? '?' : ''];
    return `${rest}${shown}${mark}: ${typeText(declaration, checker.getTypeOfSymbol(parameter))}`;
  });
  const result = name.startsWith('new ') ? '' : `: ${typeText(signature.declaration, signature.getReturnType())}`;
  return `${name}(${parameters.join(', ')})${result}`;
}

function isPublic(holder: ts.Symbol | ts.Signature, declaration: ts.Declaration | undefined): boolean {
  const isHidden =
    declaration && ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier;
  return !isHidden && !holder.getJsDocTags().some(({ name }) => name === 'internal');
}

function rowsOf(member: ts.Symbol): string[][] {
  const [declaration] = member.declarations ?? [];
  const type = checker.getTypeOfSymbol(member);
  if (!isPublic(member, declaration) || !isOurs(member) || /^(#|__@)/.test(member.name)) return [];
  if (member.flags & ts.SymbolFlags.Method) {
    return type.getCallSignatures().map((one) => [code(signatureText(member.name, one)), '', commentOf(one), '']);
  }
  const { help = '', fallback = '' } = helpOfOption(checker, declaration);
  const name = member.name + (member.flags & ts.SymbolFlags.Optional ? '?' : '');
  return [[code(name), code(typeText(declaration, type)), commentOf(member) || prose(help), prose(fallback)]];
}

function bodyOf(symbol: ts.Symbol): string[] {
  const value = checker.getTypeOfSymbol(symbol);
  if (symbol.flags & ts.SymbolFlags.Function) {
    return value.getCallSignatures().flatMap((one) => [code(signatureText(symbol.name, one)), commentOf(one)]);
  }
  if (symbol.flags & ts.SymbolFlags.Variable)
    return [code(typeText(symbol.valueDeclaration, value)), commentOf(symbol)];
  const type = checker.getDeclaredTypeOfSymbol(symbol);
  const constructors = (symbol.flags & ts.SymbolFlags.Class ? value.getConstructSignatures() : [])
    .filter(
      (one) => isPublic(one, one.declaration) && !/Native|Addon/.test(one.declaration?.getText().split('{')[0] ?? ''),
    )
    .map((one) => [code(signatureText(`new ${symbol.name}`, one)), '', commentOf(one), '']);
  const members = type.isUnion() ? [] : checker.getPropertiesOfType(type).flatMap(rowsOf);
  // Options come from several tables, in no useful order.
  if (/Options$|^BatchJob$/.test(symbol.name)) members.sort();
  if (members.length > 0)
    return [commentOf(symbol), table(['Name', 'Type', 'Meaning', 'Default'], [...constructors, ...members])];
  const isChoice = type.isUnion() && type.types.every((one) => one.isLiteral());
  const choices = isChoice
    ? type.types
        .map((one) => checker.typeToString(one, undefined, FORMAT))
        .sort()
        .join(' | ')
    : '';
  return [code(choices || typeText(symbol.declarations?.[0], type)), commentOf(symbol)];
}

export function libraryPage(): string {
  const module = checker.getSymbolAtLocation(program.getSourceFile(entry) as ts.SourceFile) as ts.Symbol;
  for (const symbol of checker.getExportsOfModule(module)) listed.set(symbol.name, resolved(symbol));
  const values = [...listed].flatMap(([name, { flags }]) => (flags & ts.SymbolFlags.Value ? [name] : [])).sort();
  const bodies = new Map<string, string[]>();
  for (const [name, symbol] of listed) bodies.set(name, bodyOf(symbol));

  const types = [...listed.keys()].filter((name) => !values.includes(name)).sort();
  const link = (name: string): string => `[${code(name)}](#${name.toLowerCase()})`;
  const sectionOf = (name: string): string[] => {
    const body = bodies.get(name) ?? [];
    const words = new Set(
      body
        .join()
        .match(/`[^`]*`/g)
        ?.join()
        .match(/\b[A-Z]\w+/g),
    );
    const named = [...words].filter((word) => word !== name && listed.has(word));
    return [`### ${name}`, ...body, named.length > 0 ? `See ${named.map(link).join(', ')}.` : ''];
  };
  return page([
    '# The library',
    values.map(link).join(', '),
    INTRODUCTION,
    '## Functions and classes',
    ...values.flatMap(sectionOf),
    '## Types',
    ...types.flatMap(sectionOf),
  ]);
}
