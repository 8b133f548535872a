// The graphs that the trace and report benchmarks run.
import { Graph, type GraphOptions, type GraphResult } from '../../ts';

export interface Pipeline {
  ports: 'buffer' | 'stream';
  stages: number;
  /** Of one call. */
  samples: number;
  iterations: number;
}

const TAPS = Array.from({ length: 16 }, (_, tap) => tap - 8);

/** A chain of FIR filters between two PLIOs. Gives the seconds of the run alone, with its result and output. */
export async function runPipeline(
  { ports, stages, samples, iterations }: Pipeline,
  options: GraphOptions = {},
): Promise<{ seconds: number; cpuSeconds: number; result: GraphResult; output: Int32Array }> {
  const type = 'int32';
  const graph = new Graph(options);
  let last = graph.source({ type, data: new Int32Array(samples * iterations).map((_, index) => index % 1000) });
  for (let stage = 0; stage < stages; stage++) {
    const filter = graph.fir({ type, samples, ports, taps: TAPS, shift: 4 });
    graph.connect(last, filter);
    last = filter;
  }
  const sink = graph.sink({ type });
  graph.connect(last, sink);
  const [start, cpuBefore] = [performance.now(), process.cpuUsage()];
  await graph.init();
  await graph.run(iterations);
  const result = await graph.end();
  const { user, system } = process.cpuUsage(cpuBefore);
  return { seconds: (performance.now() - start) / 1000, cpuSeconds: (user + system) / 1e6, result, output: sink.data };
}
