"""The first samples of a CIFAR-10 file, prepared as `--normalize imagenet` does."""

import numpy as np

MEAN = np.array([0.485, 0.456, 0.406], np.float32).reshape(3, 1, 1)
STD = np.array([0.229, 0.224, 0.225], np.float32).reshape(3, 1, 1)


def read_cifar(path: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    records = np.fromfile(path, np.uint8, count * 3073).reshape(count, 3073)
    return (records[:, 1:].reshape(count, 3, 32, 32).astype(np.float32) / 255 - MEAN) / STD, records[:, 0]
