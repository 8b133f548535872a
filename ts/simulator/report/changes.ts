// What differs between two runs: first in their designs, then in what was measured.
import { at, type Description, tileName } from '../trace/description';
import {
  interfacePorts,
  latency,
  netEnds,
  netName,
  netSelection,
  nodeSelection,
  portName,
  type Selection,
} from './content';
import { bytes, count, duration, rate, tenths } from './format';

export interface Change {
  section: 'design' | 'result';
  subject: string;
  property: string;
  before: string;
  after: string;
  /** After over before, less 1, where both are measured. */
  relative?: number;
  better?: boolean;
  about?: Selection;
}

interface Fact {
  key: string;
  section: Change['section'];
  subject: string;
  property: string;
  text: string;
  value?: number;
  /** Higher is better. Where the work differs, a cost counts by the byte of output. */
  merit?: number;
  about?: Selection;
}

/** Whether a thing is there at all. The other facts of a thing that came or went are left unsaid. */
const PRESENCE = 'exists as';
const ABSENT = '–';
/** Figures that differ by less than this share are the same. */
const SAME = 0.005;

export function changes(first: Description, second: Description): Change[] {
  const bothRan = hasRun(first) && hasRun(second);
  const [before, after] = [facts(first, bothRan), facts(second, bothRan)];
  const found = [...new Map([...before, ...after])].flatMap(([key, fact]): Change[] => {
    const [old, now] = [before.get(key), after.get(key)];
    if (old?.text === now?.text || (!(old && now) && fact.property !== PRESENCE)) return [];
    const { section, subject, property, about } = fact;
    const change = { section, subject, property, about, before: old?.text ?? ABSENT, after: now?.text ?? ABSENT };
    if (old?.value === undefined || now?.value === undefined) return [change];
    const relative = old.value > 0 ? now.value / old.value - 1 : undefined;
    const gain = ((now.merit ?? Number.NaN) - (old.merit ?? Number.NaN)) / Math.abs(old.merit || 1);
    const better = Math.abs(gain) >= SAME ? gain > 0 : undefined;
    return [{ ...change, relative, better }];
  });
  return found.sort((a, b) => a.section.localeCompare(b.section));
}

type Names = [string, string];

/** The outcome in a few sentences, with the runs called by `names`. The first is the headline. */
export function comparison(first: Description, second: Description, [a, b]: Names): string[] {
  const [before, after] = [outputBytes(first), outputBytes(second)];
  const output =
    before === after ? `Both give ${bytes(after)}.` : `${b} gives ${bytes(after)}, and ${a} ${bytes(before)}.`;
  const [{ status }, { status: other }] = [first.summary, second.summary];
  if (status !== other) return [`${a} ended as "${status}", and ${b} as "${other}".`, output];
  if (!hasRun(first)) return [`Both ended as "${status}", and ${progress(first, second, [a, b])}.`, output];
  if (!first.design.timed || !second.design.timed) {
    const untimed = first.design.timed ? `${b} is` : second.design.timed ? `${a} is` : 'Both are';
    return [`${untimed} functional, so there is no speed to compare.`, output];
  }
  return [speed(first, second, [a, b]), ...(before === after ? [] : [output]), ...delay(first, second)];
}

/** Whether its cycles bought work, where those of a run that hung or crashed only tell when that happened. */
function hasRun({ summary }: Description): boolean {
  return summary.status === 'finished' || summary.status === 'timeout';
}

function progress(first: Description, second: Description, [a, b]: Names): string {
  const gain = (work: (run: Description) => number): number => work(second) - work(first);
  const calls = ({ summary }: Description): number => summary.nodes.reduce((sum, node) => sum + node.calls, 0);
  const moved = ({ summary }: Description): number => summary.ports.reduce((sum, port) => sum + port.bytes, 0);
  const lead = gain(outputBytes) || gain(calls) || gain(moved);
  return `${b} got ${lead > 0 ? 'further than' : lead < 0 ? 'less far than' : 'as far as'} ${a}`;
}

/**
 * By the time until the last output, since a port's own rate hides all that comes before its burst. For unequal work
 * that time starts at the first input, or the start-up would favour the longer run.
 */
function speed(first: Description, second: Description, [a, b]: Names): string {
  const isSameWork = outputBytes(first) === outputBytes(second);
  const measure = (run: Description): { pace: number; text: string } => {
    const ends = interfacePorts(run).flatMap(({ feedsArray, first, last }) =>
      feedsArray || first === null ? [] : last,
    );
    const end = ends.length > 0 ? Math.max(...ends) : run.summary.cycles;
    const [cycles, { clockHz }] = [isSameWork ? end : (latency(run, 'last') ?? end), run.design.device];
    const pace = ((isSameWork ? 1 : outputBytes(run)) * clockHz) / Math.max(cycles, 1);
    return { pace, text: isSameWork ? `${count(cycles)} cycles (${duration(cycles, clockHz)})` : rate(pace / 1e6) };
  };
  const [before, after] = [measure(first), measure(second)];
  if (before.pace === 0 || after.pace === 0) return `${before.pace === 0 ? a : b} gives no output.`;
  const factor = Math.max(after.pace / before.pace, before.pace / after.pace);
  const verdict =
    factor < 1 + SAME
      ? 'as fast as'
      : `${factor.toFixed(2)} times ${after.pace > before.pace ? 'faster' : 'slower'} than`;
  return `${b} is ${verdict} ${a}: ${after.text} against ${before.text}, ${isSameWork ? 'until' : 'from the first input to'} the last output.`;
}

