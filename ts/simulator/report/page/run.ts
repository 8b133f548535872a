import { at, type Design, type Summary, sameTile, type TraceKind, tileName } from '../../trace/description';
import {
  indices,
  isInterface,
  type Lane,
  netEnds,
  netName,
  netSelection,
  netsByPort,
  nodeSelection,
  portName,
  portsByNode,
  type RunData,
  type Selection,
} from '../content';
import { count, duration, plural } from '../format';
import { Columns } from './columns';
import { type Look, Series } from './series';
import { type Range, state } from './state';

const WORK_KINDS = {
  core: 'kernel',
  pl: 'kernel',
  dma: 'dma',
  plio: 'transfer',
  gmio: 'transfer',
  switch: 'transfer',
} as const;

/** What a selection means in one run. */
interface Highlight {
  nodes: Set<number>;
  nets: Set<number>;
  ports: Set<number>;
  tile?: string;
}

/** One run, with its events indexed. */
export class Run {
  readonly design: Design;
  readonly summary: Summary;
  readonly columns: Columns;
  readonly portsOf: number[][];
  readonly netsOf: number[][];
  /** By actor. */
  readonly seriesOf: Series[][];
  readonly series: Series[];
  private highlighted?: [Selection | null, Highlight];

  constructor(
    readonly data: RunData,
    bytes: ArrayBuffer,
    /** `A` or `B` where there are two runs. */
    readonly letter: string,
  ) {
    ({ design: this.design, summary: this.summary } = data);
    this.columns = new Columns(
      bytes,
      data.events,
      data.lanes.map((lane) => lane.kind === 'data'),
    );
    this.portsOf = portsByNode(this.design);
    this.netsOf = netsByPort(this.design);
    const lanes = this.columns.byLane().map((events, lane) => this.gather(at(data.lanes, lane), events));
    const byActor = (all: Series[]): Series[][] => {
      const groups = this.design.actors.map((): Series[] => []);
      for (const series of all) at(groups, series.lane.actor).push(series);
      return groups;
    };
    this.series = byActor(lanes).flatMap((own) => [...this.splitStalls(own), ...this.heldLocks(own)]);
    this.seriesOf = byActor(this.series);
  }

  /** The time for which the page has events. */
  get window(): Range {
    return [this.data.from, Math.max(this.data.to, this.data.from + 1)];
  }

  /** Whether the page lacks some of the run's time. */
  get isPartial(): boolean {
    return this.data.from > 0 || this.data.to < this.summary.cycles;
  }

  /** Whether the page has the events that tell how this actor spends its time. Where not, none does not mean idle. */
  isTraced(actor: number | null, cycle?: number): boolean {
    const { filter, from, to } = this.data;
    if (cycle !== undefined && (cycle < from || (cycle >= to && to < this.summary.cycles))) return false;
    const found = this.design.actors[actor ?? -1];
    if (!found) return true;
    const isKept = (kind: TraceKind): boolean => filter.kinds.includes(kind);
    return (
      isKept(WORK_KINDS[found.kind]) &&
      isKept('stall') &&
      (filter.tiles?.some((tile) => sameTile(tile, found.tile)) ?? true)
    );
  }

  /** What became of a span that the end of the run cut off. */
  get cutOff(): string {
    return this.summary.status === 'deadlock' || this.summary.status === 'starved'
      ? 'never ends'
      : 'until the run ends';
  }

  get unit(): string {
    return this.design.timed ? 'cycle' : 'step';
  }

  span(cycles: number): string {
    const time = this.design.timed ? ` (${duration(cycles, this.design.device.clockHz)})` : '';
    return plural(cycles, this.unit) + time;
  }

  moment(cycle: number): string {
    return `${this.unit} ${count(cycle)}${this.design.timed ? ` (${duration(cycle, this.design.device.clockHz)})` : ''}`;
  }

  portOf({ kind, subject }: Lane): number | undefined {
    return kind === 'kernel' || kind === 'main' || kind === 'hop' || !this.design.ports[subject] ? undefined : subject;
  }

  nodeOf(lane: Lane): number | undefined {
    return lane.kind === 'kernel' || lane.kind === 'main'
      ? lane.subject
      : this.design.ports[this.portOf(lane) ?? -1]?.node;
  }

  netsOfLane(lane: Lane): number[] {
    return lane.kind === 'hop' ? [lane.subject] : (this.netsOf[this.portOf(lane) ?? -1] ?? []);
  }

  subjectName(lane: Lane): string {
    if (lane.kind === 'hop') return netName(this.design, lane.subject);
    const port = this.portOf(lane);
    return port === undefined ? (this.design.nodes[this.nodeOf(lane) ?? -1]?.name ?? '') : portName(this.design, port);
  }

  selectionOf(lane: Lane): Selection {
    const [[net], node] = [this.netsOfLane(lane), this.nodeOf(lane)];
    if (net !== undefined) return netSelection(this.design, net);
    return node === undefined ? { type: 'tile', key: tileName(lane.tile) } : nodeSelection(this.design, node);
  }

  get highlight(): Highlight {
    if (this.highlighted?.[0] !== state.selection) this.highlighted = [state.selection, this.resolve(state.selection)];
    return this.highlighted[1];
  }

  isHighlighted(lane: Lane): boolean {
    const { nodes, nets, ports, tile } = this.highlight;
    if (tile !== undefined) return tileName(lane.tile) === tile;
    if (lane.kind === 'hop') return nets.has(lane.subject);
    return nodes.has(this.nodeOf(lane) ?? -1) || ports.has(this.portOf(lane) ?? -1);
  }

