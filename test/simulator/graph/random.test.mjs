import test from 'ava';
import { Graph } from '../../../dist/index.js';
import { runRandomGraph } from './random-graph.mjs';

// A traced stream loop moves each access on its own; an untraced one runs in batches.
test('random graphs give the same samples and cycles with and without a trace', async (t) => {
  const statuses = new Set();
  for (let seed = 180; seed < 240; seed++) {
    const [{ trace: _, ...traced }, plain] = await Promise.all(
      [{ trace: true }, {}].map((options) => runRandomGraph(Graph, seed, options)),
    );
    t.deepEqual(plain, traced, `seed ${seed}`);
    const received = plain.ports.filter(({ direction }) => direction === 'out').map(({ bytes }) => bytes);
    t.deepEqual(
      plain.data.map(({ byteLength }) => byteLength),
      received,
      `seed ${seed}`,
    );
    statuses.add(plain.status);
  }
  t.true(['finished', 'timeout', 'deadlock'].every((status) => statuses.has(status)));
});
