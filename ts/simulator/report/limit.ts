// Says in plain words what limits the speed of a run.
import { at, type Description, stalledCycles, tileName } from '../trace/description';
import { loopRows } from '../trace/profile';
import {
  awaited,
  type Finding,
  indices,
  interfacePorts,
  netName,
  netSelection,
  netsByPort,
  nodeSelection,
  portName,
  portsByNode,
  type Selection,
} from './content';
import { count, percent, plural, rate, tenths } from './format';

/** The busiest part is the limit if it works for this share of the time from its start to its end. */
const SATURATED = 0.8;
/** Unless that is less than this share of the run. */
const BRIEF = 0.25;
const NOTABLE_STALL = 0.1;
const NOTABLE_SHARE = 0.2;
const STREAM_BYTES_PER_CYCLE = 4;

interface Resource {
  busy: number;
  /** From its start to its end. */
  active: number;
  name: string;
  /** Completes "X limits the graph: ...". */
  reason: string;
  /** Where its time goes, if that is known. */
  details?: string[];
  remedy: string;
  about: Selection;
}

function activeCycles({ first, last }: { first: number | null; last: number }, busy: number): number {
  return Math.max(last - (first ?? 0), busy);
}

/** What a core spends outside its kernels, and in its longest loop. */
function whereTimeGoes(run: Description, actor: number, inKernels: number): string[] {
  const { running } = at(run.summary.actors, actor);
  const between = running - inKernels;
  const overhead = `${percent(between, running)} of that work lies between calls, in locks and margins. Larger buffers make that less.`;
  const loops = loopRows(run).filter((loop) => loop.actor === actor && loop.cycles >= NOTABLE_SHARE * running);
  const longest = loops.slice(0, 1).map(({ file, line, cycles, iterations, interval, reason }) => {
    const place = `${file.split('/').at(-1)}:${line}`;
    return `${percent(cycles, running)} of that work is the loop at ${place}: ${count(iterations)} iterations at an interval of ${tenths(interval)}, set by ${reason}.`;
  });
  return [...longest, ...(between >= NOTABLE_SHARE * running && run.summary.status === 'finished' ? [overhead] : [])];
}

function cores(run: Description): Resource[] {
  const { design, summary } = run;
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
      details: whereTimeGoes(
        run,
        actor,
        kernels.reduce((sum, node) => sum + work(node), 0),
      ),
      remedy: shared
        ? 'Give its kernels cores of their own, by a higher runtime<ratio>.'
        : 'Shorten its loops, give it larger buffers so that calls cost less, or split it over several cores.',
      about: nodeSelection(design, heaviest),
    };
  });
}

function logicKernels({ design, summary }: Description): Resource[] {
  const portsOf = portsByNode(design);
  return design.nodes.flatMap(({ kind, name, actor }, node) => {
    const used = at(portsOf, node)
      .map((port) => at(summary.ports, port))
      .filter(({ first }) => first !== null);
    if (kind !== 'pl' || actor === null || used.length === 0) return [];
    const active = Math.max(...used.map(({ last }) => last)) - Math.min(...used.map(({ first }) => first ?? 0));
    const busy = Math.min(at(summary.actors, actor).running, active);
    return {
      busy,
      active,
      name: `The PL kernel ${name}`,
      reason: `it works for ${percent(busy, active)} of the time from its first transfer to its last`,
      remedy: 'Clock it faster, widen its streams, or lower its initiation interval.',
      about: nodeSelection(design, node),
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
      remedy:
        at(design.nodes, node).kind === 'gmio'
          ? 'Give it longer bursts, or spread the data over more ports.'
          : 'Widen it, clock it faster, or spread the data over more ports.',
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

export function whatLimitsIt(run: Description): Finding[] {
  const [busiest, next] = [...links(run), ...cores(run), ...logicKernels(run)].sort((a, b) => b.busy - a.busy);
  if (!busiest || busiest.busy === 0) return [{ text: 'Nothing ran.' }];
  const { name, reason, details = [], remedy, about } = busiest;
  if (busiest.busy >= SATURATED * busiest.active && busiest.busy >= BRIEF * run.summary.cycles) {
    return [
      { text: `${name} limits the graph: ${reason}.`, about },
      ...[...details, remedy].map((text) => ({ text })),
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
