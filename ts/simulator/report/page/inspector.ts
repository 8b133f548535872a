import { at, tileName } from '../../trace/description';
import { interfacePorts, kindName, netBytes, netName, portName } from '../content';
import { bytes, count, percent, plural, rate, tenths } from '../format';
import { type Child, facts, html } from './dom';
import type { Run } from './run';
import { firstAbove } from './series';
import { state } from './state';

const SHOWN_DATA_EVENTS = 16;
const SHOWN_DATA_LETTERS = 160;

/** The details of what is selected. */
export function inspect(run: Run): Child {
  const { nodes, nets, tile } = run.highlight;
  const [[node], [net]] = [nodes, nets];
  if (tile !== undefined) return [html('h2', {}, `Tile ${tile}`), tileFacts(run, tile)];
  if (net !== undefined) return [html('h2', {}, netName(run.design, net)), netFacts(run, net)];
  return node !== undefined && [html('h2', {}, at(run.design.nodes, node).name), nodeFacts(run, node)];
}

function bufferText({ design }: Run, buffer: number | null): string | null {
  const found = design.buffers[buffer ?? -1];
  return found ? `${found.copies} × ${bytes(found.bytes)} in ${tileName(found.tile)}` : null;
}

function portText(run: Run, port: number): string {
  const { kind, dataType, buffer } = at(run.design.ports, port);
  const { stalled } = at(run.summary.ports, port);
  const lost = stalled > 0 && `stalled ${percent(stalled, run.summary.cycles)}`;
  return [`${kind} of ${dataType}`, bufferText(run, buffer), lost].filter(Boolean).join(', ');
}

function nodeFacts(run: Run, node: number): HTMLElement {
  const { kind, function: called, file, tile } = at(run.design.nodes, node);
  const { calls, total, min, max } = at(run.summary.nodes, node);
  const asPort = interfacePorts(run.data).find((port) => port.node === node);
  return facts([
    ['Kind', kindName(kind)],
    ['Function', called && html('code', {}, called)],
    ['File', file],
    ['Tile', tile && tileName(tile)],
    ['Calls', (kind === 'kernel' || calls > 0) && count(calls)],
    ['A call', total > 0 && `${tenths(total / calls)} cycles (${count(min)} to ${count(max)})`],
    ['Moved', asPort && `${bytes(asPort.bytes)} at ${rate(asPort.megabytesPerSecond)}`],
    ...at(run.portsOf, node).map((port): [string, Child] => [at(run.design.ports, port).name, portText(run, port)]),
  ]);
}

/** What passed the first of these ports that has data, from the cursor on. */
function dataAt(run: Run, ports: number[]): Child {
  const [series] = ports.flatMap((port) =>
    run.series.filter(({ look, lane }) => look === 'data' && lane.subject === port),
  );
  if (!series) return null;
  const first = firstAbove(series.starts, state.cursor ?? 0, true);
  const values = Array.from(series.events.subarray(first, first + SHOWN_DATA_EVENTS), (event) =>
    run.columns.data(event),
  );
  return values.length > 0 && html('code', {}, `${values.join(' ').slice(0, SHOWN_DATA_LETTERS)} …`);
}

function netFacts(run: Run, net: number): HTMLElement {
  const { from, to, route, fifoWords } = at(run.design.nets, net);
  const end = (port: number): Child => [portName(run.design, port), html('br'), html('small', {}, portText(run, port))];
  const { sent, taken } = netBytes(run.data, net);
  const files = [from, to].map((port) => at(run.design.nodes, at(run.design.ports, port).node));
  return facts([
    ['From', end(from)],
    ['To', end(to)],
    ['File', files.find((node) => node.kind === 'plio')?.file],
    ['Sent', bytes(sent)],
    ['Taken', bytes(taken)],
    ['Holds', fifoWords > 0 && plural(fifoWords, 'word')],
    ['Route', route.map(tileName).join(' ')],
    [state.cursor === null ? 'First data' : 'Next data', dataAt(run, [from, to])],
  ]);
}

function tileFacts(run: Run, name: string): HTMLElement {
  const { design } = run;
  const here = (item: { tile: { column: number; row: number } | null }): boolean =>
    item.tile !== null && tileName(item.tile) === name;
  const lines = (texts: string[]): Child => texts.length > 0 && texts.map((text) => html('div', {}, text));
  const crossing = design.nets.flatMap(({ route }, net) =>
    route.some((tile) => here({ tile })) ? netName(design, net) : [],
  );
  return facts([
    ['Holds', lines(design.nodes.filter(here).map((node) => node.name))],
    ['Buffers', lines(design.buffers.filter(here).map((it) => `${it.name}: ${it.copies} × ${bytes(it.bytes)}`))],
    ['DMA', lines(design.actors.filter((actor) => here(actor) && actor.kind === 'dma').map((actor) => actor.name))],
    ['Nets', lines(crossing)],
  ]);
}
