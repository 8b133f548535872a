import type { Assembly, Endpoint, Profile } from '../../support/border';
import { invalidOption } from '../../support/checks';
import { EspalierError } from '../../support/errors';
import { count, oneOf, read, text, whole, wrong } from '../../support/kinds';
import { readOptions } from '../../support/options';
import {
  CONNECT_OPTIONS,
  type ConnectOptions,
  type ElementwiseOptions,
  type FirOptions,
  type GemmOptions,
  GRAPH_OPTIONS,
  type GraphOptions,
  type SinkOptions,
  type SourceOptions,
} from './options';
import { elementwisePart, firPart, gemmPart, type Part, sinkPart, sourcePart } from './parts';
import { SAMPLE_ARRAYS, type SampleArrays, type SampleType, sampleBytes } from './samples';
import { type GraphCommand, Session } from './session';
import type { GraphNode, GraphPort, GraphResult, GraphSink, ProfilingOption } from './types';

const PROFILES = {
  io_total_stream_running_to_idle_cycles: 'runningToIdle',
  io_stream_start_to_bytes_transferred_cycles: 'startToBytes',
  io_stream_start_difference_cycles: 'startDifference',
  io_stream_running_event_count: 'runningCount',
} as const satisfies Record<ProfilingOption, string>;

/** A dataflow graph of built-in kernels, and one run of it. Calls take effect in the order in which they are made. */
export class Graph {
  readonly #settings: Omit<Assembly, 'nodes' | 'nets'>;
  readonly #session: Session;
  readonly #parts: (Part & { name: string })[] = [];
  readonly #nets: Assembly['nets'] = [];
  readonly #names = new Set<string>();
  readonly #nodes = new Map<GraphNode, number>();
  readonly #ports = new Map<GraphPort, Endpoint>();
  #sinks = 0;
  #isInitialised = false;

  constructor(given: GraphOptions = {}) {
    const options = readOptions(GRAPH_OPTIONS, given);
    const { device = 'vc1902', mode = 'timed', cycleTimeout } = options;
    const [deviceOverrides, constraints] = [options.deviceOverrides, options.constraints].map((one) =>
      JSON.stringify(one),
    );
    this.#settings = { device, deviceOverrides, constraints, mode, cycleTimeout };
    this.#session = new Session(options);
  }

  /** The host's clock after the last call, in cycles of the array. */
  get cycle(): number {
    return this.#session.last.cycle;
  }

  /** True once the run can go no further. Calls then do nothing, and `end` tells why. */
  get halted(): boolean {
    return this.#session.last.halted;
  }

  source<T extends SampleType>(options: SourceOptions<T>): GraphNode {
    return this.#add('source', options, sourcePart);
  }

