// Says in plain words why a run hung, or what limits it.
import { at, type Description, type DesignPort, stalledCycles, tileName } from '../trace/description';
import { count, percent, plural, rate } from './format';
import {
  indices,
  interfacePorts,
  netName,
  netSelection,
  netsByPort,
  nodeSelection,
  portName,
  portsByNode,
  type Selection,
} from './model';

export interface Finding {
  /** The first finding is the headline. */
  text: string;
  about?: Selection;
  cycle?: number;
}

const MOST_LISTED = 6;
/** The busiest part is the limit if it works for this share of the time from its start to its end. */
const SATURATED = 0.8;
/** Unless that is less than this share of the run. */
const BRIEF = 0.25;
const NOTABLE_STALL = 0.1;
const STREAM_BYTES_PER_CYCLE = 4;

export function findings(run: Description): Finding[] {
  const { status } = run.summary;
  if (status === 'deadlock' || status === 'starved') return whyItStopped(run);
  const speed = run.design.timed
    ? whatLimitsIt(run)
    : [{ text: 'Functional mode keeps the order of events, but no time.' }];
  if (status === 'finished') return speed;
  const endings: Record<string, string> = {
    crashed: 'The run crashed.',
    timeout: 'The run reached its time limit.',
    incomplete: 'The trace stops before the end of its run.',
  };
  return [{ text: endings[status] ?? `The run ended as "${status}".` }, ...speed];
}

interface Wait {
  node: number;
  port: number;
  since: number;
  nets: number[];
  /** The nodes that could end it. */
  peers: number[];
}

function finalWaits({ design, summary }: Description): Wait[] {
  const netsOf = netsByPort(design);
  return design.ports.flatMap(({ node, output }, port) => {
    const since = at(summary.ports, port).blockedSince;
    const nets = at(netsOf, port);
    const peers = nets.map((net) => at(design.ports, at(design.nets, net)[output ? 'to' : 'from']).node);
    return since === null ? [] : [{ node, port, since, nets, peers }];
  });
}

/** Waits of which each is for the node of the next, and the last for that of the first. */
function findCircle({ design }: Description, waits: Wait[]): Wait[] {
  const waitsOf = (node: number): Wait[] => {
    const { actor } = at(design.nodes, node);
    // A kernel cannot run while another on its core is blocked.
    return waits.filter(
      (wait) => wait.node === node || (actor !== null && at(design.nodes, wait.node).actor === actor),
    );
  };
  const explored = new Set<Wait>();
  const path: Wait[] = [];
  /** Each wait on the path, with only the branch by which the path goes on. */
  const followed = new Map<Wait, Wait>();
  const search = (wait: Wait): Wait[] | undefined => {
    if (path.includes(wait)) return path.slice(path.indexOf(wait)).map((step) => followed.get(step) ?? step);
    if (explored.has(wait)) return undefined;
    explored.add(wait);
    path.push(wait);
    for (const [branch, net] of wait.nets.entries()) {
      const peer = at(wait.peers, branch);
      followed.set(wait, { ...wait, nets: [net], peers: [peer] });
      // A branch of a broadcast whose reader waits for that very net is not the one that is full.
      const isStarved = (other: Wait): boolean => !at(design.ports, other.port).output && other.nets.includes(net);
      for (const next of waitsOf(peer).filter((other) => !isStarved(other))) {
        const circle = search(next);
        if (circle) return circle;
      }
    }
    path.pop();
    return undefined;
  };
  for (const wait of waits) {
    const circle = search(wait);
    if (circle) return circle;
  }
  return [];
}

function awaited({ kind, output }: DesignPort): string {
  if (kind === 'parameter') return output ? 'its parameter to be read' : 'a new value of its parameter';
  if (kind === 'buffer') return output ? 'an empty buffer' : 'a full buffer';
  return `${output ? 'room' : 'data'} in the ${kind === 'cascade' ? 'cascade' : 'stream'}`;
}

