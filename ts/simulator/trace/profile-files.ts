// The profile as the vendor's simulator lays it out: text and XML files for each core, and a run summary.
import { readdir, rm } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import { EspalierError } from '../../support/errors';
import { readText, writeAtomically } from '../../support/files';
import { at, type Description, sameTile, stalledCycles, type Tile } from './description';
import { type LoopRow, loopRows, type ProfileRow, profileRows } from './profile';

export const RUN_SUMMARY_NAME = 'default.aierun_summary';
/** Where a run keeps the trace that its summary points to, unless the user names one. */
export const KEPT_TRACE_NAME = 'default.arrow';

const SUMMARY_FORMAT = 'espalier-run-summary';
const SUMMARY_VERSION = 1;
const PROFILE_FILE = /^profile_(funct|instr)_\d+_\d+\.(txt|xml)$/;
const HEADINGS = ['Calls', 'Cycles tot', '% of run', 'Cycles min', 'Cycles avg', 'Cycles max', 'Stalled'];
const LOOP_HEADINGS = ['Iterations', 'Cycles tot', '% of run', 'Interval', 'Limit'];
const COLUMN_WIDTH = 12;

export function isProfileFile(name: string): boolean {
  return PROFILE_FILE.test(name) || name === RUN_SUMMARY_NAME || name === KEPT_TRACE_NAME;
}

export async function writeProfileFiles(description: Description, folder: string, cores?: Tile[]): Promise<void> {
  const [functions, loops] = [profileRows(description), loopRows(description)];
  const written = new Set<string>();
  for (const [actor, { kind, tile }] of description.design.actors.entries()) {
    if (kind !== 'core' || cores?.some((core) => sameTile(core, tile)) === false) continue;
    const own = <Row extends { actor: number }>(rows: Row[]): Row[] => rows.filter((row) => row.actor === actor);
    const core = `${tile.column}_${tile.row}`;
    const files = {
      [`profile_funct_${core}.txt`]: functionsAsText(description, actor, own(functions)),
      [`profile_funct_${core}.xml`]: functionsAsXml(description, actor, own(functions)),
      [`profile_instr_${core}.txt`]: loopsAsText(description, actor, own(loops)),
      [`profile_instr_${core}.xml`]: loopsAsXml(description, actor, own(loops)),
    };
    await Promise.all(Object.entries(files).map(([name, text]) => writeAtomically(join(folder, name), text)));
    for (const name of Object.keys(files)) written.add(name);
  }
  // An earlier run's file for another core would pass for part of this profile.
  const stale = (await readdir(folder).catch(() => [])).filter((name) => PROFILE_FILE.test(name) && !written.has(name));
  for (const name of stale) await rm(join(folder, name), { force: true });
}

/** Inside a file, as in the vendor's, rows count from the interface. */
function corePath({ design }: Description, actor: number): string {
  const { column, row } = at(design.actors, actor).tile;
  return `tl.me.array.tile_${column}_${row + design.device.memoryRows + 1}.core`;
}

function percentOfRun({ summary }: Description, cycles: number): string {
  return ((100 * cycles) / Math.max(summary.cycles, 1)).toFixed(2);
}

/** The last cell of each row is a name, of any width. */
function textTable(headings: string[], rows: unknown[][]): string[] {
  const line = (cells: unknown[]): string => {
    const figures = cells.slice(0, -1).map((cell) => ` ${String(cell ?? '-').padStart(COLUMN_WIDTH)}`);
    return `${figures.join('')}  ${String(cells.at(-1)).replace(/\p{Cc}/gu, ' ')}`;
  };
  return [headings, headings.map(() => '-'.repeat(COLUMN_WIDTH)), ...rows].map(line);
}

function functionsAsText(description: Description, actor: number, rows: ProfileRow[]): string {
  const totals = at(description.summary.actors, actor);
  const cells = rows.map(({ calls, total, min, average, max, stalled, function: name }) => {
    return [calls, total, `${percentOfRun(description, total)}%`, min, Math.round(average), max, stalled, name];
  });
  return [
    `Function profiling report information for ${corePath(description, actor)}`,
    '',
    description.design.timed
      ? `Run: ${description.summary.cycles} cycles (running ${totals.running}, stalled ${stalledCycles(totals)}, idle ${totals.idle})`
      : 'Functional mode counts calls, not cycles.',
    'Kernels and main include their callees, and leave out the waits for buffers. Other functions count their own cycles.',
    '',
    ...textTable([...HEADINGS, 'Function'], cells),
    '',
    ...withCallees(description, rows),
  ].join('\n');
}

/** The vendor's columns, in which scripts know a kernel that is a class by its symbol. */
function withCallees(description: Description, rows: ProfileRow[]): string[] {
  const methods = rows.filter((row) => row.node !== null && row.function.includes('::'));
  const cells = methods.map(({ calls, total, min, average, max, function: name }) => {
    const times = [total, `${percentOfRun(description, total)}%`, min, Math.round(average), max];
    const symbol = `_ZN${name
      .split('::')
      .map((part) => `${part.length}${part}`)
      .join('')}E`;
    return [calls, ...times.map(() => null), ...times, symbol];
  });
  const times = HEADINGS.slice(1, -1);
  const title =
    "The same methods in the vendor's columns: without their callees, which is not told apart, and with them.";
  return cells.length === 0 ? [] : [title, '', ...textTable(['Calls', ...times, ...times, 'Symbol'], cells), ''];
}

