"""Checks pruned models with ONNX's checker and onnxruntime.

Usage: oracle.py FOLDER, which holds NAME.onnx with NAME.sparse.onnx and NAME.slim.onnx. Prints a line per fault.
"""

import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

onnxruntime.set_default_logger_severity(4)


def session(path):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    return onnxruntime.InferenceSession(path, options)


def noise(model, batch):
    random = np.random.default_rng(batch)
    feed = {}
    for port in model.get_inputs():
        shape = [size if isinstance(size, int) else 7 if axis else batch for axis, size in enumerate(port.shape)]
        dtype = {"float": "float32", "double": "float64"}.get(port.type[7:-1], port.type[7:-1])
        feed[port.name] = (random.normal(size=shape) if "float" in dtype else np.ones(shape)).astype(dtype)
    return feed


def distance(found, expected):
    """Relative to the range of the expected output. onnxruntime's sigmoid has steps of 6e-8, hence the floor."""
    assert found.shape == expected.shape, f"{found.shape} is not {expected.shape}"
    found, expected = found.astype(np.float64), expected.astype(np.float64)
    return np.abs(found - expected).max() / max(np.ptp(expected), np.abs(expected).max() / 10, 1e-3)


def interface(model):
    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [port for port in model.graph.input if port.name not in weights]
    return inputs, list(model.graph.output), list(model.metadata_props), model.ir_version, list(model.opset_import)


def check(original, sparse, slim):
    before = onnx.load(original)
    for path in (sparse, slim):
        after = onnx.load(path)
        onnx.checker.check_model(after, full_check=True)
        assert interface(after) == interface(before), "the inputs, outputs or metadata changed"
    sparse, slim = session(sparse), session(slim)
    for batch in (1, 3):
        feed = noise(slim, batch)
        for found, expected in zip(slim.run(None, feed), sparse.run(None, feed), strict=True):
            apart = distance(found, expected)
            assert apart <= (1e-2 if expected.dtype == np.float16 else 1e-4), f"sparse and slim are {apart} apart"


if __name__ == "__main__":
    slims = sorted(Path(sys.argv[1]).glob("*.slim.onnx"))
    for slim in slims:
        stem = str(slim).removesuffix(".slim.onnx")
        try:
            check(f"{stem}.onnx", f"{stem}.sparse.onnx", slim)
        except Exception as error:  # noqa: BLE001
            print(f"{Path(stem).name}: {error}")
    sys.exit(0 if slims else "no models")