function describeWait({ design }: Description, { node, port, since, nets, peers }: Wait): Finding {
  const waiting = at(design.ports, port);
  const [net] = nets;
  const others = [...new Set(peers)].slice(0, 3).map((peer) => at(design.nodes, peer).name);
  const where =
    net === undefined ? '' : ` (${netName(design, net)}, ${waiting.output ? 'to' : 'from'} ${others.join(', ')})`;
  const when = design.timed ? ` since cycle ${count(since)}` : '';
  return {
    text: `${at(design.nodes, node).name} has waited${when} for ${awaited(waiting)} at ${waiting.name}${where}.`,
    about: net === undefined ? nodeSelection(design, node) : netSelection(design, net),
    cycle: since,
  };
}

function whyItStopped(run: Description): Finding[] {
  const { design, summary } = run;
  const waits = finalWaits(run);
  const circle = summary.status === 'deadlock' ? findCircle(run, waits) : [];
  const names = [...new Set(circle.map((wait) => at(design.nodes, wait.node).name))];
  let headline = 'The input ran out before the graph had done its iterations.';
  if (summary.status === 'deadlock') {
    const cause = names.length > 1 ? `${listed(names)} wait for each other` : 'nothing can go on';
    headline = `The graph hangs: ${cause}.`;
  }
  const kernelWaits = waits.filter((wait) => at(design.nodes, wait.node).kind === 'kernel');
  const shown = circle.length > 0 ? circle : kernelWaits.toSorted((a, b) => a.since - b.since);
  const explained = shown.slice(0, MOST_LISTED).map((wait) => describeWait(run, wait));
  if (shown.length > MOST_LISTED) explained.push({ text: `${count(shown.length - MOST_LISTED)} more wait likewise.` });
  const full = circle.filter(({ port }) => at(design.ports, port).output && at(design.ports, port).kind === 'stream');
  const advice = full.slice(0, 1).flatMap(({ nets }) =>
    nets.slice(0, 1).map((net) => ({
      text:
        `${netName(design, net)} is full at ${plural(at(design.nets, net).fifoWords, 'word')} while its reader waits ` +
        'for something else. Give it a larger fifo_depth, or write and read the ports in the same order.',
      about: netSelection(design, net),
    })),
  );
  return [{ text: headline }, ...explained, ...advice];
}

function listed(names: string[]): string {
  const shown = names.length > 4 ? [...names.slice(0, 3), `${names.length - 3} others`] : names;
  return new Intl.ListFormat('en-GB').format(shown);
}

interface Resource {
  busy: number;
  /** From its start to its end. */
  active: number;
  name: string;
  /** Completes "X limits the graph: ...". */
  reason: string;
  remedy: string;
  about: Selection;
}

function activeCycles({ first, last }: { first: number | null; last: number }, busy: number): number {
  return Math.max(last - (first ?? 0), busy);
}

function cores({ design, summary }: Description): Resource[] {
  return design.actors.flatMap(({ kind, tile }, actor) => {
    const work = (node: number): number => at(summary.nodes, node).total - at(summary.nodes, node).stalled;
    const kernels = indices(design.nodes).filter((node) => kind === 'core' && at(design.nodes, node).actor === actor);
    const [heaviest] = kernels.sort((a, b) => work(b) - work(a));
    if (heaviest === undefined) return [];
    const [busy, { name }] = [at(summary.actors, actor).running, at(design.nodes, heaviest)];
    const { calls } = at(summary.nodes, heaviest);
    const perCall = calls > 0 ? `, and ${name} takes ${plural(work(heaviest) / calls, 'cycle')} a call` : '';
    const shared = kernels.length > 1;
    const active = activeCycles(at(summary.actors, actor), busy);
    return {
      busy,
      active,
      name: shared ? `The core ${tileName(tile)}, with ${kernels.length} kernels,` : `The kernel ${name}`,
      reason: `${shared ? 'it' : `its core ${tileName(tile)}`} works for ${percent(busy, active)} of the time from its first call to its last${perCall}`,
      remedy: shared
        ? 'Give its kernels cores of their own, by a higher runtime<ratio>.'
        : 'Shorten its loops, give it larger buffers so that calls cost less, or split it over several cores.',
      about: nodeSelection(design, heaviest),
    };
  });
}