function loopsAsText(description: Description, actor: number, rows: LoopRow[]): string {
  const cells = rows.map(({ iterations, cycles, interval, limit, file, line, function: name }) => {
    const share = `${percentOfRun(description, cycles)}%`;
    return [iterations, cycles, share, interval.toFixed(2), limit, `${file}:${line} in ${name}`];
  });
  return [
    `Instruction profiling report information for ${corePath(description, actor)}`,
    '',
    'Espalier runs no AI Engine instructions, so each row is a pipelined loop, without its fill, drain and stalls.',
    '',
    ...textTable([...LOOP_HEADINGS, 'Loop'], cells),
    '',
  ].join('\n');
}

function xmlFile(description: Description, actor: number, tag: string, rows: object[], bodies: string[] = []): string {
  const attributes = (fields: object): string =>
    Object.entries(fields)
      .filter(([, value]) => value !== null)
      .map(([key, value]) => ` ${key}="${escapeXml(String(value))}"`)
      .join('');
  const { first: _first, last: _last, ...totals } = at(description.summary.actors, actor);
  const core = { version: 1, core: corePath(description, actor), cycles: description.summary.cycles, ...totals };
  const elements = rows
    .map((row, index) => `  <${tag}${attributes(row)}${bodies[index] ? `>\n${bodies[index]}  </${tag}>` : '/>'}\n`)
    .join('');
  return `<?xml version="1.0" encoding="UTF-8"?>\n<profile${attributes(core)}>\n${elements}</profile>\n`;
}

function functionsAsXml(description: Description, actor: number, rows: ProfileRow[]): string {
  const functions = rows.map((row) => {
    const { calls, total, min, max, stalled } = row;
    const kernel = row.node === null ? null : at(description.design.nodes, row.node).name;
    const [percent, average] = [percentOfRun(description, total), row.average.toFixed(2)];
    return { name: row.function, kernel, calls, total, percent, min, average, max, stalled };
  });
  return xmlFile(description, actor, 'function', functions, rows.map(vendorElements));
}

/** AMD's scripts read these by their indentation and their order. */
function vendorElements({ function: name, node, total, min, max, average }: ProfileRow): string {
  if (node === null && name !== 'main') return '';
  const counts = Object.entries({ total, min, max, avg: Math.round(average) });
  const lines = [
    `<function_name>${escapeXml(name.split('::').at(-1) ?? name)}</function_name>`,
    '<function_and_descendants_time>',
    ...counts.map(([kind, count]) => `    <${kind}_cycle_count>${count ?? 0}</${kind}_cycle_count>`),
    '</function_and_descendants_time>',
  ];
  return lines.map((line) => `        ${line}\n`).join('');
}

function loopsAsXml(description: Description, actor: number, rows: LoopRow[]): string {
  const loops = rows.map(({ actor: _actor, reason: _reason, interval, ...loop }) => {
    return { ...loop, percent: percentOfRun(description, loop.cycles), interval: interval.toFixed(2) };
  });
  return xmlFile(description, actor, 'loop', loops);
}

function escapeXml(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"]/g, (special) => `&#${special.charCodeAt(0)};`);
}

export async function writeRunSummary(description: Description, folder: string, trace: string): Promise<void> {
  const { run, design, summary } = description;
  const content = {
    format: SUMMARY_FORMAT,
    version: SUMMARY_VERSION,
    trace: relative(folder, trace),
    run,
    device: design.device.name,
    frequency: design.device.clockHz / 1e6,
    status: summary.status,
    cycles: design.timed ? summary.cycles : null,
    profile: profileRows(description).map(({ actor: _, node, ...row }) => ({
      ...row,
      kernel: node === null ? null : at(design.nodes, node).name,
    })),
  };
  await writeAtomically(join(folder, RUN_SUMMARY_NAME), `${JSON.stringify(content, null, 2)}\n`);
}

/** Gives the trace of the run that a summary describes, and that run's id. */
export async function readRunSummary(path: string): Promise<{ trace: string; id: unknown }> {
  const text = await readText(path);
  let content: { format?: unknown; version?: unknown; trace?: unknown; run?: { id?: unknown } } | null;
  try {
    content = JSON.parse(text);
  } catch {
    throw new EspalierError('INVALID_INPUT', `${path}: the run summary is ${text.trim() ? 'damaged' : 'empty'}`);
  }
  if (content?.format === SUMMARY_FORMAT && Number(content.version) > SUMMARY_VERSION) {
    const versions = `version ${content.version}, and this Espalier reads up to ${SUMMARY_VERSION}`;
    throw new EspalierError('NEWER_FORMAT', `${path}: this run summary has ${versions}; upgrade it`);
  }
  if (content?.format !== SUMMARY_FORMAT || typeof content.trace !== 'string') {
    throw new EspalierError('INVALID_INPUT', `${path}: this run summary was not written by Espalier`);
  }
  return { trace: resolve(dirname(path), content.trace), id: content.run?.id };
}
