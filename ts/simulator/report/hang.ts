// Puts into words why a run could not go on. The simulator has found the circle of a deadlock, and what clears it.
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

/** `net` picks one branch of a broadcast. */
function waitAt({ design, summary }: Description, port: number, netsOf: number[][], net: number | null): Wait {
  const { node, output } = at(design.ports, port);
  const nets = net === null ? at(netsOf, port) : [net];
  const peers = nets.map((net) => at(design.ports, at(design.nets, net)[output ? 'to' : 'from']).node);
  return { node, port, since: at(summary.ports, port).blockedSince ?? summary.cycles, nets, peers };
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
  const netsOf = netsByPort(design);
  const waits = summary.ports.flatMap(({ blockedSince }, port) =>
    blockedSince === null ? [] : waitAt(run, port, netsOf, null),
  );
  const circle = summary.circle.map(({ port, net }) => waitAt(run, port, netsOf, net));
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
  const depths = summary.fifoDepths.map(({ net, depth }) => `fifo_depth = ${depth} on ${net}`).join(', with ');
  const remedies = circle.length > 0 ? [`${depths || 'No fifo_depth'} clears it.`] : [];
  // Traces of the first release tell their circle only in their message.
  const told =
    summary.status === 'deadlock' && circle.length === 0 ? (summary.message?.split(/\n */).slice(1) ?? []) : [];
  return [{ text: headline }, ...explained, ...advice, ...[...remedies, ...told].map((text) => ({ text }))];
}

function listed(names: string[]): string {
  const shown = names.length > 4 ? [...names.slice(0, 3), `${names.length - 3} others`] : names;
  return new Intl.ListFormat('en-GB').format(shown);
}