function links(run: Description): Resource[] {
  const { design, summary } = run;
  const ports = interfacePorts(run).map((port) => {
    const { node, name, bytes, megabytesPerSecond } = port;
    const peak = at(design.nodes, node).bytesPerCycle || STREAM_BYTES_PER_CYCLE;
    // An input runs ahead to fill buffers that no call ever reads, and that time limits nothing.
    const readers = design.nets.filter((net) => net.from === port.port).map((net) => at(summary.ports, net.to).bytes);
    const busy = Math.min(bytes, Math.max(0, ...readers) || bytes) / peak;
    const active = (activeCycles(port, bytes / peak) * busy) / (bytes / peak);
    return {
      busy,
      active,
      name: `The port ${name}`,
      reason: `at ${rate(megabytesPerSecond)}, it runs at ${percent(busy, active)} of the most that it can move`,
      remedy: 'Widen it, clock it faster, or spread the data over more ports.',
      about: nodeSelection(design, node),
    };
  });
  const streams = design.nets.flatMap(({ to, route }, net) => {
    const busy = at(summary.ports, to).bytes / STREAM_BYTES_PER_CYCLE;
    const active = activeCycles(at(summary.ports, to), busy);
    const reason = `a stream moves one word a cycle, and this one does so for ${percent(busy, active)} of the time`;
    const remedy = 'Spread the data over two streams, or pass it through shared memory or the cascade.';
    const name = `The net ${netName(design, net)}`;
    return route.length > 0 ? [{ busy, active, name, reason, remedy, about: netSelection(design, net) }] : [];
  });
  return [...ports, ...streams];
}

function whatLimitsIt(run: Description): Finding[] {
  const [busiest, next] = [...links(run), ...cores(run)].sort((a, b) => b.busy - a.busy);
  if (!busiest || busiest.busy === 0) return [{ text: 'Nothing ran.' }];
  const { name, reason, remedy, about } = busiest;
  if (busiest.busy >= SATURATED * busiest.active && busiest.busy >= BRIEF * run.summary.cycles) {
    return [
      { text: `${name} limits the graph: ${reason}.`, about },
      { text: remedy },
      ...runnerUp(busiest, next),
      ...worstStalls(run),
    ];
  }
  return [
    { text: 'Waiting limits the graph: no core, port or stream is kept busy.' },
    { text: `${name} is the busiest: ${reason}.`, about },
    ...worstStalls(run),
    { text: 'More iterations hide the start-up; deeper FIFOs and ping-pong buffers let the stages overlap.' },
  ];
}

/** Says so where mending the limit would gain little. */
function runnerUp(busiest: Resource, next: Resource | undefined): Finding[] {
  if (!next || next.busy < SATURATED * busiest.busy) return [];
  return [
    { text: `${next.name} comes next, with ${percent(next.busy, busiest.busy)} of that load.`, about: next.about },
  ];
}

/** The port on which each core loses most, for the cores that lose most. */
function worstStalls({ design, summary }: Description): Finding[] {
  const netsOf = netsByPort(design);
  const lost = (port: number): number => at(summary.ports, port).stalled;
  const worst = portsByNode(design)
    .filter((_, node) => at(design.nodes, node).kind === 'kernel')
    .flatMap((ports) => ports.toSorted((a, b) => lost(b) - lost(a)).slice(0, 1))
    .filter((port) => lost(port) >= NOTABLE_STALL * summary.cycles)
    .sort((a, b) => lost(b) - lost(a));
  const stalls: Finding[] = worst.slice(0, 3).map((port) => {
    const [net] = at(netsOf, port);
    const waiting = at(design.ports, port);
    return {
      text: `${portName(design, port)} waits for ${awaited(waiting)} for ${percent(lost(port), summary.cycles)} of the run.`,
      about: net === undefined ? nodeSelection(design, waiting.node) : netSelection(design, net),
    };
  });
  const conflicts = summary.actors.flatMap((totals, actor) => {
    const share = percent(totals.memoryStall, stalledCycles(totals) + totals.running + totals.idle);
    const text = `${at(design.actors, actor).name} loses ${share} of the run to conflicts over memory banks.`;
    return totals.memoryStall >= NOTABLE_STALL * summary.cycles ? [{ text }] : [];
  });
  return [...stalls, ...conflicts.slice(0, 2)];
}
