// Each network is held against the plain int8 reference, bit for bit, and against the float model.
import test from 'ava';
import fc from 'fast-check';
import { mapModel } from '../../dist/index.js';
import { Net, withChannels } from './net.mjs';

const ARRAYS = [{}, { tiles: 1 }, { device: 'vc1902', tiles: 32 }, { device: 'npu1', tiles: 20 }];
const PEAKS = { ve2802: 256, npu1: 256, vc1902: 128 };
const RUNS = Number(process.env.ESPALIER_FUZZ_RUNS ?? 25);

/** Gives the results on each array. */
async function check(t, net, outputs, { arrays = ARRAYS, samples = 6, fidelity = 0.98 } = {}) {
  const model = net.model(...[outputs].flat());
  const results = [];
  for (const array of arrays) {
    const result = await mapModel(model, {
      ...array,
      data: net.data(samples),
      read: ['values'],
      verify: 1,
      threads: 1,
    });
    const label = JSON.stringify(array);
    t.like(result, { verified: 1, metric: 'fidelity', quantized: true }, label);
    t.true(result.score > fidelity, `${label}: fidelity ${result.score}`);
    const timed = await mapModel(model, array);
    t.deepEqual([timed.cycles, timed.layers], [result.cycles, result.layers], label);
    t.is(
      result.layers.reduce((sum, layer) => sum + layer.cycles, 0),
      result.cycles,
    );
    t.true(result.tiles <= (array.tiles ?? 16));
    t.deepEqual(
      result.layers.filter(({ macs, tiles, cycles }) => macs > PEAKS[result.device] * tiles * cycles),
      [],
    );
    results.push(result);
  }
  return results;
}

const kinds = ({ layers }) => layers.map(({ operators }) => operators.map(({ op }) => op).join('+'));
const pool = (kernel, stride, pad = 0) => ({
  kernel_shape: [kernel, kernel],
  strides: [stride, stride],
  pads: [pad, pad, pad, pad],
});

