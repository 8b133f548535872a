import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel, type Point } from '@dagrejs/dagre';
import { at, type DesignNode, tileName } from '../../trace/description';
import { indices, isInterface, isStuck, kindName, netBytes, netName, netSelection, nodeSelection } from '../content';
import { bytes, plural } from '../format';
import { type Box, diagramView, selectable, usageGauge } from './diagram';
import { type Child, shortened, show, svg } from './dom';
import type { Run } from './run';
import type { View } from './state';
import { rangeIn } from './statistics';
import { numberColumn, table } from './table';
import { kernelUsage, lookAt } from './usage';

const NODE_WIDTH = 168;
const LETTER_WIDTH = 6.2;
/** Above this, the layout takes its quicker way, and nets go without labels. */
const MANY_NETS = 300;

export function graphView(run: Run): View {
  const { design } = run;
  const graph = arrange(run);
  const nodes = indices(design.nodes).map((node) => drawNode(run, node, graph.node(String(node))));
  const nets = design.nets.map(({ from, to }, net) => {
    const [v, w] = [from, to].map((port) => String(at(design.ports, port).node)) as [string, string];
    return drawNet(run, net, graph.edge({ v, w, name: String(net) }));
  });
  const list = table(
    'Nets',
    indices(design.nets),
    [
      { heading: 'Net', cell: (net) => netName(design, net) },
      { heading: 'Type', cell: (net) => at(design.ports, at(design.nets, net).to).dataType },
      numberColumn('Sent', (net) => netBytes(run.data, net).sent, bytes),
      numberColumn('Taken', (net) => netBytes(run.data, net).taken, bytes),
    ],
    (net) => netSelection(design, net),
  );
  const update = (): void => {
    for (const node of nodes) node.update();
    nets.forEach((element, net) => {
      element.classList.toggle('selected', run.highlight.nets.has(net));
    });
  };
  const { width = 1, height = 1 } = graph.graph();
  const content = [nets, nodes.map((node) => node.element)];
  const [leftmost] = graph
    .nodes()
    .map((node) => graph.node(node))
    .sort((a, b) => (a.x ?? 0) - (b.x ?? 0));
  const start = { x: 0, y: leftmost?.y ?? 0 };
  return diagramView(run, 'Graph', { content, bounds: { x: 0, y: 0, width, height }, start, list, update });
}

/** Of the nodes in the programmable logic, a traffic generator has none. */
function hasLoad({ kind, actor }: DesignNode): boolean {
  return kind === 'kernel' || (kind === 'pl' && actor !== null);
}

function arrange(run: Run): Graph<GraphLabel, NodeLabel, EdgeLabel> {
  const { design } = run;
  const isLarge = design.nets.length > MANY_NETS;
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({
    rankdir: 'LR',
    nodesep: 22,
    ranksep: isLarge ? 70 : 36,
    ranker: isLarge ? 'longest-path' : 'network-simplex',
  });
  design.nodes.forEach((details, node) => {
    graph.setNode(String(node), hasLoad(details) ? { width: NODE_WIDTH, height: 72 } : { width: 128, height: 42 });
  });
  design.nets.forEach(({ from, to }, net) => {
    const width = Math.max(...netLabel(run, net).map((line) => line.length)) * LETTER_WIDTH;
    const label: EdgeLabel = isLarge ? {} : { width, height: 28, labelpos: 'c' };
    graph.setEdge(String(at(design.ports, from).node), String(at(design.ports, to).node), label, String(net));
  });
  layout(graph);
  return graph;
}

function netLabel({ design }: Run, net: number): [string, string] {
  const { name, from, to, fifoWords } = at(design.nets, net);
  const [source, sink] = [at(design.ports, from), at(design.ports, to)];
  const buffer = design.buffers[sink.buffer ?? source.buffer ?? -1];
  const holds = fifoWords > 0 && sink.kind === 'stream' ? plural(fifoWords, 'word') : sink.kind;
  return [shortened(name, 18), buffer ? `${buffer.copies} × ${bytes(buffer.bytes)}` : holds];
}

function drawNode(
  run: Run,
  node: number,
  { x = 0, y = 0, width, height }: NodeLabel,
): { element: Child; update(): void } {
  const { design } = run;
  const { name, kind, function: called, file, tile } = at(design.nodes, node);
  const box: Box = { x: x - width / 2, y: y - height / 2, width, height };
  const letters = Math.floor((width - 20) / LETTER_WIDTH);
  const left = box.x + (isInterface(design, node) ? 14 : 10);
  const isLoaded = hasLoad(at(design.nodes, node));
  const gauge = svg('g');
  const element = selectable(
    nodeSelection(design, node),
    `node ${kind}`,
    svg('rect', { class: 'shape', ...box, rx: isInterface(design, node) ? height / 2 : 8 }),
    svg('text', { class: 'name', x: left, y: box.y + 18 }, shortened(name, letters - 3)),
    svg(
      'text',
      { class: 'minor', x: left, y: box.y + 33 },
      shortened((called === name ? file?.split('/').at(-1) : (called ?? file)) ?? kindName(kind), letters),
    ),
    isLoaded && svg('text', { class: 'minor', x: left, y: box.y + 52 }, tile ? tileName(tile) : 'PL'),
    gauge,
  );
  const update = (): void => {
    element.classList.toggle('selected', run.highlight.nodes.has(node));
    if (!isLoaded || !design.timed) return;
    const look = lookAt(run, at(design.nodes, node).actor, run.activityOf(node));
    show(
      gauge,
      usageGauge(kernelUsage(run, node, rangeIn(run)), look, { x: left, y: box.y + 56, width: width - 20, height: 7 }),
    );
  };
  return { element, update };
}

function drawNet(run: Run, net: number, { points = [], x, y }: EdgeLabel): SVGGElement {
  const { to } = at(run.design.nets, net);
  const d = smoothPath(points);
  const [name, detail] = netLabel(run, net);
  return selectable(
    netSelection(run.design, net),
    `net ${at(run.design.ports, to).kind}${isStuck(run.data, net) ? ' stuck' : ''}`,
    svg('path', { class: 'reach', d }),
    svg('path', { class: 'wire', d }),
    x !== undefined &&
      y !== undefined && [
        svg('text', { class: 'label', x, y: y - 5 }, name),
        svg('text', { class: 'label minor', x, y: y + 13 }, detail),
      ],
  );
}

/** Passes through each point level, so that a label sits on a straight piece. */
function smoothPath(points: Point[]): string {
  const pieces = points.map(({ x, y }, index) => {
    const previous = points[index - 1];
    if (!previous) return `M${x} ${y}`;
    const middle = (previous.x + x) / 2;
    return `C${middle} ${previous.y} ${middle} ${y} ${x} ${y}`;
  });
  return pieces.join('');
}
