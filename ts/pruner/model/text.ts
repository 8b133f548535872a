import type { ChannelGroup, Inspection, ModelLayer, ModelPort } from '../../support/border';

/** Three significant digits, such as `40.8 M`. */
export function abbreviate(count: number, unit = ''): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, Number(count.toPrecision(3)))) / 3));
  const digits = power === 0 ? String(count) : (count / 1000 ** power).toPrecision(3);
  return `${digits} ${['', 'k', 'M', 'G', 'T'][power]}${unit}`.trimEnd();
}

/** The first `leftColumns` columns and the last are text; those between are numbers. */
export function table(rows: string[][], leftColumns: number): string[] {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    column < leftColumns || column === widths.length - 1
      ? cell.padEnd(widths[column] ?? 0)
      : cell.padStart(widths[column] ?? 0);
  return rows.map((row) => `  ${row.map(pad).join('  ')}`.trimEnd());
}

function listNames(names: string[]): string {
  const SHOWN = 3;
  return names.slice(0, SHOWN).join(', ') + (names.length > SHOWN ? ` and ${names.length - SHOWN} more` : '');
}

function portLine(role: string, { name, type, shape }: ModelPort): string {
  return `  ${role} ${name}: ${type} ${shape ? shape.join('x') || 'scalar' : 'of a shape that only the run tells'}`;
}

function layerRow(layer: ModelLayer): string[] {
  const { convolutionGroups: groups, inputs } = layer;
  const grouping = groups === 1 ? '' : groups === inputs ? 'depthwise' : `in ${groups} groups`;
  const kind = [layer.operator, layer.kernel.join('x'), grouping].filter(Boolean).join(' ');
  const numbers = [String(inputs), String(layer.outputs), abbreviate(layer.macs), abbreviate(layer.params)];
  return [layer.name, kind, ...numbers, layer.groups.join(', ') || 'frozen'];
}

function groupRow({ nodes, channels, units, blocks }: ChannelGroup, index: number): string[] {
  return [String(index), String(channels), String(units), String(blocks), listNames(nodes)];
}

function section(title: string, lines: string[]): string[] {
  return lines.length > 0 ? ['', title, ...lines] : [];
}

/** Names come from a stranger's file, and must not steer the terminal. */
export function printable(line: string): string {
  return line.replace(/\p{Cc}/gu, '?');
}

export function inspectionText(path: string, inspection: Inspection): string {
  const { macs, leastMacs, layers, groups, frozen, unsupported } = inspection;
  const removable = macs > 0 ? `, which hold up to ${Math.floor(1000 * (1 - leastMacs / macs)) / 10}% of the MACs` : '';
  const layerRows = [['name', 'kind', 'in', 'out', 'MACs', 'params', 'group'], ...layers.map(layerRow)];
  const groupRows = [['group', 'channels', 'units', 'blocks', 'made by'], ...groups.map(groupRow)];
  return [
    `${path}: IR ${inspection.irVersion}, opset ${inspection.opset}, ${abbreviate(inspection.bytes, 'B')}`,
    ...inspection.inputs.map((port) => portLine('input', port)),
    ...inspection.outputs.map((port) => portLine('output', port)),
    ...section('Layers', layers.length > 0 ? table(layerRows, 2) : []),
    ...section('Groups', groups.length > 0 ? table(groupRows, 1) : []),
    ...section(
      'Frozen',
      frozen.map(({ nodes, channels, reason }) => `  ${listNames(nodes)} (${channels} channels): ${reason}`),
    ),
    ...section(
      'Cannot run, so it can be pruned only without data',
      unsupported.map(({ node, operator }) => `  ${node}: ${operator}`),
    ),
    '',
    `${inspection.estimated ? 'About ' : ''}${abbreviate(macs)} MACs, ${abbreviate(inspection.params)} parameters, ` +
      (groups.length > 0
        ? `${groups.length} ${groups.length > 1 ? 'groups' : 'group'}${removable}`
        : 'nothing to prune'),
  ]
    .map(printable)
    .join('\n');
}

type Size = Pick<Inspection, 'macs' | 'params' | 'bytes'>;

export function changeText(before: Size, after: Size): string {
  const row = (label: string, key: keyof Size, unit = ''): string[] => [
    label,
    abbreviate(before[key], unit),
    abbreviate(after[key], unit),
    '',
  ];
  return table(
    [['', 'sparse', 'slim', ''], row('MACs', 'macs'), row('parameters', 'params'), row('file', 'bytes', 'B')],
    1,
  ).join('\n');
}
