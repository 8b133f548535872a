"""onnxruntime and PyTorch as peers. Each line of input is a JSON `[method, arguments]`, answered by a line of JSON."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from networks import build, export, pictures

MOMENTUM = 0.9
WEIGHT_DECAY = 5e-4


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


class Peer:
    """Leaves `model.onnx` and the raw inputs `x.bin` in the folder, for the other side."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.model_path = folder / "model.onnx"

    def prepare(self, name: str, samples: int, fold: bool) -> list[int]:
        self.name = name
        self.x = pictures(name, samples)
        self.x.numpy().tofile(self.folder / "x.bin")
        export(name, build(name), self.model_path, fold=fold)
        return list(self.x.shape)

    def open_session(self, threads: int, batches: list[int]) -> int:
        """Keeps the fastest of the batch sizes."""
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        # Its threads spin within a run, as by default, but not on into the other side's turn.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        self.session = onnxruntime.InferenceSession(self.model_path, options, providers=["CPUExecutionProvider"])
        trial = self.x[: max(batches)].numpy()
        self.batch = min(batches, key=lambda batch: min(seconds(lambda: self.infer(trial, batch)) for _ in range(3)))
        return self.batch

    def infer(self, x: np.ndarray, batch: int) -> list[np.ndarray]:
        return [self.session.run(None, {"x": x[first : first + batch]})[0] for first in range(0, len(x), batch)]

    def logits(self, samples: int) -> list[float]:
        return np.concatenate(self.infer(self.x[:samples].numpy(), self.batch)).ravel().tolist()

    def time_inference(self) -> float:
        return seconds(lambda: self.infer(self.x.numpy(), self.batch))

    def open_training(self, threads: int, rate: float, channels_last: bool) -> None:
        torch.set_num_threads(threads)
        layout = torch.channels_last if channels_last else torch.contiguous_format
        self.network = build(self.name).to(memory_format=layout)
        self.x = self.x.contiguous(memory_format=layout)
        parameters = list(self.network.parameters())
        groups = [
            {"params": [each for each in parameters if each.ndim > 1], "weight_decay": WEIGHT_DECAY},
            {"params": [each for each in parameters if each.ndim == 1]},
        ]
        self.optimizer = torch.optim.SGD(groups, lr=rate, momentum=MOMENTUM, fused=True)

    def step(self, first: int, count: int) -> float:
        """Sample `n` has the label `n % 10`. Gives the loss before the step."""
        self.optimizer.zero_grad()
        logits = self.network(self.x[first : first + count])
        loss = torch.nn.functional.cross_entropy(logits, torch.arange(first, first + count) % 10)
        loss.backward()
        self.optimizer.step()
        return loss.item()

    def time_step(self) -> float:
        return seconds(lambda: self.step(0, len(self.x)))

    def trained_logits(self, samples: int) -> list[float]:
        with torch.no_grad():
            return self.network.eval()(self.x[:samples]).ravel().tolist()


if __name__ == "__main__":
    peer = Peer(Path(sys.argv[1]))
    for line in sys.stdin:
        method, arguments = json.loads(line)
        print(json.dumps(getattr(peer, method)(*arguments)), flush=True)
