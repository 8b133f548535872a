"""Small models in the forms that people ship, each with data.

Usage: shipped.py write FOLDER makes NAME.onnx and NAME.npz. shipped.py score FOLDER prints, as JSON, the fidelity in
onnxruntime of each output of each NAME.slim.onnx.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
import onnx.parser
from oracle import session

SAMPLES = 48
PICTURE = "(float[n, 3, 8, 8] x) => (float[n, 4, 4, 4] y)"
TOKENS = "(float[n, 6, 16] x) => (float[n, 6, 16] y)"
TIME_FIRST = "t = Transpose<perm = [1, 0, 2]>(x) one = Constant<value_ints = [1]>()"
HEAD = "y = Conv(b, w_4_32_3_3)"
SCALES = "s = Constant<value = float {0.03}>() z = Constant<value = int8 {0}>()"
BRANCH = "g{0} () => (float[n, 4, 4, 4] y{0}) {{ a{0} = Conv(x, w{0}_32_3_3_3) b{0} = Relu(a{0}) y{0} = Conv(b{0}, w{0}_4_32_3_3) }}"
BLOCK = '<domain: "local", opset_import: ["": 17]> Block <slope> (p, k) => (r) { q = Conv(p, k) r = LeakyRelu<alpha: float = @slope>(q) }'

# A name such as w_4_32 is a random weight of that shape, and q_4_32 one of int8.
MODELS = {
    "fused-conv": (PICTURE, f'b = com.microsoft.FusedConv<activation = "Relu">(x, w_32_3_3_3, w_32) {HEAD}'),
    "fused-transformer": (
        TOKENS,
        """a = com.microsoft.Attention<num_heads = 8>(x, w_16_96, w_96) b = MatMul(a, w_32_16)
        c = com.microsoft.SkipLayerNormalization(b, x, w_16, w1_16, w2_16) d = MatMul(c, w_16_64)
        e = com.microsoft.BiasGelu(d, w_64) f = MatMul(e, w_64_16) y = Add(f, c)""",
    ),
    "function": (PICTURE, f"b = local.Block<slope = 0.2>(x, w_32_3_3_3) {HEAD}"),
    "if": (
        PICTURE.replace("n,", "1,"),
        f"""m = ReduceMax<keepdims = 0>(x) zero = Constant<value = float {{0}}>() c = Greater(m, zero)
        y = If<then_branch = {BRANCH.format(1)}, else_branch = {BRANCH.format(2)}>(c)""",
    ),
    "loop": (
        "(float[n, 6, 16] x) => (float[n, 6, 16] y)",
        """turns = Constant<value = int64 {3}>() go = Constant<value = bool {1}>()
        y = Loop<body = g (int64 i, bool c, float[n, 6, 16] p) => (bool d, float[n, 6, 16] r) {
            d = Identity(c) a = MatMul(p, w_16_64) b = Relu(a) e = MatMul(b, w_64_16) r = Add(p, e) }>(turns, go, x)""",
    ),
    "lstm": (
        "(float[1, 6, 8] x) => (float[6, 1, 4] y)",
        f"{TIME_FIRST} a = LSTM<hidden_size = 32>(t, w_1_128_8, w_1_128_32, w_1_256) b = Squeeze(a, one) y = MatMul(b, w_32_4)",
    ),
    "gru": (
        "(float[1, 6, 8] x) => (float[6, 1, 4] y)",
        f"{TIME_FIRST} a = GRU<hidden_size = 32>(t, w_1_96_8, w_1_96_32, w_1_192) b = Squeeze(a, one) y = MatMul(b, w_32_4)",
    ),
    "state": (
        "(float[1, 6, 8] x, float[2, 1, 4] state) => (float[6, 1, 8] y, float[2, 1, 4] next_state)",
        f"""{TIME_FIRST} a = MatMul(t, w_8_64) b = Relu(a) c = MatMul(b, w_64_8)
        d, next_state = GRU<hidden_size = 4, direction = "bidirectional">(c, w_2_12_8, w_2_12_4, , , state)
        s = Constant<value_ints = [6, 1, 8]>() y = Reshape(d, s)""",
    ),
    "qdq": (
        PICTURE,
        f"""{SCALES} fine = Constant<value = float {{0.001}}>()
        k = DequantizeLinear(q_32_3_3_3, fine, z) l = DequantizeLinear(q_4_32_3_3, fine, z)
        xq = QuantizeLinear(x, s, z) xd = DequantizeLinear(xq, s, z) a = Conv(xd, k) r = Relu(a)
        rq = QuantizeLinear(r, s, z) b = DequantizeLinear(rq, s, z) y = Conv(b, l)""",
    ),
}


def write(folder, name, ports, body):
    random = np.random.default_rng(0)
    header = '<ir_version: 9, opset_import: ["": 17, "com.microsoft": 1, "local": 1]>'
    model = onnx.parser.parse_model(f"{header} g {ports} {{ {body} }} {BLOCK if 'local' in body else ''}")
    for weight in sorted(set(re.findall(r"\b[wq]\d?(?:_\d+)+", body))):
        shape = [int(size) for size in weight.split("_")[1:]]
        values = random.normal(size=shape) / np.prod(shape) ** 0.25
        values = random.integers(-127, 128, shape, "int8") if weight[0] == "q" else values.astype("float32")
        model.graph.initializer.append(onnx.numpy_helper.from_array(values, weight))
    onnx.save(model, folder / f"{name}.onnx")
    shapes = {port.name: port.shape for port in session(folder / f"{name}.onnx").get_inputs()}
    sizes = {name: [SAMPLES, *(shape if name == "state" else shape[1:])] for name, shape in shapes.items()}
    np.savez(folder / name, **{name: random.normal(size=size).astype("float32") for name, size in sizes.items()})


def fidelities(folder, name):
    data = dict(np.load(folder / f"{name}.npz"))
    feeds = [
        {key: all[at] if key == "state" else all[at : at + 1] for key, all in data.items()} for at in range(SAMPLES)
    ]
    models = [session(folder / f"{name}{form}.onnx") for form in ("", ".slim")]
    before, after = (map(np.stack, zip(*(model.run(None, feed) for feed in feeds), strict=True)) for model in models)
    return [float(1 - ((a - b) ** 2).mean() / b.var(0).mean()) for a, b in zip(after, before, strict=True)]


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    if sys.argv[1] == "write":
        for name, (ports, body) in MODELS.items():
            write(folder, name, ports, body)
    print(json.dumps({name: sys.argv[1] == "score" and fidelities(folder, name) for name in MODELS}))
