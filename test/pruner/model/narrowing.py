"""Exports PyTorch modules, has them pruned, narrows them with narrow.py, and compares. Prints a line per fault.

Usage: narrowing.py FOLDER PRUNE_COMMAND...
"""

import copy
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import onnx
import torch
import torchvision
from oracle import distance, session
from torch import nn
from torch.nn.utils.parametrizations import weight_norm

warnings.simplefilter("ignore")
torch.set_num_threads(1)
torch.manual_seed(0)


def mixed():
    return nn.Sequential(
        *(nn.Conv2d(3, 8, 3), nn.PReLU(8), nn.BatchNorm2d(8)),
        *(nn.Conv2d(8, 16, 3, groups=8, bias=False), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Conv2d(16, 16, 3, stride=4), nn.ConvTranspose2d(16, 24, 2, groups=2), nn.BatchNorm2d(24)),
        *(nn.AdaptiveAvgPool2d(2), nn.Flatten(), nn.Linear(96, 20), nn.ReLU(), nn.Linear(20, 4)),
    )


def normalised():
    return nn.Sequential(
        *(nn.Conv2d(3, 16, 3), nn.GroupNorm(8, 16), nn.ReLU(), weight_norm(nn.Conv2d(16, 24, 3, stride=4)), nn.ReLU()),
        *(nn.GroupNorm(6, 24), weight_norm(nn.ConvTranspose2d(24, 12, 2)), nn.ReLU(), nn.Conv2d(12, 4, 1)),
    )


def forget_names(path):
    """As older exports have it, so that modules must be matched by their order."""
    model = onnx.load(path)
    names = {tensor.name: f"w{index}" for index, tensor in enumerate(model.graph.initializer)}
    for tensor in model.graph.initializer:
        tensor.name = names[tensor.name]
    for index, node in enumerate(model.graph.node):
        node.name = f"{node.op_type}_{index}"
        node.input[:] = [names.get(name, name) for name in node.input]
    onnx.save(model, path)


def check(folder, name, module, prune):
    images = torch.randn(4, 3, 32, 32)
    for norm in module.modules():
        if isinstance(norm, nn.BatchNorm2d):
            norm.momentum = None
        if isinstance(norm, (nn.BatchNorm2d, nn.GroupNorm)):
            norm.weight.data.uniform_(0.5, 1.5)
    with torch.no_grad():
        module.train()(images)
    original, slim, export = folder / f"{name}.onnx", folder / f"{name}.slim.onnx", folder / name
    torch.onnx.export(module.eval(), (images[:1],), original, dynamo=False, input_names=["x"])
    if name == "nameless":
        forget_names(original)
    flags = ["--method", "uniform", "--ratio", "0.4", "--recover", "none", "-o", slim, "--export", export]
    subprocess.run([*prune, original, *flags], check=True, cwd=folder, stdout=subprocess.DEVNULL)
    expected = session(slim).run(None, {"x": images[:1].numpy()})[0]
    narrow = runpy.run_path(str(export / "narrow.py"))["narrow"]
    for load_weights in (False, True):
        narrowed = narrow(copy.deepcopy(module), load_weights=load_weights)
        found = narrowed(images[:2]).detach().numpy()
        if not distance(found[:1], expected) <= 1e-4 < distance(found[1:], expected):
            print(f"{name}, load_weights={load_weights}: {distance(found[:1], expected)} apart")


modules = {"resnet18": torchvision.models.resnet18(), "mixed": mixed(), "nameless": mixed(), "normalised": normalised()}
for name, module in modules.items():
    check(Path(sys.argv[1]), name, module, sys.argv[2:])
