import test from 'ava';
import { Graph } from 'espalier-aie';
import { seeded } from '../project/support.mjs';

const SETTINGS = {
  constraints: {
    NodeConstraints: {
      k: { tile: { column: 2, row: 1 }, cycles: 400, reserved_memory: { column: 2, row: 1, bankId: 1 } },
      in: { shim: { column: 9, channel: 1 } },
    },
    PortConstraints: { 'k.in[0]': { buffers: [{ column: 2, row: 2, offset: 64 }], not_colocated_ports: ['k.out[0]'] } },
    GlobalConstraints: { areaGroup: { nodeGroup: ['*'], tileGroup: ['(0,0):(9,7)'], shimGroup: ['6:9'] } },
  },
  deviceOverrides: {
    version: 1,
    clockMhz: 1000,
    columns: 12,
    plColumns: [6, 11],
    tile: { banks: 4, locks: 16, stackBytes: 1024 },
    switch: { north: 6, fifoWords: 16 },
    timing: { hopCycles: 5, marginBytesPerCycle: 32, dmaSetupCycles: 6 },
    core: { slots: { loads: 2 }, int8Products: 128 },
  },
};
const ODD = [
  0,
  -1,
  1,
  0.5,
  2 ** 30,
  2 ** 31 - 1,
  1e300,
  '',
  '*',
  '(9,9):(0,0)',
  null,
  true,
  [],
  {},
  [[]],
  [0, 2 ** 30],
];

async function simulate(settings) {
  const graph = new Graph(settings);
  const kernel = graph.elementwise({ name: 'k', type: 'int32', operation: 'neg', samples: 4 });
  const sink = graph.sink({ type: 'int32' });
  graph.connect(graph.source({ name: 'in', type: 'int32', data: Int32Array.of(1, 2, 3, 4) }), kernel);
  graph.connect(kernel, sink);
  await graph.init();
  await graph.run(1);
  return { ...(await graph.end()), data: [...sink.data] };
}

function* places(holder) {
  for (const [key, value] of Object.entries(holder)) {
    yield [holder, key];
    if (typeof value === 'object') yield* places(value);
  }
}

test('constraints and device figures with any value changed give the right samples, or a named fault', async (t) => {
  t.like(await simulate(SETTINGS), { kernels: [{ tile: { column: 2, row: 1 }, cycles: 400 }], data: [-1, -2, -3, -4] });
  const random = seeded(7);
  for (let round = 0; round < 250; round++) {
    const settings = structuredClone(SETTINGS);
    const all = [...places(settings)];
    const [holder, key] = all[random(all.length)];
    holder[key] = ODD[random(ODD.length)];
    const change = `${key} = ${JSON.stringify(holder[key])}`;
    await simulate(settings).then(
      ({ data }) => t.deepEqual(data, [-1, -2, -3, -4], change),
      (error) => t.regex(`${error.code}`, /^(INVALID_|PLACEMENT_FAILED|NEWER_FORMAT)/, `${change}: ${error.message}`),
    );
  }
});
