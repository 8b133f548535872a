// The rows of the timeline: a group for each node, in the order in which data flows.
import { at, tileName } from '../../../trace/description';
import { indices, kindName, netName, netSelection, nodeSelection, type Selection } from '../../content';
import type { Run } from '../run';
import type { Series } from '../series';

export const CATEGORIES = ['Cores', 'Ports', 'Data', 'DMAs', 'Locks', 'Memory', 'Hops'] as const;

export type Category = (typeof CATEGORIES)[number];

export interface Row {
  run: Run;
  /** The same in both runs for rows that belong side by side. */
  key: string;
  /** The name of its node. */
  group: string;
  /** None for the row that heads a group. */
  category?: Category;
  label: string;
  detail: string;
  series: Series[];
  /** Whose events it shows. */
  actor: number | null;
  about: Selection;
}

/** With two runs, each row of the second follows its twin. */
export function rowsOf(runs: Run[]): Row[] {
  const groups = new Map<string, Map<string, Row[]>>();
  for (const row of runs.flatMap(rowsOfRun)) {
    const group = groups.get(row.group) ?? new Map<string, Row[]>();
    groups.set(row.group, group.set(row.key, [...(group.get(row.key) ?? []), row]));
  }
  return [...groups.values()].flatMap((group) => [...group.values()].flat());
}

function rowsOfRun(run: Run): Row[] {
  const { design } = run;
  const members = design.nodes.map(() => new Map<string, Row>());
  for (const series of run.series) {
    const place = placeOf(run, series);
    if (!place) continue;
    const { node, ...heading } = place;
    const key = `${heading.category} ${heading.label}`;
    const row = at(members, node).get(key) ?? {
      ...heading,
      run,
      key,
      group: at(design.nodes, node).name,
      series: [],
      actor: series.lane.actor,
    };
    at(members, node).set(key, row);
    row.series.push(series);
  }
  const rank = (row: Row): number => CATEGORIES.indexOf(row.category ?? 'Cores');
  return flowOrder(run).flatMap((node) => {
    const { name, kind, actor, function: called } = at(design.nodes, node);
    // The switches of a mapped model have no events of their own.
    if (actor === null && kind.startsWith('packet')) return [];
    const about = nodeSelection(design, node);
    const head = {
      run,
      key: '',
      group: name,
      label: name,
      detail: called && called !== name ? called : kindName(kind),
      actor,
      about,
    };
    const rest = [...at(members, node).values()];
    rest.sort((a, b) => rank(a) - rank(b) || a.label.localeCompare(b.label, 'en', { numeric: true }));
    return [{ ...head, series: run.activityOf(node) }, ...coreRow(run, node), ...rest];
  });
}

/** A core's row goes with its first kernel. */
function coreRow(run: Run, node: number): Row[] {
  const { name, kind, actor } = at(run.design.nodes, node);
  if (kind !== 'kernel' || actor === null || run.design.nodes.findIndex((it) => it.actor === actor) !== node) return [];
  const series = at(run.seriesOf, actor).filter(({ isStall, look }) => isStall || look === 'kernel' || look === 'main');
  const tile = tileName(at(run.design.actors, actor).tile);
  const about: Selection = { type: 'tile', key: tile };
  return [{ run, key: 'core', group: name, category: 'Cores', label: 'core', detail: tile, series, actor, about }];
}

type Place = Pick<Row, 'category' | 'label' | 'detail' | 'about'> & { node: number };

function placeOf(run: Run, { look, lane, isStall, copy }: Series): Place | undefined {
  const { design } = run;
  if (look === 'hop') {
    const { from, route } = at(design.nets, lane.subject);
    const hop = route.findIndex((tile) => tileName(tile) === tileName(lane.tile)) + 1;
    const [label, detail] = [`${netName(design, lane.subject)} hop ${hop}`, tileName(lane.tile)];
    return {
      node: at(design.ports, from).node,
      category: 'Hops',
      label,
      detail,
      about: netSelection(design, lane.subject),
    };
  }
  const port = run.portOf(lane);
  if (port === undefined) return undefined;
  const { name, node, kind, dataType, buffer } = at(design.ports, port);
  const actor = at(design.actors, lane.actor);
  const about = run.selectionOf(lane);
  const place = (category: Category, label: string, detail: string): Place => ({
    node,
    category,
    label,
    detail,
    about,
  });
  if (look === 'data') return place('Data', `${name} data`, dataType);
  if (look === 'memory_read' || look === 'memory_write') return place('Memory', `${name} memory`, tileName(lane.tile));
  if (look === 'held_to_read' || look === 'held_to_write') {
    // Two kernels that share a buffer share its row.
    const owner =
      buffer === null
        ? at(design.ports, port)
        : (design.ports.find((it) => it.buffer === buffer) ?? at(design.ports, port));
    const which = design.buffers[buffer ?? -1]?.copies === 2 ? (copy === 0 ? 'ping' : 'pong') : String(copy);
    return { ...place('Locks', `${owner.name} lock ${which}`, tileName(lane.tile)), node: owner.node };
  }
  if (!isStall && look !== 'dma' && look !== 'transfer') return undefined;
  if (actor.kind === 'dma') return place('DMAs', `${name} DMA`, actor.name);
  const isInHead = actor.kind !== 'core' && actor.kind !== 'pl' && at(design.nodes, node).actor === lane.actor;
  if (isInHead || kind === 'buffer') return undefined;
  const [net] = at(run.netsOf, port);
  return place('Ports', name, (net !== undefined && at(design.nets, net).name) || kind);
}

/** Each node after those that feed it, as far as feedback allows. */
function flowOrder({ design, portsOf, netsOf }: Run): number[] {
  const feeders = (node: number): number[] =>
    at(portsOf, node)
      .filter((port) => !at(design.ports, port).output)
      .flatMap((port) => at(netsOf, port).map((net) => at(design.ports, at(design.nets, net).from).node));
  const [seen, order] = [new Set<number>(), [] as number[]];
  const visit = (node: number): void => {
    if (seen.has(node)) return;
    seen.add(node);
    feeders(node).forEach(visit);
    order.push(node);
  };
  const isSink = (node: number): boolean => at(portsOf, node).every((port) => !at(design.ports, port).output);
  [...indices(design.nodes).filter(isSink), ...indices(design.nodes)].forEach(visit);
  return order;
}
