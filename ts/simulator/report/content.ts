// What the command and the page both know about a run. Nothing here may need Node or a browser.
import type * as Border from '../../support/border';
import { at, type Description, type Design, type DesignNode, type DesignPort } from '../trace/description';

export type EventKind = Exclude<Border.EventKind, 'kernel_start'>;
export type Lane = Border.Lane & { kind: EventKind };

export type StallKind = Extract<EventKind, `${string}_stall`>;

export interface RunData extends Border.PageData {
  lanes: Lane[];
  file: string;
}

/** A kernel, port, net or tile, by a name that means the same in two runs. */
export interface Selection {
  type: 'node' | 'net' | 'tile';
  key: string;
}

export interface Finding {
  text: string;
  about?: Selection;
  cycle?: number;
}

/** What a wait at this port is for. */
export function awaited({ kind, output }: DesignPort): string {
  if (kind === 'parameter') return output ? 'its parameter to be read' : 'a new value of its parameter';
  if (kind === 'buffer') return output ? 'an empty buffer' : 'a full buffer';
  return `${output ? 'room' : 'data'} in the ${kind === 'cascade' ? 'cascade' : 'stream'}`;
}

export function isInterface(design: Design, node: number): boolean {
  const { kind } = at(design.nodes, node);
  return kind === 'plio' || kind === 'gmio';
}

const KIND_NAMES: Record<string, string> = { plio: 'PLIO', gmio: 'GMIO', pl: 'programmable logic' };

export function kindName(kind: DesignNode['kind']): string {
  return KIND_NAMES[kind] ?? kind.replace('_', ' ');
}

export function portName(design: Design, port: number): string {
  const { node, name } = at(design.ports, port);
  const owner = at(design.nodes, node).name;
  return isInterface(design, node) ? owner : `${owner}.${name}`;
}

export function netEnds(design: Design, net: number): string {
  const { from, to } = at(design.nets, net);
  return `${portName(design, from)} → ${portName(design, to)}`;
}

export function netName(design: Design, net: number): string {
  return at(design.nets, net).name || netEnds(design, net);
}

export function nodeSelection(design: Design, node: number): Selection {
  return { type: 'node', key: at(design.nodes, node).name };
}

export function netSelection(design: Design, net: number): Selection {
  return { type: 'net', key: netEnds(design, net) };
}

export function indices(items: unknown[]): number[] {
  return items.map((_, index) => index);
}

/** By port: the nets that start or end there. */
export function netsByPort(design: Design): number[][] {
  const nets = design.ports.map((): number[] => []);
  design.nets.forEach(({ from, to }, net) => {
    at(nets, from).push(net);
    at(nets, to).push(net);
  });
  return nets;
}

export function portsByNode(design: Design): number[][] {
  const ports = design.nodes.map((): number[] => []);
  design.ports.forEach(({ node }, port) => {
    at(ports, node).push(port);
  });
  return ports;
}

/** What has entered a net, and what has left it. A PLIO counts both of its sides on its first port. */
export function netBytes({ design, summary }: Description, net: number): { sent: number; taken: number } {
  const bytesAt = (port: number): number => {
    const { node } = at(design.ports, port);
    return at(summary.ports, isInterface(design, node) ? design.ports.findIndex((it) => it.node === node) : port).bytes;
  };
  const { from, to } = at(design.nets, net);
  return { sent: bytesAt(from), taken: bytesAt(to) };
}

/** Whether a kernel was waiting on the net when the run ended in a deadlock. */
export function isStuck({ design, summary }: Description, net: number): boolean {
  const { from, to } = at(design.nets, net);
  const blocksKernel = (port: number): boolean =>
    at(summary.ports, port).blockedSince !== null && !isInterface(design, at(design.ports, port).node);
  return summary.status === 'deadlock' && [from, to].some(blocksKernel);
}

/** The cycle at which the last wait of a deadlock began. */
export function stuckSince({ design, summary }: Description): number | null {
  if (summary.status !== 'deadlock' || !design.timed) return null;
  return summary.ports.reduce<number | null>(
    (last, { blockedSince }) => (blockedSince === null ? last : Math.max(last ?? 0, blockedSince)),
    null,
  );
}

export interface InterfacePort {
  node: number;
  port: number;
  name: string;
  feedsArray: boolean;
  bytes: number;
  first: number | null;
  last: number;
  stalled: number;
  /** From its first transfer to its last. */
  megabytesPerSecond: number | null;
}

export function interfacePorts({ design, summary }: Description): InterfacePort[] {
  return design.ports.flatMap(({ node, output }, port) => {
    // A PLIO that is linked to a PL kernel has a second port on that side, which only draws the link.
    if (!isInterface(design, node) || design.ports.findIndex((other) => other.node === node) !== port) return [];
    const { bytes, first, last, stalled } = at(summary.ports, port);
    const timed = design.timed && first !== null && last > first;
    const name = portName(design, port);
    // Only a run that was killed leaves no throughputs of its own.
    const stated = Object.hasOwn(summary.throughputs, name) ? summary.throughputs[name] : undefined;
    const megabytesPerSecond = timed ? (stated ?? (bytes * design.device.clockHz) / (last - first)) / 1e6 : null;
    return [{ node, port, name, feedsArray: output, bytes, first, last, stalled, megabytesPerSecond }];
  });
}

/** Cycles from the first input to the first output, or to the last. */
export function latency(run: Description, to: 'first' | 'last' = 'first'): number | null {
  const times = (feedsArray: boolean, end: 'first' | 'last'): number[] =>
    interfacePorts(run).flatMap((port) =>
      port.feedsArray === feedsArray && port.first !== null ? (port[end] ?? []) : [],
    );
  const cycles = Math[to === 'first' ? 'min' : 'max'](...times(false, to)) - Math.min(...times(true, 'first'));
  return run.design.timed && Number.isFinite(cycles) && cycles >= 0 ? cycles : null;
}

/** Of all output ports together, in MB/s. */
export function throughput(run: Description): number | null {
  const rates = interfacePorts(run).flatMap((port) => (port.feedsArray ? [] : (port.megabytesPerSecond ?? [])));
  return rates.length > 0 ? rates.reduce((sum, rate) => sum + rate) : null;
}
