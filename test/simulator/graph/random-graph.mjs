/** Gives whole numbers below a bound, and one of a list. */
function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return (state >>> 12) % bound;
  };
  return { below, pick: (...choices) => choices[below(choices.length)] };
}

/** Runs a random graph of streams and buffers, with broadcasts, slow links, pauses and timeouts. */
export async function runRandomGraph(Graph, seed, options = {}) {
  const { below, pick } = seeded(seed);
  const [type, iterations, samples] = ['int32', 6, pick(8, 40, 320)];
  const timing = pick({}, {}, { hopCycles: 30 }, { hopWords: 3, localWords: 5, coreFifoWords: 1 });
  const graph = new Graph({ ...options, deviceOverrides: { timing }, cycleTimeout: pick(1e9, 1e9, 900 + below(2000)) });
  const port = () =>
    below(3) === 0
      ? { via: 'gmio', burstBytes: pick(64, 256) }
      : { widthBits: pick(32, 64, 128), frequencyMhz: pick(312.5, 625, 100, 410) };
  const data = Int32Array.from({ length: samples * iterations }, () => below(1000));
  const outputs = [graph.source({ type, data, ...port() }), graph.source({ type, data: data.toReversed(), ...port() })];
  const unused = new Set(outputs);
  for (let count = 2 + below(5); count > 0; count--) {
    const settings = { type, samples, ports: pick('stream', 'stream', 'buffer') };
    const operation = pick('fir', 'neg', 'neg', 'sub');
    const kernel =
      operation === 'fir'
        ? graph.fir({ ...settings, taps: Array(1 + below(7)).fill(3) })
        : graph.elementwise({ ...settings, operation });
    for (const input of kernel.in) {
      const from = below(4) === 0 ? pick(...outputs) : pick(...(unused.size > 0 ? unused : outputs));
      graph.connect(from, input, { fifoDepth: pick(0, 0, 16, 100) });
      unused.delete(from);
    }
    outputs.push(kernel);
    unused.add(kernel);
  }
  const sinks = [...unused].map((from) => {
    const settings = port();
    const sink = graph.sink({ type, ...settings, ...(settings.via && { samples: data.length }) });
    graph.connect(from, sink);
    return sink;
  });
  await graph.init();
  await graph.run(iterations);
  for (let pauses = below(3); pauses > 0; pauses--) {
    await graph.wait(1 + below(500));
    await graph.resume();
  }
  return { ...(await graph.end()), data: sinks.map((sink) => sink.data) };
}
