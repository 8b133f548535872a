// Just enough protobuf to write small ONNX models without Python.

const varint = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)]);
const number = (tag, value) => Buffer.from([...varint(tag << 3), ...varint(value)]);

function field(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([...varint((tag << 3) | 2), ...varint(content.length)]), content]);
}

function port(tag, [name, shape]) {
  if (!shape) return field(tag, field(1, name), field(2, field(1, number(1, 1))));
  const dimensions = shape.map((size) => field(1, typeof size === 'string' ? field(2, size) : number(1, size)));
  return field(tag, field(1, name), field(2, field(1, number(1, 1), field(2, ...dimensions))));
}

function weight([name, { shape, values, integers }]) {
  const sizes = shape.map((size) => number(1, size));
  const data = integers ? BigInt64Array.from(integers, BigInt) : Float32Array.from(values);
  return field(5, ...sizes, number(2, integers ? 7 : 1), field(8, name), field(9, data.buffer));
}

function attribute([name, value]) {
  if (typeof value === 'string') return field(5, field(1, name), field(4, value), number(20, 3));
  if (Array.isArray(value)) return field(5, field(1, name), ...value.map((item) => number(8, item)), number(20, 7));
  return field(5, field(1, name), number(3, value), number(20, 2));
}

function node([output, [operator, ...operands]]) {
  const operand = (given) => (typeof given === 'string' ? [field(1, given)] : Object.entries(given).map(attribute));
  return field(1, ...operands.flatMap(operand), field(2, output), field(4, operator));
}

/**
 * Tensors are float32, but for weights with `integers`. `nodes` maps each output's name to its operator, its inputs
 * and any `{attribute: value}`, which is an integer, a list of them or a string.
 */
export function onnxModel({ inputs, outputs, weights = {}, nodes }) {
  const graph = [
    ...Object.entries(nodes).map(node),
    field(2, 'test'),
    ...Object.entries(weights).map(weight),
    ...Object.entries(inputs).map((entry) => port(11, entry)),
    ...Object.entries(outputs).map((entry) => port(12, entry)),
  ];
  return Buffer.concat([number(1, 8), field(7, ...graph), field(8, number(2, 17))]);
}