/** By name: the input's shape, how to build the network, and the layers that it must become. */
const NETWORKS = {
  'a residual block': [
    [1, 3, 13, 11],
    (net) => {
      const stem = net.op('Relu', net.normalize(net.conv(net.x, 20)));
      const inner = net.op('Clip', net.conv(stem, 13, [3, 3], { strides: [2, 2] }), net.scalar(0), net.scalar(1));
      const sum = net.op('Add', net.conv(inner, 34), net.conv(stem, 34, [1, 1], { strides: [2, 2] }));
      return net.dense(net.op('Flatten', net.op('GlobalAveragePool', net.op('Relu', sum))), 34, 10);
    },
    'Conv+BatchNormalization+Relu Conv+Clip Conv Conv+Add+Relu GlobalAveragePool MatMul+Add',
  ],
  'depthwise, grouped and dilated convolutions': [
    [1, 3, 12, 17],
    (net) => {
      const multiplied = net.conv(net.conv(net.x, 3, [3, 3], { group: 3 }), 18, [1, 5], { group: 3 });
      const depthwise = net.conv(multiplied, 18, [5, 3], { group: 18, strides: [1, 2], pads: [1, 0, 3, 2] });
      return net.conv(net.conv(depthwise, 42, [3, 3], { group: 6, dilations: [2, 3] }), 6, [2, 2], { group: 2 });
    },
    'Conv Conv Conv Conv Conv',
  ],
  'pools with padding and ragged ends': [
    [1, 5, 15, 14],
    (net) => {
      const most = net.op('MaxPool', net.conv(net.x, 12), { ...pool(3, 2, 1), ceil_mode: 1 });
      const counted = net.op('AveragePool', most, { ...pool(3, 2, 1), count_include_pad: 1, ceil_mode: 1 });
      const means = net.op('ReduceMean', most, { axes: [2, 3], keepdims: 0 });
      return [net.op('AveragePool', most, pool(3, 1, 1)), counted, net.op('GlobalMaxPool', most), means];
    },
    'Conv MaxPool AveragePool ReduceMean AveragePool GlobalMaxPool',
  ],
  'squeeze and excitation, with activations by table': [
    [1, 4, 9, 9],
    (net) => {
      const wide = net.conv(net.x, 24);
      const swish = net.op('Mul', wide, net.op('Sigmoid', wide));
      const gate = net.op('HardSigmoid', net.conv(net.op('GlobalAveragePool', swish), 24, [1, 1]));
      const gated = net.op('Mul', gate, swish);
      const spatial = net.op('Mul', gated, net.op('Tanh', net.conv(gated, 1)));
      return net.op('Sub', net.conv(spatial, 4), net.x);
    },
    'Conv+Sigmoid+Mul GlobalAveragePool Conv+HardSigmoid Mul Conv+Tanh Mul Conv+Sub',
  ],
  'normalisation and slopes where no convolution takes them': [
    [1, 6, 8, 8],
    (net) => {
      const sloped = net.op('PRelu', net.conv(net.x, 10), net.random([10, 1, 1], 1.5));
      const activated = net.op('LeakyRelu', net.normalize(sloped));
      const scaled = net.op('Div', net.op('Sub', net.random([1, 10, 1, 1]), net.conv(activated, 10)), net.scalar(-2));
      return net.conv(net.op('Add', net.op('Sub', sloped, scaled), net.op('Relu', sloped)), 3);
    },
    'Conv+PRelu BatchNormalization+LeakyRelu Conv+Sub+Div+Sub Relu+Add Conv',
  ],
  'a concatenation, a shuffle and a slice': [
    [1, 3, 10, 10],
    (net) => {
      const joined = net.concat(net.conv(net.x, 11), net.x, net.op('Relu', net.conv(net.x, 22, [1, 1])));
      const shuffled = net.reshape(
        net.op('Transpose', net.reshape(joined, 1, 3, 12, 10, 10), { perm: [0, 2, 1, 3, 4] }),
        1,
        36,
        10,
        10,
      );
      return net.conv(
        withChannels(net.op('Slice', shuffled, net.integers(5), net.integers(30), net.integers(1)), 25),
        8,
      );
    },
    'Conv Conv+Relu Concat+Reshape+Transpose+Reshape+Slice Conv',
  ],
  'padding, resizing and a transposed convolution': [
    [1, 4, 7, 6],
    (net) => {
      const padded = net.op('Pad', net.conv(net.x, 9), net.integers(0, 0, 0, 1, 0, 0, 1, 2));
      const low = net.conv(padded, 12, [3, 3], { pads: [0, 0, 0, 0], strides: [2, 2] });
      const widened = net.op(
        'Pad',
        net.op('Resize', low, '', net.floats(1, 1, 2, 3)),
        net.integers(0, 2, 0, 0, 0, 9, 0, 0),
      );
      const mirrored = net.op('Pad', withChannels(widened, 23), net.integers(0, 0, 1, 1, 0, 0, 1, 1), {
        mode: 'reflect',
      });
      return net.op('ConvTranspose', mirrored, net.random([23, 5, 3, 4], 0.3), { strides: [2, 3], pads: [1, 0, 1, 2] });
    },
    'Conv Conv Resize+Pad+Pad ConvTranspose ConvTranspose',
  ],
  'bilinear enlargement': [
    [1, 3, 5, 6],
    (net) => net.conv(net.op('Resize', net.conv(net.x, 12), '', net.floats(1, 1, 2, 3), { mode: 'linear' }), 5),
    'Conv Resize Resize Conv',
  ],
  'channels last, as Keras has them': [
    [1, 9, 9, 3],
    (net) => {
      const first = withChannels(net.op('Transpose', net.op('Mul', net.x, net.scalar(0.5)), { perm: [0, 3, 1, 2] }), 3);
      const last = net.op('Transpose', net.conv(first, 10), { perm: [0, 2, 3, 1] });
      const mixed = net.dense(net.op('Relu', net.op('Add', last, net.random([10]))), 10, 7);
      return net.dense(net.op('Flatten', mixed), 567, 5);
    },
    'Conv+Add+Relu MatMul+Add MatMul+Add',
  ],
  'space to depth, and a maximum over the pixels': [
    [1, 3, 8, 12],
    (net) => {
      const folded = withChannels(net.op('SpaceToDepth', net.conv(net.x, 5), { blocksize: 2 }), 20);
      return net.op('ReduceMax', net.op('HardSwish', net.conv(folded, 9)), { axes: [2, 3] });
    },
    'Conv SpaceToDepth Conv+HardSwish ReduceMax',
  ],
  'a perceptron that ends in a decision': [
    [1, 50],
    (net) => net.op('ArgMax', net.dense(net.op('Relu', net.dense(net.x, 50, 33)), 33, 7), { axis: 1 }),
    'MatMul+Add+Relu MatMul+Add',
  ],
  'one spatial axis': [
    [1, 2, 301],
    (net) =>
      net.op('MaxPool', net.conv(net.conv(net.x, 9, [7], { dilations: [3] }), 17, [4], { strides: [3] }), {
        kernel_shape: [2],
      }),
    'Conv Conv MaxPool',
  ],
};

