export function code(text: string): string {
  return text === '' ? '' : `\`${text}\``;
}

/** Keeps angle brackets and stars in a help text from being read as markup. */
export function prose(text: string): string {
  const escaped = text.split('`').map((part, index) => (index % 2 ? part : part.replace(/[<*]/g, '\\$&')));
  return escaped.join('`').replace(/\s*\n\s*/g, ' ');
}

export function sentence(text: string): string {
  return text === '' ? '' : prose(`${text[0]?.toUpperCase()}${text.slice(1)}`).replace(/[^.]$/, '$&.');
}

/** A column that is empty in every row is left out. */
export function table(headings: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const isUsed = (_: string, column: number): boolean => rows.some((row) => row[column]);
  const line = (cells: string[]): string =>
    `| ${cells
      .filter(isUsed)
      .map((cell) => cell.replaceAll('|', '\\|'))
      .join(' | ')} |`;
  return [line(headings), line(headings.map(() => '---')), ...rows.map(line)].join('\n');
}

export function page(blocks: string[]): string {
  return `${blocks.filter((block) => block !== '').join('\n\n')}\n`;
}