function delay(first: Description, second: Description): string[] {
  const [before, after] = [latency(first), latency(second)];
  if (before === null || after === null || before === after) return [];
  return [`The latency ${after > before ? 'rises' : 'falls'} from ${count(before)} to ${count(after)} cycles.`];
}

function outputBytes(run: Description): number {
  return interfacePorts(run).reduce((sum, port) => sum + (port.feedsArray ? 0 : port.bytes), 0);
}

function facts(run: Description, bothRan: boolean): Map<string, Fact> {
  const all = [...designFacts(run), ...resultFacts(run, bothRan)];
  return new Map(all.map((fact) => [JSON.stringify([fact.about?.type, fact.key, fact.property]), fact]));
}

function designFacts({ design }: Description): Fact[] {
  const of = (key: string, subject: string, properties: Record<string, string>, about?: Selection): Fact[] =>
    Object.entries(properties).map(([property, text]) => ({ key, section: 'design', subject, property, text, about }));
  const { name, clockHz } = design.device;
  const nodes = design.nodes.flatMap((node, index) => {
    const properties = {
      [PRESENCE]: node.function ?? node.kind,
      tile: node.tile ? tileName(node.tile) : ABSENT,
      'peak rate': rate(node.bytesPerCycle ? (node.bytesPerCycle * clockHz) / 1e6 : null),
    };
    return of(node.name, node.name, properties, nodeSelection(design, index));
  });
  const nets = design.nets.flatMap(({ from, to, route, fifoWords }, net) => {
    const [source, sink] = [at(design.ports, from), at(design.ports, to)];
    const buffer = design.buffers[sink.buffer ?? source.buffer ?? -1];
    const properties = {
      [PRESENCE]: `${source.kind} → ${sink.kind}, ${sink.dataType}`,
      'FIFO words': count(fifoWords),
      switches: count(route.length),
      buffer: buffer ? `${buffer.copies} × ${count(buffer.bytes)} B` : ABSENT,
    };
    return of(netEnds(design, net), netName(design, net), properties, netSelection(design, net));
  });
  const device = { device: name, clock: `${tenths(clockHz / 1e6)} MHz`, mode: design.timed ? 'timed' : 'functional' };
  return [...of('', 'array', device), ...nodes, ...nets];
}

function resultFacts(run: Description, bothRan: boolean): Fact[] {
  const { design, summary } = run;
  const work = outputBytes(run) || 1;
  const told = (subject: string, property: string, text: string, about?: Selection): Fact => {
    return { key: subject, section: 'result', subject, property, text, about };
  };
  const measured = (
    subject: string,
    property: string,
    value: number | null,
    merit: number,
    about?: Selection,
  ): Fact[] =>
    design.timed && value !== null
      ? [{ ...told(subject, property, tenths(value), about), value, merit: bothRan ? merit : undefined }]
      : [];
  // Where a run has hung, all that counts is how far it got.
  const done = (subject: string, property: string, value: number, about: Selection): Fact => {
    return { ...told(subject, property, count(value), about), value, merit: bothRan ? undefined : value };
  };
  const ports = interfacePorts(run).flatMap(({ node, name, feedsArray, bytes: moved, megabytesPerSecond: speed }) => {
    const about = nodeSelection(design, node);
    return [...measured(name, 'MB/s', speed, feedsArray ? 0 : (speed ?? 0), about), done(name, 'bytes', moved, about)];
  });
  const kernels = design.nodes.flatMap(({ kind, name }, node) => {
    const [{ calls, total }, about] = [at(summary.nodes, node), nodeSelection(design, node)];
    const perCall = measured(name, 'cycles a call', calls > 0 ? total / calls : null, -total / work, about);
    return kind === 'kernel' || kind === 'pl' ? [done(name, 'calls', calls, about), ...perCall] : [];
  });
  const stalls = design.ports.flatMap(({ node }, port) => {
    if (at(design.nodes, node).kind !== 'kernel') return [];
    const { stalled } = at(summary.ports, port);
    return measured(portName(design, port), 'stalled cycles', stalled, -stalled / work, nodeSelection(design, node));
  });
  const delay = latency(run);
  const whole = [
    ...measured('run', 'cycles', summary.cycles, -summary.cycles / work),
    ...measured('run', 'latency, cycles', delay, -(delay ?? 0)),
  ];
  return [told('run', 'status', summary.status), ...whole, ...ports, ...kernels, ...stalls];
}

export function relativeText({ relative }: Change): string {
  return relative === undefined ? '' : `${relative > 0 ? '+' : '−'}${tenths(Math.abs(100 * relative))}%`;
}
