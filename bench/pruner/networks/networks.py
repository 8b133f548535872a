"""The networks of the forward and training benchmarks, with random weights."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
import torchvision
from torch import nn


def normalized_conv(inputs: int, outputs: int, size: int, stride: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm2d(outputs))


class Block(nn.Module):
    def __init__(self, inputs: int, inner: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.first = normalized_conv(inputs, inner, 3, stride)
        self.second = normalized_conv(inner, outputs, 3, 1)
        self.shortcut = normalized_conv(inputs, outputs, 1, stride) if stride > 1 else nn.Identity()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return (self.second(self.first(x).relu_()) + self.shortcut(x)).relu_()


def resnet20(trunks: Sequence[int], inners: Sequence[int]) -> nn.Module:
    """Takes the widths of the three stages, and those inside the nine blocks."""
    blocks = [
        Block(trunks[max(index - 1, 0) // 3], inner, trunks[index // 3], 2 if index in (3, 6) else 1)
        for index, inner in enumerate(inners)
    ]
    head = [nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(trunks[-1], 10)]
    return nn.Sequential(normalized_conv(3, trunks[0], 3, 1), nn.ReLU(inplace=True), *blocks, *head)


# Each with the side of its pictures.
NETWORKS: dict[str, tuple[Callable[[], nn.Module], int]] = {
    "ResNet-20": (lambda: resnet20([16, 32, 64], [16] * 3 + [32] * 3 + [64] * 3), 32),
    "pruned ResNet-20": (lambda: resnet20([13, 27, 51], [9, 11, 7, 23, 19, 21, 45, 37, 41]), 32),
    "ResNet-18": (torchvision.models.resnet18, 224),
    "MobileNetV2": (lambda: torchvision.models.mobilenet_v2(dropout=0.0), 224),
}


def pictures(name: str, count: int) -> torch.Tensor:
    side = NETWORKS[name][1]
    return torch.randn(count, 3, side, side)


def build(name: str) -> nn.Module:
    """Gives the network true running statistics, without which its activations would fade to nothing."""
    torch.manual_seed(0)
    network = NETWORKS[name][0]()
    norms = [module for module in network.modules() if isinstance(module, nn.BatchNorm2d)]
    for norm in norms:
        norm.momentum = 1.0
        nn.init.uniform_(norm.weight, 0.5, 1.0)
        nn.init.uniform_(norm.bias, 0.0, 0.5)
    with torch.no_grad():
        network(pictures(name, 4))
    for norm in norms:
        norm.momentum = 0.1
    return network


def export(name: str, network: nn.Module, path: Path, *, fold: bool) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            (pictures(name, 1),),
            path,
            input_names=["x"],
            output_names=["logits"],
            dynamic_axes={"x": {0: "batch"}},
            do_constant_folding=fold,
            dynamo=False,
        )
