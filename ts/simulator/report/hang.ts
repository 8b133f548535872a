// Says in plain words why a run could not go on.
import { at, type Description } from '../trace/description';
import { awaited, type Finding, netName, netSelection, netsByPort, nodeSelection } from './content';
import { count, plural } from './format';

const MOST_LISTED = 6;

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

export function whyItStopped(run: Description): Finding[] {
  const { design, summary } = run;
  const waits = finalWaits(run);
  const circle = summary.status === 'deadlock' ? findCircle(run, waits) : [];
  const names = [...new Set(circle.map((wait) => at(design.nodes, wait.node).name))];
  let headline = 'The input ran out before the graph had done its iterations.';
  if (summary.status === 'deadlock') {
    const cause = names.length > 1 ? `${listed(names)} wait for each other` : 'nothing can go on';
    headline = `The graph hangs: ${cause}.`;
  }
  const kernelWaits = waits.filter((wait) => ['kernel', 'pl'].includes(at(design.nodes, wait.node).kind));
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
  // The simulator has tried deeper FIFOs, and its message ends with what it found.
  const tried = summary.message?.split('\n').filter((line) => /fifo_depth.* clears it\.$/.test(line)) ?? [];
  return [{ text: headline }, ...explained, ...advice, ...tried.map((text) => ({ text }))];
}

function listed(names: string[]): string {
  const shown = names.length > 4 ? [...names.slice(0, 3), `${names.length - 3} others`] : names;
  return new Intl.ListFormat('en-GB').format(shown);
}
