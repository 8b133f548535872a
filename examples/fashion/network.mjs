// A small residual network with random weights, written as ONNX. Usually PyTorch or Keras would export one.

/** Protocol Buffers: a message is a list of `[field number, value]`, and a value a number, text, bytes or message. */
function encode(fields) {
  const varint = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)]);
  const encodeField = ([number, value]) => {
    if (typeof value === 'number') return Buffer.from([...varint(number << 3), ...varint(value)]);
    const bytes = Array.isArray(value) ? encode(value) : Buffer.from(value);
    return Buffer.concat([Buffer.from([...varint((number << 3) | 2), ...varint(bytes.length)]), bytes]);
  };
  return Buffer.concat(fields.map(encodeField));
}

/** Names the fields of an ONNX message. A list repeats its field. */
function message(numbers) {
  return (values) =>
    encode(Object.entries(values).flatMap(([name, value]) => [value].flat().map((item) => [numbers[name], item])));
}

const attribute = message({ name: 1, int: 3, ints: 8, type: 20 });
const node = message({ inputs: 1, outputs: 2, name: 3, op: 4, attributes: 5 });
const tensor = message({ shape: 1, type: 2, name: 8, bytes: 9 });
const dimension = message({ size: 1, name: 2 });
const tensorShape = message({ dimensions: 1 });
const tensorType = message({ element: 1, shape: 2 });
const valueType = message({ tensor: 1 });
const valueInfo = message({ name: 1, type: 2 });
const graph = message({ nodes: 1, name: 2, weights: 5, inputs: 11, outputs: 12 });
const opset = message({ version: 2 });
const model = message({ irVersion: 1, producer: 2, graph: 7, opset: 8 });
const [FLOAT, INT, INTS] = [1, 2, 7];

function batchOf(name, sizes) {
  const dimensions = [dimension({ name: 'batch' }), ...sizes.map((size) => dimension({ size }))];
  const type = valueType({ tensor: tensorType({ element: FLOAT, shape: tensorShape({ dimensions }) }) });
  return valueInfo({ name, type });
}

class Network {
  nodes = [];
  weights = [];
  seed = 1;

  /** Between -1 and 1, and the same on every run. */
  random() {
    this.seed = (this.seed * 48271) % 0x7fffffff;
    return this.seed / 0x3fffffff - 1;
  }

  weight(name, shape, value) {
    const values = Float32Array.from({ length: shape.reduce((a, b) => a * b) }, value);
    this.weights.push(tensor({ shape, type: FLOAT, name, bytes: new Uint8Array(values.buffer) }));
    return name;
  }

  /** The node's output has its name. */
  add(op, name, inputs, settings = {}) {
    const attributes = Object.entries(settings).map(([name, value]) =>
      attribute(Array.isArray(value) ? { name, ints: value, type: INTS } : { name, int: value, type: INT }),
    );
    this.nodes.push(node({ inputs, outputs: name, name, op, attributes }));
    return name;
  }

  normalizedConv(name, input, [from, to], size, stride) {
    const spread = 1 / Math.sqrt(from * size * size);
    const weights = this.weight(`${name}.weight`, [to, from, size, size], () => this.random() * spread);
    const settings = { kernel_shape: [size, size], strides: [stride, stride], pads: Array(4).fill(size >> 1) };
    const conv = this.add('Conv', name, [input, weights], settings);
    const constants = Object.entries({ weight: 1, bias: 0, running_mean: 0, running_var: 1 }).map(([role, value]) =>
      this.weight(`${name}_bn.${role}`, [to], () => value),
    );
    return this.add('BatchNormalization', `${name}_bn`, [conv, ...constants]);
  }

  block(name, input, [from, to], stride) {
    const first = this.normalizedConv(`${name}.conv1`, input, [from, to], 3, stride);
    const second = this.normalizedConv(`${name}.conv2`, this.add('Relu', `${name}.relu1`, [first]), [to, to], 3, 1);
    const shortcut = from === to ? input : this.normalizedConv(`${name}.shortcut`, input, [from, to], 1, stride);
    return this.add('Relu', `${name}.relu2`, [this.add('Add', `${name}.sum`, [second, shortcut])]);
  }
}

/** The bytes of an untrained classifier of 28 by 28 grey pictures into 10 classes. */
export function untrainedNetwork() {
  const network = new Network();
  let features = network.add('Relu', 'stem_relu', [network.normalizedConv('stem', 'image', [1, 16], 3, 1)]);
  features = network.block('block1', features, [16, 16], 1);
  features = network.block('block2', features, [16, 32], 2);
  features = network.block('block3', features, [32, 64], 2);
  features = network.add('Flatten', 'flatten', [network.add('GlobalAveragePool', 'pool', [features])]);
  const weights = network.weight('logits.weight', [10, 64], () => network.random() / 8);
  network.add('Gemm', 'logits', [features, weights, network.weight('logits.bias', [10], () => 0)], { transB: 1 });
  const ends = { inputs: batchOf('image', [1, 28, 28]), outputs: batchOf('logits', [10]) };
  const content = graph({ nodes: network.nodes, name: 'fashion', weights: network.weights, ...ends });
  return model({ irVersion: 8, producer: 'espalier', graph: content, opset: opset({ version: 17 }) });
}
