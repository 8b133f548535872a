// Just enough protobuf to write small ONNX models without Python.

const varint = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)]);
const number = (tag, value) => Buffer.from([...varint(tag << 3), ...varint(value)]);

function field(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([...varint((tag << 3) | 2), ...varint(content.length)]), content]);
}

function port(tag, [name, shape]) {
  const dimensions = shape.map((size) => field(1, typeof size === 'string' ? field(2, size) : number(1, size)));
  return field(tag, field(1, name), field(2, field(1, number(1, 1), field(2, ...dimensions))));
}

function weight([name, { shape, values }]) {
  const sizes = shape.map((size) => number(1, size));
  return field(5, ...sizes, number(2, 1), field(8, name), field(9, Float32Array.from(values).buffer));
}

function node([output, [operator, ...operands]]) {
  const operand = (given) =>
    typeof given === 'string'
      ? [field(1, given)]
      : Object.entries(given).map(([name, value]) => field(5, field(1, name), number(3, value), number(20, 2)));
  return field(1, ...operands.flatMap(operand), field(2, output), field(4, operator));
}

/** All tensors are float32. `nodes` maps each output's name to its operator, its inputs and any `{attribute: integer}`. */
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
