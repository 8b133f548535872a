// Puts into words what limits the speed of a run, which crates/simulator/trace/src/load.rs has found.
import type { Load, PageData } from '../../support/border';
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

/** Stalls, loops and overheads below these shares are not worth a sentence. */
const NOTABLE_STALL = 0.1;
const NOTABLE_SHARE = 0.2;
/** With a second load this near the first, mending the limit gains little. */
const CLOSE_SECOND = 0.8;

interface Words {
  name: string;
  /** Completes "X limits the graph: ...". */
  reason: string;
  /** Where its time goes, if that is known. */
  details?: string[];
  remedy: string;
  about?: Selection;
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

function coreWords(run: Description, actor: number, heaviest: number, share: string): Words {
  const { design, summary } = run;
  const work = (node: number): number => at(summary.nodes, node).total - at(summary.nodes, node).stalled;
  const kernels = indices(design.nodes).filter((node) => at(design.nodes, node).actor === actor);
  const [{ name }, { calls }] = [at(design.nodes, heaviest), at(summary.nodes, heaviest)];
  const perCall = calls > 0 ? `, and ${name} takes ${plural(work(heaviest) / calls, 'cycle')} a call` : '';
  const [shared, tile] = [kernels.length > 1, tileName(at(design.actors, actor).tile)];
  const inKernels = kernels.reduce((sum, node) => sum + work(node), 0);
  return {
    name: shared ? `The core ${tile}, with ${kernels.length} kernels,` : `The kernel ${name}`,
    reason: `${shared ? 'it' : `its core ${tile}`} works for ${share} of the time from its first call to its last${perCall}`,
    details: whereTimeGoes(run, actor, inKernels),
    remedy: shared
      ? 'Give its kernels cores of their own, by a higher runtime<ratio>.'
      : 'Shorten its loops, give it larger buffers so that calls cost less, or split it over several cores.',
    about: nodeSelection(design, heaviest),
  };
}

function wordsFor(run: Description, { resource, busy, active }: Load): Words {
  const [{ design }, share] = [run, percent(busy, active)];
  switch (resource.kind) {
    case 'core':
      return coreWords(run, resource.actor, resource.node, share);
    case 'pl':
      return {
        name: `The PL kernel ${at(design.nodes, resource.node).name}`,
        reason: `it works for ${share} of the time from its first transfer to its last`,
        remedy: 'Clock it faster, widen its streams, or lower its initiation interval.',
        about: nodeSelection(design, resource.node),
      };
    case 'port': {
      const { name, kind } = at(design.nodes, resource.node);
      const speed = interfacePorts(run).find(({ node }) => node === resource.node)?.megabytesPerSecond ?? null;
      return {
        name: `The port ${name}`,
        reason: `at ${rate(speed)}, it runs at ${share} of the most that it can move`,
        remedy: `${kind === 'gmio' ? 'Give it longer bursts' : 'Widen it, clock it faster'}, or spread the data over more ports.`,
        about: nodeSelection(design, resource.node),
      };
    }
    case 'ddr':
      return {
        name: 'The DDR',
        reason: `the GMIOs together use ${share} of its bandwidth`,
        remedy: 'Move less data: keep it in the array, or make its type narrower.',
      };
    case 'net':
      return {
        name: `The net ${netName(design, resource.net)}`,
        reason: `a stream moves one word a cycle, and this one does so for ${share} of the time`,
        remedy: 'Spread the data over two streams, or pass it through shared memory or the cascade.',
        about: netSelection(design, resource.net),
      };
  }
}

export function whatLimitsIt(run: PageData): Finding[] {
  const [busiest, next] = run.loads;
  if (!busiest) return [{ text: 'Nothing ran.' }];
  const { name, reason, details = [], remedy, about } = wordsFor(run, busiest);
  if (!busiest.isSaturated) {
    return [
      { text: 'Waiting limits the graph: no core, port or stream is kept busy.' },
      { text: `${name} is the busiest: ${reason}.`, about },
      ...worstStalls(run),
      { text: 'More iterations hide the start-up; deeper FIFOs and ping-pong buffers let the stages overlap.' },
    ];
  }
  const runnersUp = (next && next.busy >= CLOSE_SECOND * busiest.busy ? [next] : []).map((load) => {
    const { name, about } = wordsFor(run, load);
    return { text: `${name} comes next, with ${percent(load.busy, busiest.busy)} of that load.`, about };
  });
  return [
    { text: `${name} limits the graph: ${reason}.`, about },
    ...[...details, remedy].map((text) => ({ text })),
    ...runnersUp,
    ...worstStalls(run),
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