for (const [name, [shape, build, layers]] of Object.entries(NETWORKS)) {
  test(`${name} maps correctly`, async (t) => {
    const net = new Net(shape);
    const [first] = await check(t, net, build(net), { fidelity: 0.97 });
    t.is(kinds(first).join(' '), layers);
  });
}

test('sums too long for a buffer are cut into parts, and shared along cascades', async (t) => {
  const net = new Net([1, 24, 14, 14]);
  const deep = net.conv(net.conv(net.x, 600, [1, 1], { strides: [3, 3] }), 24);
  const outputs = [
    net.dense(net.op('Flatten', deep), 600, 12),
    net.conv(net.x, 8, [13, 13], { pads: [9, 9, 9, 9], strides: [2, 2] }),
  ];
  const results = await check(t, net, outputs, { samples: 2 });
  t.true(results.every(({ layers, tiles }) => layers.some(({ cascade }) => cascade > 1) === tiles > 1));
});

test('what the memory tiles cannot hold goes through DDR', async (t) => {
  const net = new Net([1, 2, 96, 96]);
  const wide = net.conv(net.x, 64, [1, 1]);
  const pooled = net.op('Flatten', net.op('AveragePool', wide, pool(12, 12)));
  const outputs = [net.dense(net.dense(pooled, 4096, 280), 280, 8), net.op('GlobalAveragePool', wide)];
  const [{ layers }] = await check(t, net, outputs, { arrays: [{ device: 'npu1', tiles: 1 }], samples: 2 });
  t.true(layers[0].ddrBytes > 96 * 96 * 64);
  t.like(layers[2], { weights: 'ddr', bound: 'weights' });
});

test('random convolutions equal the reference on random arrays', async (t) => {
  const size = (min, max) => fc.integer({ min, max });
  const pair = (min, max) => fc.tuple(size(min, max), size(min, max));
  const cases = fc.record({
    ...{
      image: pair(9, 40),
      kernel: pair(1, 5),
      strides: pair(1, 3),
      dilations: pair(1, 2),
      before: pair(0, 4),
      after: pair(0, 4),
    },
    ...{ group: fc.constantFrom(1, 1, 2, 5, 19), inputs: size(1, 12), outputs: size(1, 12) },
    ...{ device: fc.constantFrom(...Object.keys(PEAKS)), tiles: size(1, 20) },
  });
  const holds = async ({ image, kernel, before, after, inputs, outputs, device, tiles, ...attributes }) => {
    const net = new Net([1, inputs * attributes.group, ...image]);
    const conv = () =>
      net.conv(net.x, outputs * attributes.group, kernel, { ...attributes, pads: [...before, ...after] });
    await check(t, net, net.op('Add', conv(), net.op('Relu', conv())), { arrays: [{ device, tiles }], samples: 2 });
  };
  await fc.assert(fc.asyncProperty(cases, holds), { seed: 1, numRuns: RUNS });
});

test('an operator that cannot be mapped is named, with its cause', async (t) => {
  const between = {
    'LRN "LRN1": there is no int8 kernel for LRN': (net, value) => net.op('LRN', value, { size: 3 }),
    'Softmax "Softmax1": .* only after the last layer': (net, value) => net.op('Softmax', value, { axis: 1 }),
    'Resize "Resize1": only nearest': (net, value) =>
      net.op('Resize', value, '', net.floats(1, 1, 1.5, 2), { mode: 'linear' }),
    'MatMul "MatMul1": its second input is not a constant': (net, value) => net.op('MatMul', value, net.x),
    'Add "Add1": its constant differs from pixel to pixel': (net, value) => net.op('Add', value, net.random([6, 6])),
    'Pad "Pad1": it pads with another value': (net, value) =>
      net.op('Pad', value, net.integers(0, 0, 1, 1, 0, 0, 1, 1), net.scalar(1)),
    'Conv "Conv2": its input, from Transpose "Transpose1", mixes': (net, value) =>
      net.op('Transpose', value, { perm: [0, 2, 1, 3] }),
    'Mystery "Mystery1"': (net, value) => net.op('Mystery', value),
  };
  for (const [message, build] of Object.entries(between)) {
    const net = new Net([1, 6, 6, 6]);
    const model = net.model(net.conv(build(net, net.conv(net.x, 6)), 4));
    await t.throwsAsync(mapModel(model), { code: 'UNSUPPORTED', message: new RegExp(`cannot map ${message}`) });
  }
  const wide = new Net([1, 8, 1, 700]);
  await t.throwsAsync(mapModel(wide.model(wide.conv(wide.x, 8, [1, 601]))), {
    message: /Conv "Conv0": .* does not fit the buffers/,
  });
});

