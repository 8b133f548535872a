"""Gives onnxruntime's results for models, or without any, for operators that are newer than Debian's ONNX tests.

Usage: expected.py FOLDER [MODEL...]. Prints JSON: for each model its path, inputs and expected outputs.
"""

import json
import math
import sys
from pathlib import Path

import onnx.parser
from oracle import noise, session

TWO = "s = Constant<value = float[4] {1, -2, 3, 0.5}>() b = Constant<value = float[4] {0, 1, 2, 3}>()"
SHRINK = "s = Constant<value = float[4] {1, 1, 0.7, 0.8}>()"
MASK = "m = Constant<value = bool[5, 5] {1,0,1,1,0, 0,1,1,0,1, 1,1,1,1,1, 0,0,0,1,0, 1,0,0,0,1}>()"
FLAT = "s = Constant<value_ints = [0, 4, 20]>()"
SQUEEZED = """a = Constant<value_ints = [3]>() r = ReduceMean(x, a) s = Shape(r) i = Constant<value_int = {axis}>()
hidden = Abs(s) m = Reshape(r, hidden) n = Gather(s, i) one = Constant<value_int = 1>() c = Equal(n, one)
y = If<then_branch = t () => (float[] p) {{ b = Constant<value = int64[1] {{{axis}}}>() p = Squeeze(m, b) }},
       else_branch = e () => (float[] q) {{ q = Identity(m) }}>(c)"""
STANDARDISED = f"""{TWO} w = Constant<value = float[1, 4, 2] {{1, 2, 4, -1, 0, 3, 7, 5}}>()
n, mean, variance = BatchNormalization<training_mode = 1>(w, s, b, b, b)
f = Constant<value_ints = [4, 2]>() k = Reshape(n, f) y = MatMul(x, k)"""


def recurrent(operator, gates, settings, extra=""):
    """Four steps, with a state of three. All outputs end up in one."""
    ways = 2 if "bidirectional" in settings else 1
    shapes = {"w": (ways, 3 * gates, 20), "r": (ways, 3 * gates, 3), "b": (ways, 6 * gates), "one": (ways, 1, 3)}
    constants = " ".join(
        f"{name} = Constant<value = float{list(shape)} "
        f"{{{', '.join(f'{math.sin(at * at + len(shape)) / 3:.4f}' for at in range(math.prod(shape)))}}}>()"
        for name, shape in shapes.items()
    )
    outputs = ["all", "last", "cell"][: 3 if operator == "LSTM" else 2]
    return f"""{constants} {FLAT} f = Reshape(x, s) t = Transpose<perm = [1, 0, 2]>(f)
    samples = Shape<end = 1>(x) three = Constant<value = int32[1] {{3}}>() lengths = Expand(three, samples)
    wide = Constant<value_ints = [1]>() size = Concat<axis = 0>(samples, wide) h = Expand(one, size)
    {", ".join(outputs)} = {operator}<hidden_size = 3, {settings}>(t, w, r{extra}) y = Sum({", ".join(outputs)})"""


NODES = [
    (15, recurrent("LSTM", 4, 'direction = "bidirectional"', ", b, lengths, h, h")),
    (15, recurrent("GRU", 3, 'direction = "reverse", linear_before_reset = 1', ", b, , h")),
    (15, recurrent("GRU", 3, 'direction = "bidirectional"', ", b")),
    (15, recurrent("RNN", 1, 'direction = "forward"')),
    (18, SQUEEZED.format(axis=3)),
    (18, SQUEEZED.format(axis=2)),
    (15, STANDARDISED),
    (20, "y = Gelu(x)"),
    (20, 'y = Gelu<approximate = "tanh">(x)'),
    (18, "y = Mish(x)"),
    (23, "k = Cos(x) y = Attention<is_causal = 1, softcap = 2.0>(x, k, x)"),
    (23, f"{MASK} a, b = Split<axis = 1, num_outputs = 2>(x) y = Attention<scale = 0.3>(x, a, b, m)"),
    (23, f"{FLAT} r = Reshape(x, s) y = Attention<q_num_heads = 5, kv_num_heads = 5>(r, r, r)"),
    (13, "y = LpNormalization<axis = 1>(x)"),
    (13, "y = LpNormalization<p = 1>(x)"),
    (24, "y = Swish<alpha = 0.7>(x)"),
    (21, f"{TWO} y = GroupNormalization<num_groups = 2>(x, s, b)"),
    (23, f"{TWO} y = RMSNormalization(x, s)"),
    (18, "a = Constant<value_ints = [1, -1]>() y = ReduceMean<keepdims = 0>(x, a)"),
    (18, "a, b, y = Split<axis = 2, num_outputs = 3>(x)"),
    (19, 'p = Constant<value_ints = [2, 1]>() a = Constant<value_ints = [2]>() y = Pad<mode = "wrap">(x, p, , a)'),
    (19, 'p = Constant<value_ints = [0, 0, 2, -1, 0, 0, -2, 2]>() y = Pad<mode = "wrap">(x, p)'),
    (19, "y = AveragePool<kernel_shape = [2, 2], dilations = [2, 1], strides = [2, 3], ceil_mode = 1>(x)"),
    (12, "y = MaxPool<kernel_shape = [2, 2], strides = [2, 2], pads = [1, 1, 1, 1], ceil_mode = 1>(x)"),
    (18, 's = Constant<value_ints = [2, 3]>() y = Resize<mode = "linear", antialias = 1, axes = [2, 3]>(x, , , s)'),
    (10, 's = Constant<value = float[4] {1, 1, 2, 1.5}>() y = Resize<mode = "linear">(x, s)'),
    (13, f'{SHRINK} y = Resize<mode = "cubic", coordinate_transformation_mode = "align_corners">(x, , s)'),
    (7, "y = Upsample<scales = [1.0, 1.0, 2.0, 3.0]>(x)"),
    (11, "y = Softmax<axis = 2>(x)"),
    (13, "p = Relu(x) y = NonZero(p)"),
]


def write(folder):
    for index, (opset, body) in enumerate(NODES):
        result = "int64" if "NonZero" in body else "float"
        header = f'<ir_version: 10, opset_import: ["": {opset}]>'
        model = onnx.parser.parse_model(f"{header} g (float[n, 4, 5, 4] x) => ({result}[] y) {{ {body} }}")
        onnx.save(model, folder / f"{index}.onnx")
        yield folder / f"{index}.onnx"


def store(folder, name, array):
    path = folder / f"{name}.bin"
    array.astype("float32").tofile(path)
    return {"file": str(path), "shape": array.shape, "half": array.dtype == "float16"}


def describe(folder, index, path):
    model = session(path)
    feed = noise(model, 2)
    outputs = zip(model.get_outputs(), model.run(None, feed), strict=True)
    return {
        "path": str(path),
        "inputs": {name: store(folder, f"{index}-in-{at}", array) for at, (name, array) in enumerate(feed.items())},
        "outputs": {port.name: store(folder, f"{index}-out-{at}", array) for at, (port, array) in enumerate(outputs)},
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    paths = sys.argv[2:] or list(write(folder))
    print(json.dumps([describe(folder, index, path) for index, path in enumerate(paths)]))
