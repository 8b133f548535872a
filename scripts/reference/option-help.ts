// Finds the help of an option from the type that its table gives it.
import ts from 'typescript';

export interface Help {
  help?: string;
  fallback?: string;
}

/** Where `flag` and `option` take their help. The default follows it. */
const HELP_ARGUMENT: Record<string, number> = { flag: 2, option: 1 };

export function helpOfOption(checker: ts.TypeChecker, node: ts.Node | undefined): Help {
  const within = (inner: ts.Node | undefined): Help => helpOfOption(checker, inner);
  if (!node) return {};
  if (ts.isPropertyAssignment(node) || ts.isVariableDeclaration(node)) return within(node.initializer);
  if (ts.isShorthandPropertyAssignment(node))
    return within(checker.getShorthandAssignmentValueSymbol(node)?.valueDeclaration);
  if (ts.isAsExpression(node) || ts.isSatisfiesExpression(node)) return within(node.expression);
  if (ts.isIdentifier(node) || ts.isPropertyAccessExpression(node)) return within(declarationOf(checker, node));
  if (ts.isCallExpression(node)) {
    const at = HELP_ARGUMENT[node.expression.getText()];
    if (at === undefined) return within(node.arguments[0]);
    return { help: textOf(checker, node.arguments[at]), fallback: textOf(checker, node.arguments[at + 1]) };
  }
  if (!ts.isObjectLiteralExpression(node)) return {};
  const parts = node.properties.map((part): Help => {
    if (ts.isSpreadAssignment(part)) return within(part.expression);
    const name = part.name.getText();
    const isText = ts.isPropertyAssignment(part) && (name === 'help' || name === 'fallback');
    return isText ? { [name]: textOf(checker, part.initializer) } : {};
  });
  return Object.assign({}, ...parts);
}

function declarationOf(checker: ts.TypeChecker, node: ts.Node): ts.Declaration | undefined {
  const symbol = checker.getSymbolAtLocation(node);
  return (symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)?.declarations?.[0];
}

function textOf(checker: ts.TypeChecker, node: ts.Expression | undefined): string | undefined {
  if (!node) return undefined;
  if (ts.isStringLiteralLike(node) || ts.isNumericLiteral(node)) return node.text;
  if (ts.isTemplateExpression(node)) {
    const spans = node.templateSpans.map((span) => (textOf(checker, span.expression) ?? '...') + span.literal.text);
    return node.head.text + spans.join('');
  }
  // A list of choices, as in `KINDS.join(', ')`.
  if (ts.isCallExpression(node) && ts.isPropertyAccessExpression(node.expression))
    return node.expression.name.text === 'join' ? textOf(checker, node.expression.expression) : undefined;
  if (ts.isAsExpression(node) || ts.isSatisfiesExpression(node)) return textOf(checker, node.expression);
  if (ts.isArrayLiteralExpression(node)) return node.elements.map((item) => textOf(checker, item)).join(', ');
  const declaration = declarationOf(checker, node);
  const isConstant = declaration && (ts.isVariableDeclaration(declaration) || ts.isPropertyAssignment(declaration));
  return isConstant ? textOf(checker, declaration.initializer) : undefined;
}