  /** What a node's own actor does for it: calls, stalls, and a PLIO's transfers. */
  activityOf(node: number): Series[] {
    const { actor, kind } = at(this.design.nodes, node);
    const all = this.seriesOf[actor ?? -1] ?? [];
    // A Verilog kernel has no calls, so its busiest port stands for it.
    if (kind === 'pl' && all.every(({ look }) => look !== 'kernel')) {
      const transfers = all.filter(({ look }) => look === 'transfer');
      return transfers.sort((a, b) => b.cyclesIn(this.window) - a.cyclesIn(this.window)).slice(0, 1);
    }
    const looks: Look[] = kind === 'kernel' || kind === 'pl' ? ['kernel', 'main'] : ['transfer', 'dma'];
    // A PLIO or GMIO that waits for the array's output, or for the host, is idle rather than stalled.
    const isIdling = ({ lane }: Series): boolean =>
      isInterface(this.design, node) &&
      (lane.kind === 'lock_stall' || this.design.ports[lane.subject]?.output === false);
    const own = (series: Series): boolean => (series.isStall ? !isIdling(series) : looks.includes(series.look));
    // A conflict over memory names no port, and belongs to the node only if that has its core to itself.
    const isAlone = all.every(({ look, lane }) => look !== 'kernel' || lane.subject === node);
    return all.filter((series) => own(series) && (this.nodeOf(series.lane) ?? (isAlone && node)) === node);
  }

  private resolve(selection: Selection | null): Highlight {
    const { design } = this;
    const { type, key } = selection ?? {};
    const nets = indices(design.nets).filter((net) => type === 'net' && netEnds(design, net) === key);
    const nodes = indices(design.nodes).filter((node) => {
      const { name, tile } = at(design.nodes, node);
      return type === 'node' ? name === key : type === 'tile' && tile !== null && tileName(tile) === key;
    });
    const ports = nets.flatMap((net) => [at(design.nets, net).from, at(design.nets, net).to]);
    return {
      nodes: new Set(nodes),
      nets: new Set(nets),
      ports: new Set(ports),
      tile: type === 'tile' ? key : undefined,
    };
  }

  private gather(lane: Lane, events: Uint32Array, look: Look = lane.kind): Series {
    const { columns } = this;
    const [starts, ends, values] = [
      new Float64Array(events.length),
      new Float64Array(events.length),
      new Float64Array(events.length),
    ];
    for (let index = 0; index < events.length; index++) {
      const event = events[index] as number;
      const start = columns.starts[event] as number;
      starts[index] = start;
      ends[index] = start + (columns.lengths[event] as number);
      values[index] = columns.values[event] as number;
    }
    const series = new Series(lane, look, events, starts, ends, values);
    series.endsUnfinished = events.length > 0 && columns.isUnfinished(at(events, events.length - 1));
    return series;
  }

  /** Parts the stalls inside calls from those between them, since only the former shorten a call's running time. */
  private splitStalls(own: Series[]): Series[] {
    const calls = own.filter((series) => series.look === 'kernel' || series.look === 'dma');
    return own.flatMap((series) => {
      if (!series.isStall || calls.length === 0) return [series];
      const [inside, outside] = parted(series.events, (index) =>
        calls.some((it) => it.indexAt(series.starts[index] as number) >= 0),
      );
      if (inside.length === 0) return [series];
      const inner = outside.length === 0 ? series : this.gather(series.lane, inside);
      inner.insideCalls = true;
      return inner === series ? [inner] : [inner, this.gather(series.lane, outside)];
    });
  }

  /** Pairs each acquisition with its release. A lock that has none is held to the end. */
  private heldLocks(own: Series[]): Series[] {
    return own.flatMap(({ look, lane, events, values }) => {
      if (look !== 'lock_acquire') return [];
      const releases = own.find((other) => other.look === 'lock_release' && other.lane.subject === lane.subject);
      const writes =
        at(this.design.ports, lane.subject).output === (at(this.design.actors, lane.actor).kind === 'core');
      return [...new Set(values)].map((copy) => {
        const acquisitions = parted(events, (index) => values[index] === copy)[0];
        const held = this.gather(lane, acquisitions, writes ? 'held_to_write' : 'held_to_read');
        const [released] = parted(releases?.events ?? new Uint32Array(), (index) => releases?.values[index] === copy);
        const times = this.gather(lane, released).starts;
        // A trace that begins late may begin with the release of a lock taken before.
        const isEarly = (time: number): boolean =>
          time < at(held.starts, 0) ||
          (time === held.starts[0] && this.data.from > 0 && times.length >= held.starts.length);
        const skipped = times.length > 0 && isEarly(at(times, 0)) ? 1 : 0;
        for (let index = 0; index < held.starts.length; index++) {
          held.ends[index] = Math.max(held.starts[index] as number, times[index + skipped] ?? this.data.to);
        }
        // In any other run, a DMA that holds its next buffer at the end is only ready for more.
        const hasHung = this.summary.status === 'deadlock' && this.data.to >= this.summary.cycles;
        held.endsUnfinished = hasHung && times.length - skipped < held.starts.length;
        held.copy = copy;
        return held;
      });
    });
  }
}

/** The events whose index passes the test, and the others. A typed array's own `filter` is many times slower. */
function parted(events: Uint32Array, passes: (index: number) => boolean): [Uint32Array, Uint32Array] {
  const sorted = new Uint32Array(events.length);
  let [front, back] = [0, events.length];
  for (let index = 0; index < events.length; index++)
    sorted[passes(index) ? front++ : --back] = events[index] as number;
  return [sorted.subarray(0, front), sorted.subarray(front).reverse()];
}
