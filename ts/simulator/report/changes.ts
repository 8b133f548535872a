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
  throughput,
} from './content';
import { bytes, count, rate, tenths } from './format';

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
  moreIsBetter?: boolean;
  about?: Selection;
}

/** Whether a thing is there at all. The other facts of a thing that came or went are left unsaid. */
const PRESENCE = 'exists as';
const ABSENT = '–';

export function changes(first: Description, second: Description): Change[] {
  const [before, after] = [facts(first), facts(second)];
  // Between runs that do different amounts of work, only rates can be better or worse.
  const sameWork = outputBytes(first) === outputBytes(second);
  const found = [...new Map([...before, ...after])].flatMap(([key, fact]): Change[] => {
    const [old, now] = [before.get(key), after.get(key)];
    if (old?.text === now?.text || (!(old && now) && fact.property !== PRESENCE)) return [];
    const { section, subject, property, about, moreIsBetter = false } = fact;
    const change = { section, subject, property, about, before: old?.text ?? ABSENT, after: now?.text ?? ABSENT };
    if (old?.value === undefined || now?.value === undefined) return [change];
    const relative = old.value > 0 ? now.value / old.value - 1 : undefined;
    const better = sameWork || moreIsBetter ? now.value > old.value === moreIsBetter : undefined;
    return [{ ...change, relative, better }];
  });
  return found.sort((a, b) => a.section.localeCompare(b.section));
}

/** The outcome in a sentence or two, with the runs called by `names`. */
export function comparison(first: Description, second: Description, [a, b]: [string, string]): string[] {
  if (first.summary.status !== second.summary.status) {
    return [`${a} ended as "${first.summary.status}", and ${b} as "${second.summary.status}".`];
  }
  const [before, after] = [throughput(first), throughput(second)];
  if (!before || !after) return [];
  const factor = Math.max(after / before, before / after);
  const verdict =
    factor < 1.005
      ? `${b} has the same throughput as ${a}: ${rate(after)}.`
      : `${b} is ${factor.toFixed(2)} times ${after > before ? 'faster' : 'slower'} than ${a}: ${rate(after)} against ${rate(before)}.`;
  const [few, many] = [outputBytes(first), outputBytes(second)];
  const caveat = `${b} gives ${bytes(many)} and ${a} ${bytes(few)}, so compare rates, not counts of cycles.`;
  return few === many ? [verdict] : [verdict, caveat];
}

function outputBytes(run: Description): number {
  return interfacePorts(run).reduce((sum, port) => sum + (port.feedsArray ? 0 : port.bytes), 0);
}

function facts(run: Description): Map<string, Fact> {
  const all = [...designFacts(run), ...resultFacts(run)];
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

function resultFacts(run: Description): Fact[] {
  const { design, summary } = run;
  const told = (subject: string, property: string, text: string, about?: Selection): Fact => {
    return { key: subject, section: 'result', subject, property, text, about };
  };
  const measured = (subject: string, property: string, value: number | null, about?: Selection): Fact[] =>
    design.timed && value !== null ? [{ ...told(subject, property, tenths(value), about), value }] : [];
  const ports = interfacePorts(run).flatMap(({ node, name, bytes: moved, megabytesPerSecond }) => {
    const about = nodeSelection(design, node);
    const speed = measured(name, 'MB/s', megabytesPerSecond, about).map((fact) => ({ ...fact, moreIsBetter: true }));
    return [...speed, told(name, 'bytes', count(moved), about)];
  });
  const kernels = design.nodes.flatMap(({ kind, name }, node) => {
    const [{ calls, total }, about] = [at(summary.nodes, node), nodeSelection(design, node)];
    const perCall = measured(name, 'cycles a call', calls > 0 ? total / calls : null, about);
    return kind === 'kernel' || kind === 'pl' ? [told(name, 'calls', count(calls), about), ...perCall] : [];
  });
  const stalls = design.ports.flatMap(({ node }, port) => {
    const lost = at(design.nodes, node).kind === 'kernel' ? at(summary.ports, port).stalled : null;
    return measured(portName(design, port), 'stalled cycles', lost, nodeSelection(design, node));
  });
  const whole = [...measured('run', 'cycles', summary.cycles), ...measured('run', 'latency, cycles', latency(run))];
  return [told('run', 'status', summary.status), ...whole, ...ports, ...kernels, ...stalls];
}

export function relativeText({ relative }: Change): string {
  return relative === undefined ? '' : `${relative > 0 ? '+' : '−'}${tenths(Math.abs(100 * relative))}%`;
}
