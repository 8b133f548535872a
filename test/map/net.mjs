// Builds small networks with random weights. A value is `{name, channels}`.
import { onnxModel } from '../pruner/model/onnx.mjs';
import { noise } from '../pruner/search/support.mjs';

export class Net {
  weights = {};
  nodes = {};

  constructor(shape, channels = shape[1]) {
    this.shape = shape;
    this.x = { name: 'x', channels };
  }

  constant(content) {
    const name = `constant${Object.keys(this.weights).length}`;
    this.weights[name] = content;
    return name;
  }

  random(shape, scale = 1, offset = 0) {
    const count = shape.reduce((product, size) => product * size, 1);
    const values = noise(count, Object.keys(this.weights).length + 1, scale).map((value) => value + offset);
    return this.constant({ shape, values });
  }

  floats = (...values) => this.constant({ shape: [values.length], values });
  scalar = (value) => this.constant({ shape: [], values: [value] });
  integers = (...integers) => this.constant({ shape: [integers.length], integers });

  /** Its result has as many channels as its first input, unless `withChannels` says otherwise. */
  op(operator, ...operands) {
    const name = `${operator}${Object.keys(this.nodes).length}`;
    this.nodes[name] = [operator, ...operands.map((operand) => operand.name ?? operand)];
    return { name, channels: operands.find((operand) => operand.channels)?.channels };
  }

  /** By default it keeps the size. */
  conv(input, channels, kernel = [3, 3], attributes = {}) {
    const shape = [channels, input.channels / (attributes.group ?? 1), ...kernel];
    const halves = kernel.map((size, axis) => ((size - 1) * (attributes.dilations?.[axis] ?? 1)) >> 1);
    const scale = Math.sqrt(4 / shape.slice(1).reduce((product, size) => product * size));
    const operands = [
      this.random(shape, scale),
      this.random([channels], 0.2),
      { pads: [...halves, ...halves], ...attributes },
    ];
    return withChannels(this.op('Conv', input, ...operands), channels);
  }

  dense(input, inputs, channels) {
    const product = this.op('MatMul', input, this.random([inputs, channels], Math.sqrt(4 / inputs)));
    return withChannels(this.op('Add', product, this.random([channels], 0.2)), channels);
  }

  normalize(input) {
    const around = (centre) => this.random([input.channels], 0.3, centre);
    return this.op('BatchNormalization', input, around(1), around(0), around(0), around(1));
  }

  concat(...inputs) {
    const channels = inputs.reduce((sum, input) => sum + input.channels, 0);
    return withChannels(this.op('Concat', ...inputs, { axis: 1 }), channels);
  }

  reshape = (input, ...sizes) => this.op('Reshape', input, this.integers(...sizes));

  model(...outputs) {
    const { shape, weights, nodes } = this;
    return onnxModel({
      inputs: { x: shape },
      outputs: Object.fromEntries(outputs.map(({ name }) => [name])),
      weights,
      nodes,
    });
  }

  /** Samples that differ in their level too, so that they still differ after a pool. */
  data(samples) {
    const size = this.shape.reduce((product, length) => product * length);
    const levels = noise(samples, 3);
    const data = noise(samples * size, 7).map((value, at) => value + levels[Math.floor(at / size)]);
    return { x: { data, shape: [samples, ...this.shape.slice(1)] } };
  }
}

export const withChannels = (value, channels) => ({ ...value, channels });