  sink<T extends SampleType>(options: SinkOptions<T>): GraphSink<T> {
    const node = this.#add('sink', options, sinkPart);
    const [index, { type }] = [this.#sinks++, options];
    const get = (): SampleArrays[SampleType] => joined(type, this.#session.received[index] ?? []);
    return Object.defineProperty(node, 'data', { get, enumerable: true }) as GraphSink<T>;
  }

  fir<T extends SampleType>(options: FirOptions<T>): GraphNode {
    return this.#add('fir', options, firPart);
  }

  gemm<T extends SampleType>(options: GemmOptions<T>): GraphNode {
    return this.#add('gemm', options, gemmPart);
  }

  elementwise<T extends SampleType>(options: ElementwiseOptions<T>): GraphNode {
    return this.#add('elementwise', options, elementwisePart);
  }

  /** A node stands for its only port. Connecting one output several times is a broadcast. */
  connect(
    from: GraphNode | GraphPort | undefined,
    to: GraphNode | GraphPort | undefined,
    options: ConnectOptions = {},
  ): this {
    this.#checkOpen();
    const settings = readOptions(CONNECT_OPTIONS, options);
    const [source, target] = [this.#port(from, 'out'), this.#port(to, 'in')];
    if (source.type !== target.type) {
      throw new EspalierError(
        'INVALID_GRAPH',
        `${source.name} gives ${source.type}, but ${target.name} takes ${target.type}`,
      );
    }
    this.#nets.push({ ...settings, from: this.#ports.get(source), to: this.#ports.get(target) });
    return this;
  }

  /** Checks, places, routes and loads the graph. The sources' data is copied now. */
  async init(): Promise<void> {
    this.#checkOpen();
    this.#isInitialised = true;
    const nodes = this.#parts.map(({ name, tile, part }) => ({ name, tile, part }));
    const data = this.#parts.map((part) => part.data ?? new Uint8Array());
    await this.#session.init({ ...this.#settings, nodes, nets: this.#nets }, data);
  }

  /** Starts so many iterations or, without a count, runs until the input is used up. */
  async run(iterations?: number): Promise<void> {
    await this.#call({ run: iterations === -1 ? null : wholeOrNull('iterations', iterations) });
  }

  /** Waits for the run. With `cycles`, pauses it so many cycles after `run` or `resume`. */
  async wait(cycles?: number): Promise<void> {
    await this.#call({ wait: wholeOrNull('cycles', cycles) });
  }

  async resume(): Promise<void> {
    await this.#call('resume');
  }

  /** Gives a FIR new taps, or an element-wise kernel a new operand, from its next call on. */
  async update(kernel: GraphNode, value: number | ArrayLike<number>): Promise<void> {
    const node = this.#node(kernel);
    const part = this.#parts[node];
    if (!part?.data || !('kernel' in part.part)) throw invalidOption(`${kernel.name} has neither taps nor an operand`);
    const bytes = sampleBytes(`${kernel.name}: value`, part.type, typeof value === 'number' ? [value] : value);
    await this.#call({ update: { node, port: part.inputs + part.outputs } }, [bytes.slice()]);
  }

  /** Waits as `wait` does, stops the graph, and frees it. Resolves whatever the status. */
  async end(cycles?: number): Promise<GraphResult> {
    this.#checkInitialised();
    return this.#session.end(wholeOrNull('cycles', cycles));
  }

  /** Frees a graph that will not reach `end`. */
  close(): Promise<void> {
    return this.#session.close();
  }

  /** Gives a handle, or `null` where the port's interface tile has no counter left. */
  startProfiling(
    port: GraphNode,
    option: 'io_stream_start_to_bytes_transferred_cycles',
    bytes: number,
  ): Promise<number | null>;
  startProfiling(from: GraphNode, to: GraphNode, option: 'io_stream_start_difference_cycles'): Promise<number | null>;
  startProfiling(
    port: GraphNode,
    option: 'io_total_stream_running_to_idle_cycles' | 'io_stream_running_event_count',
  ): Promise<number | null>;
  async startProfiling(port: GraphNode, second: GraphNode | ProfilingOption, third?: unknown): Promise<number | null> {
    const options = Object.keys(PROFILES) as ProfilingOption[];
    const profile = PROFILES[read('option', oneOf(...options), typeof second === 'string' ? second : third)];
    const node = this.#node(port);
    if ((profile === 'startDifference') === (typeof second === 'string')) {
      throw invalidOption('io_stream_start_difference_cycles takes two ports, and the other options one');
    }
    const value = typeof second !== 'string' ? [node, this.#node(second)] : node;
    return this.#call({
      startProfiling: {
        [profile]: profile === 'startToBytes' ? [node, read('bytes', count, third)] : value,
      } as Profile,
    });
  }

  async readProfiling(handle: number): Promise<number> {
    return this.#call({ readProfiling: read('handle', whole(), handle) });
  }

  async stopProfiling(handle: number): Promise<void> {
    await this.#call({ stopProfiling: read('handle', whole(), handle) });
  }

  #add(kind: string, options: { name?: string }, describe: (name: string, options: unknown) => Part): GraphNode {
    this.#checkOpen();
    const node = this.#parts.length;
    const name = read('name', text, options?.name ?? `${kind}${node}`);
    if (this.#names.has(name)) throw new EspalierError('INVALID_GRAPH', `two nodes are named ${name}`);
    const part = describe(name, options);
    const ports = (side: string, count: number, first: number): GraphPort[] =>
      Array.from({ length: count }, (_, index) => {
        const port = { name: `${name}.${side}[${index}]`, type: part.type };
        this.#ports.set(port, { node, port: first + index });
        return port;
      });
    const handle = { name, in: ports('in', part.inputs, 0), out: ports('out', part.outputs, part.inputs) };
    this.#parts.push({ ...part, name });
    this.#names.add(name);
    this.#nodes.set(handle, node);
    return handle;
  }

  #node(node: GraphNode): number {
    const index = this.#nodes.get(node);
    if (index === undefined) throw wrong('the node', 'one of this graph', node);
    return index;
  }

  #port(end: GraphNode | GraphPort | undefined, side: 'in' | 'out'): GraphPort {
    if (this.#ports.has(end as GraphPort)) return end as GraphPort;
    if (!this.#nodes.has(end as GraphNode)) throw wrong('each end of a net', 'a node or port of this graph', end);
    const { name, [side]: ports } = end as GraphNode;
    if (ports.length === 1 && ports[0]) return ports[0];
    const cause = ports.length === 0 ? `no ${side}put` : `${ports.length} ${side}puts; name one, as in .${side}[0]`;
    throw new EspalierError('INVALID_GRAPH', `${name} has ${cause}`);
  }

  #call<T>(command: GraphCommand, data?: Uint8Array[]): Promise<T> {
    this.#checkInitialised();
    return this.#session.call<T>(command, data);
  }

  #checkOpen(): void {
    if (this.#isInitialised) throw invalidOption('the graph cannot change, or be initialised again, after init()');
  }

  #checkInitialised(): void {
    if (!this.#isInitialised) throw invalidOption('the graph is used before init()');
  }
}

function wholeOrNull(name: string, value: number | undefined): number | null {
  return value === undefined ? null : read(name, whole(), value);
}

/** Joins the pieces in place, so that reading `data` again costs nothing. */
function joined(type: SampleType, pieces: Uint8Array[]): SampleArrays[SampleType] {
  const [first] = pieces;
  if (pieces.length !== 1 || first?.byteOffset !== 0 || first.byteLength !== first.buffer.byteLength) {
    pieces.push(new Uint8Array(Buffer.concat(pieces.splice(0))));
  }
  return new SAMPLE_ARRAYS[type](pieces[0]?.buffer as ArrayBuffer);
}
