import { Graph } from '../../../dist/index.js';

export const AWKWARD_NAME = '=</script><img src=x onerror="window.attacked=1">, $end é\n';

export const ramp = (length) => Int32Array.from({ length }, (_, index) => index - 5);

/** PLIO, buffers, shared memory, streams and a GMIO. `slow` pins the cycles of the first kernel. */
export function mixedGraph(options, { iterations = 6, slow, fifoDepth, name = 'scale' } = {}) {
  const [type, samples] = ['int32', 32];
  const graph = new Graph(options);
  const input = graph.source({ name: 'in', type, data: ramp(iterations * samples) });
  const scale = graph.elementwise({ name, type, samples, operation: 'mul', operand: 3, cycles: slow });
  const smooth = graph.fir({ name: 'smooth', type, samples, taps: [1, 2, 1, 0] });
  const negate = graph.elementwise({ name: 'negate', type, samples, operation: 'neg', ports: 'stream' });
  const output = graph.sink({ name: 'out', type });
  const copy = graph.sink({ name: 'copy', type, via: 'gmio', samples: iterations * samples });
  graph.connect(input, scale, { name: 'feed' }).connect(scale, smooth, { name: 'shared' });
  graph.connect(smooth, negate, { name: 'middle', fifoDepth }).connect(negate, output).connect(negate, copy);
  return { graph, input, output, iterations };
}

/** `add` wants both streams at once, but one of them comes through a buffer that fills only after the other is full. */
export function hangingGraph(options, { fifoDepth } = {}) {
  const [type, samples] = ['int32', 256];
  const graph = new Graph(options);
  const input = graph.source({ name: 'in', type, data: ramp(samples) });
  const fork = graph.elementwise({ name: 'fork', type, samples, operation: 'copy', ports: 'stream' });
  const gather = graph.elementwise({ name: 'gather', type, samples, operation: 'copy' });
  const add = graph.elementwise({ name: 'add', type, samples, operation: 'add', ports: 'stream' });
  graph
    .connect(input, fork)
    .connect(fork, add.in[0], { name: 'direct', fifoDepth })
    .connect(fork, gather, { name: 'detour' });
  graph.connect(gather, add.in[1]).connect(add, graph.sink({ name: 'out', type }));
  return { graph, iterations: 1 };
}

export async function finish({ graph, iterations }) {
  await graph.init();
  await graph.run(iterations);
  return graph.end();
}

/** The rows of a trace table, with plain numbers. */
export function rowsOf(table) {
  return table.toArray().map((row) => {
    const { start, end, value, ...rest } = row.toJSON();
    return { ...rest, start: Number(start), end: Number(end), value: Number(value) };
  });
}

export const endingOf = (rows) => JSON.parse(Buffer.from(rows.at(-1).data));

export const sum = (rows, amount) => rows.reduce((total, row) => total + amount(row), 0);
