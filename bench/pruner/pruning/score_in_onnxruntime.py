"""Usage: score_in_onnxruntime.py DATA SAMPLES THREADS MODEL...

Prints the scores, and the seconds that the runs took without loading, at the fastest batch size.
"""

import json
import sys
import time

import numpy as np
import onnx
import onnxruntime
from onnx import numpy_helper
from samples import read_cifar


def open_with_free_batch(path: str, threads: int) -> onnxruntime.InferenceSession:
    """An export that fixes the batch at 1 would hold the peer back."""
    model = onnx.load(path)
    graph = model.graph
    for port in [graph.input[0], graph.output[0]]:
        port.type.tensor_type.shape.dim[0].dim_param = "batch"
    del graph.value_info[:]
    for node in graph.node:
        if node.op_type == "Reshape":
            node.input[1] = f"{node.output[0]}_rows"
            graph.initializer.append(numpy_helper.from_array(np.array([0, -1]), node.input[1]))
            del node.attribute[:]
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(model.SerializeToString(), options)


def run(session: onnxruntime.InferenceSession, x: np.ndarray, batch: int) -> tuple[float, np.ndarray]:
    name = session.get_inputs()[0].name
    session.run(None, {name: x[:batch]})
    start = time.perf_counter()
    logits = [session.run(None, {name: x[first : first + batch]})[0] for first in range(0, len(x), batch)]
    return time.perf_counter() - start, np.concatenate(logits)


def main(data: str, samples: str, threads: str, *paths: str) -> None:
    x, labels = read_cifar(data, int(samples))
    batch, seconds, scores = 0, 0.0, []
    for path in paths:
        session = open_with_free_batch(path, int(threads))
        batch = batch or min((run(session, x[:128], size)[0], size) for size in [1, 2, 4, 8, 16, 32, 64])[1]
        taken, logits = run(session, x, batch)
        seconds += taken
        scores.append(float((logits.argmax(1) == labels).mean()))
    print(json.dumps({"seconds": seconds, "scores": scores}))


if __name__ == "__main__":
    main(*sys.argv[1:])
