"""Writes a 3 GB model of feed-forward blocks, or checks its pruned form in onnxruntime.

Usage: model.py write|check FOLDER. Every third hidden channel is faint, so pruning a quarter must not show.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper

WIDTH, HIDDEN, BLOCKS = 4096, 8192, 12
SAMPLE = np.linspace(-1, 1, WIDTH, dtype=np.float32)[None]


def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    base = (np.random.default_rng(0).random((WIDTH, HIDDEN), dtype=np.float32) - 0.5) / 32
    for block in range(BLOCKS):
        up, down = np.roll(base, block, axis=1), np.roll(base, block + 1).reshape(HIDDEN, WIDTH)
        up[:, block % 3 :: 3] *= 1e-4
        down[block % 3 :: 3] *= 1e-4
        yield up, down


def write(folder: Path) -> None:
    nodes, tensors, expected = [], [], SAMPLE
    with (folder / "large.data").open("wb") as data:
        for block, (up, down) in enumerate(blocks()):
            for name, weights in ((f"up{block}", up), (f"down{block}", down)):
                tensor = TensorProto(name=name, dims=weights.shape, data_type=TensorProto.FLOAT)
                tensor.data_location = TensorProto.EXTERNAL
                for key, value in {"location": "large.data", "offset": data.tell(), "length": weights.nbytes}.items():
                    tensor.external_data.add(key=key, value=str(value))
                tensors.append(tensor)
                data.write(weights.data)
            nodes += [
                helper.make_node("MatMul", [f"x{block}", f"up{block}"], [f"hidden{block}"]),
                helper.make_node("Relu", [f"hidden{block}"], [f"active{block}"]),
                helper.make_node("MatMul", [f"active{block}", f"down{block}"], [f"branch{block}"]),
                helper.make_node("Add", [f"x{block}", f"branch{block}"], [f"x{block + 1}"]),
            ]
            expected = expected + np.maximum(expected @ up, 0) @ down
    first, last = (helper.make_tensor_value_info(f"x{at}", TensorProto.FLOAT, [1, WIDTH]) for at in (0, BLOCKS))
    graph = helper.make_graph(nodes, "large", [first], [last], tensors)
    onnx.save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), folder / "large.onnx"
    )
    np.save(folder / "expected.npy", expected)


def check(folder: Path) -> None:
    onnx.checker.check_model(folder / "slim.onnx")
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.disable_prepacking", "1")
    found = onnxruntime.InferenceSession(folder / "slim.onnx", options).run(None, {"x0": SAMPLE})[0]
    expected = np.load(folder / "expected.npy")
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.ptp(expected))


{"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))