test('what comes before the first layer and after the last is left to the host, and listed', async (t) => {
  const net = new Net([1, 3, 6, 6]);
  const scores = net.conv(net.op('Sub', net.x, net.scalar(0.5)), 5);
  const output = net.op('Softmax', net.op('Transpose', scores, { perm: [0, 2, 3, 1] }));
  const [{ hostOperators }] = await check(t, net, [output, scores], { arrays: [{}] });
  t.deepEqual(
    hostOperators.map(({ op }) => op),
    ['Sub', 'Transpose', 'Softmax'],
  );
});

/** Each keeps the shape, and takes two earlier values. */
const TANGLES = [
  (net, a) => net.conv(a, a.channels),
  (net, a) => net.conv(a, a.channels, [3, 3], { group: a.channels }),
  (net, a) => net.op('Relu', a),
  (net, a) => net.op('Clip', a, net.scalar(-1), net.scalar(2)),
  (net, a) => net.op('LeakyRelu', a),
  (net, a) => net.op('Identity', a),
  (net, a) => net.op('Tanh', a),
  (net, a) => net.normalize(a),
  (net, a) => net.op('Mul', a, net.scalar(-0.7)),
  (net, a) => net.op('Add', net.random([a.channels, 1, 1]), a),
  (net, a) => net.op('MaxPool', a, pool(3, 1, 1)),
  (net, a, b) => net.op('Add', a, b),
  (net, a, b) => net.op('Sub', net.op('Mul', a, net.scalar(2)), b),
  (net, a, b) => net.op('Mul', a, net.op('Sigmoid', b)),
  (net, a, b) =>
    withChannels(
      net.op('Slice', net.concat(a, b), net.integers(3), net.integers(3 + a.channels), net.integers(1)),
      a.channels,
    ),
  (net, a) =>
    net.op(
      'Slice',
      net.op('Pad', a, net.integers(0, 0, 1, 0, 0, 0, 0, 0)),
      net.integers(0),
      net.integers(-1),
      net.integers(2),
    ),
  (net, a) => net.reshape(net.op('Relu', net.reshape(a, 1, a.channels, -1)), ...net.shape),
  (net, a) => {
    const last = net.op('Transpose', a, { perm: [0, 2, 3, 1] });
    return net.op('Transpose', net.op('Mul', last, net.random([a.channels], 0.5, 1)), { perm: [0, 3, 1, 2] });
  },
];

test('random graphs follow their float models, whatever is fused', async (t) => {
  const step = fc.tuple(fc.nat(TANGLES.length - 1), fc.nat(2), fc.nat(5));
  const holds = async (steps, channels, extraOutput) => {
    const net = new Net([1, channels, 6, 5]);
    const values = [net.x, net.conv(net.x, channels)];
    const back = (count) => values.at(-1 - (count % values.length));
    for (const [tangle, first, second] of steps) values.push(TANGLES[tangle](net, back(first), back(second)));
    const outputs = [net.conv(net.op('Add', values.at(-1), values[1]), 4), values[1 + (extraOutput % steps.length)]];
    await check(t, net, outputs, { arrays: [{ tiles: 3 }], samples: 8, fidelity: 0.99 });
  };
  const graphs = [fc.array(step, { minLength: 3, maxLength: 9 }), fc.constantFrom(3, 5, 6, 10), fc.nat()];
  await fc.assert(fc.asyncProperty(...graphs, holds), { seed: 1, numRuns: 2 * RUNS });
});
