"""Narrows a PyTorch module to match a model that Espalier pruned.

    from narrow import narrow
    model = narrow(model)

The module must be the one that was exported. Needs torch and safetensors.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn.utils import parametrizations, parametrize

Layer = dict[str, Any]
Call = tuple[nn.Module, Tensor, Tensor]
Match = tuple[nn.Module, Layer, "nn.Module | None"]

VERSION = 1
BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.SyncBatchNorm)
MODULES: dict[str, tuple[type[nn.Module], ...]] = {
    "Conv": (nn.Conv1d, nn.Conv2d, nn.Conv3d),
    "ConvTranspose": (nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d),
    "Gemm": (nn.Linear,),
    "MatMul": (nn.Linear,),
    "BatchNormalization": BATCH_NORMS,
    "InstanceNormalization": (nn.InstanceNorm1d, nn.InstanceNorm2d, nn.InstanceNorm3d),
    "PRelu": (nn.PReLU,),
}
PER_CHANNEL = ("weight", "bias", "running_mean", "running_var")


def narrow(model: nn.Module, folder: str | Path = Path(__file__).parent, *, load_weights: bool = True) -> nn.Module:
    """Cuts `model` in place. Without `load_weights` it keeps its own weights, and so lacks any recovery."""
    index = json.loads((Path(folder) / "kept.json").read_text(encoding="utf-8"))
    if index["version"] > VERSION:
        raise ValueError(f"kept.json has version {index['version']}, newer than this script's {VERSION}")
    weights = load_file(Path(folder) / "slim.safetensors") if load_weights else {}
    with torch.no_grad(), _plain_weights(model):
        calls = _calls(model, index)
        matches = _match(model, index, calls)
        norms = _match_group_norms(calls, matches)
        for module, layer, _ in matches:
            _ignore_removed_inputs(module, layer)
        expected = _run(model, index)
        for module, layer, folded in matches:
            _cut(module, layer)
            if folded is not None:
                _cut(folded, {"keptOutputs": layer["keptOutputs"]})
        for norm, kept in norms.items():
            for name in PER_CHANNEL:
                _select(norm, name, 0, kept)
            norm.num_channels, norm.num_groups = len(kept), len(kept) * norm.num_groups // norm.num_channels
        named = {**dict(model.named_parameters()), **dict(model.named_buffers())}
        for entry in {(entry["name"], entry["axis"]): entry for entry in index["parameters"]}.values():
            owner, _, name = entry["name"].rpartition(".")
            if entry["name"] in named and model.get_submodule(owner) not in norms:
                _select(model.get_submodule(owner), name, entry["axis"], entry["kept"])
        try:
            for found, wanted in zip(_run(model, index), expected):
                tolerance = (1e-3 if wanted.element_size() > 2 else 5e-2) * wanted.abs().max().item()
                torch.testing.assert_close(found, wanted, rtol=0, atol=tolerance, equal_nan=True)
        except (RuntimeError, AssertionError) as error:
            raise RuntimeError("the layers are narrowed, but forward() holds old widths: see kept.json") from error
        for module, layer, folded in matches if load_weights else []:
            _load(module, folded, {name: weights.get(f"{layer['key']}.{name}") for name in PER_CHANNEL})
    return model


@contextmanager
def _plain_weights(model: nn.Module) -> Iterator[None]:
    """Takes weight normalisation off for the while, in both of PyTorch's forms."""
    undo = []
    for name, module in list(model.named_modules()):
        if parametrize.is_parametrized(module):
            steps = [step for steps in module.parametrizations.values() for step in steps]
            if [type(step).__name__ for step in steps] != ["_WeightNorm"] or "weight" not in module.parametrizations:
                raise ValueError(f"{name!r} has a parametrization other than weight norm: remove it first")
            # Copies of a module share the class that holds its parametrization.
            module.__class__ = type(type(module).__name__, type(module).__bases__, dict(vars(type(module))))
            parametrize.remove_parametrizations(module, "weight")
            module.weight = nn.Parameter(module.weight)
            undo.append((parametrizations.weight_norm, module, steps[0].dim))
        elif hasattr(module, "weight_g"):
            dim = next(hook.dim for hook in module._forward_pre_hooks.values() if hasattr(hook, "dim"))
            nn.utils.remove_weight_norm(module)
            undo.append((nn.utils.weight_norm, module, dim))
    try:
        yield
    finally:
        for restore, module, dim in undo:
            restore(module, dim=dim)


def _run(model: nn.Module, index: dict[str, Any]) -> list[Tensor]:
    """The float outputs for a fixed input, in evaluation mode."""
    like, modes = next(model.parameters()), {module: module.training for module in model.modules()}
    inputs = [
        torch.randn(spec["shape"], generator=torch.Generator().manual_seed(0)).to(like)
        if "float" in spec["type"]
        else like.new_ones(spec["shape"], dtype=getattr(torch, spec["type"]))
        for spec in index["inputs"]
    ]
    outputs = model.eval()(*inputs)
    for module, training in modes.items():
        module.training = training
    return _floats_in(outputs)


def _floats_in(value: object) -> list[Tensor]:
    if isinstance(value, Tensor):
        return [value] if value.is_floating_point() else []
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, (list, tuple)) else []
    return [tensor for part in parts for tensor in _floats_in(part)]


def _calls(model: nn.Module, index: dict[str, Any]) -> list[Call]:
    """The modules that have channels, each with its input and output, in the order in which they run."""
    calls: list[Call] = []
    known = tuple(kind for kinds in MODULES.values() for kind in kinds)
    watched = [module for module in model.modules() if isinstance(module, (*known, nn.GroupNorm))]
    hooks = [module.register_forward_hook(lambda m, x, y: calls.append((m, x[0], y))) for module in watched]
    try:
        _run(model, index)
    finally:
        for hook in hooks:
            hook.remove()
    return calls


def _match(model: nn.Module, index: dict[str, Any], calls: list[Call]) -> list[Match]:
    """Pairs each layer with its module, by name or else by the order of calls, and with any BN folded into it."""
    modules, matches = dict(model.named_modules()), {}
    for layer in index["layers"]:
        kinds = MODULES[layer["operator"]]
        # A GroupNorm is exported as an InstanceNormalization of its groups.
        if layer["operator"] == "InstanceNormalization":
            kinds += (nn.GroupNorm,)
        named = [call for call in calls if call[0] is modules.get(layer["module"])]
        call = next((call for call in named + calls if isinstance(call[0], kinds)), None)
        if call is not None and isinstance(call[0], nn.GroupNorm):
            calls = [other for other in calls if other is not call]
            continue
        if call is None or not _fits(call[0], layer):
            if any(len(layer.get(f"kept{side}", ())) < layer.get(side.lower(), 0) for side in ("Inputs", "Outputs")):
                raise ValueError(f"no module of this model matches {layer['operator']} {layer['node']!r}")
            continue
        folded = None
        if layer.get("followedByBatchNorm") is False:
            folded = next((other for other in calls if isinstance(other[0], BATCH_NORMS) and other[1] is call[2]), None)
        calls = [other for other in calls if other is not call and other is not folded]
        matches.setdefault(call[0], (call[0], layer, folded and folded[0]))
    return list(matches.values())


def _match_group_norms(calls: list[Call], matches: list[Match]) -> dict[nn.Module, list[int]]:
    """The channels that each GroupNorm keeps: those of the layer that feeds it, or else of the next that reads as many."""
    layers, norms = {module: layer for module, layer, _ in matches}, {}
    for at, (norm, given, _) in enumerate(calls):
        if isinstance(norm, nn.GroupNorm):
            feeding = [layers[call[0]]["keptOutputs"] for call in calls[:at] if call[2] is given and call[0] in layers]
            later = [layers.get(call[0], {}) for call in calls[at:]]
            reading = [layer["keptInputs"] for layer in later if layer.get("inputs") == norm.num_channels]
            norms[norm] = next(iter(feeding + reading), list(range(norm.num_channels)))
    return norms


def _fits(module: nn.Module, layer: Layer) -> bool:
    if isinstance(module, nn.Linear):
        return (module.in_features, module.out_features) == (layer["inputs"], layer["outputs"])
    if isinstance(module, nn.PReLU):
        return module.num_parameters in (1, layer["outputs"])
    if "inputs" in layer:
        return (module.in_channels, module.out_channels) == (layer["inputs"], layer["outputs"])
    return module.num_features == layer["outputs"]


def _assign(module: nn.Module, name: str, value: Tensor) -> None:
    old = getattr(module, name)
    is_buffer = old is not None and not isinstance(old, nn.Parameter)
    setattr(module, name, value if is_buffer else nn.Parameter(value, old is None or old.requires_grad))


def _select(module: nn.Module, name: str, axis: int, kept: list[int]) -> None:
    tensor = getattr(module, name, None)
    if tensor is not None and tensor.shape[axis] > 1:
        _assign(module, name, tensor.index_select(axis, torch.tensor(kept, device=tensor.device)))


def _ignore_removed_inputs(module: nn.Module, layer: Layer) -> None:
    """Makes the full-width module compute what the narrowed one must."""
    if "keptInputs" not in layer:
        return
    height, width = len(module.weight) // getattr(module, "groups", 1), module.weight.shape[1]
    for removed in set(range(layer["inputs"])) - set(layer["keptInputs"]):
        if getattr(module, "transposed", False):
            module.weight[removed] = 0
        else:
            module.weight[removed // width * height :][:height, removed % width] = 0


def _cut(module: nn.Module, layer: Layer) -> None:
    inputs, outputs = layer.get("keptInputs"), layer["keptOutputs"]
    if inputs is None:
        for name in PER_CHANNEL:
            _select(module, name, 0, outputs)
        if isinstance(module, nn.PReLU):
            module.num_parameters = len(module.weight)
        else:
            module.num_features = len(outputs)
        return
    # The weight's second axis counts within each group, and a transposed convolution has its inputs first.
    rows, columns = (inputs, outputs) if getattr(module, "transposed", False) else (outputs, inputs)
    height, width = len(module.weight) // getattr(module, "groups", 1), module.weight.shape[1]
    blocks = [
        module.weight[[row for row in rows if row // height == group]][
            :, [at % width for at in columns if at // width == group]
        ]
        for group in sorted({row // height for row in rows})
    ]
    _assign(module, "weight", torch.cat(blocks))
    _select(module, "bias", 0, outputs)
    if isinstance(module, nn.Linear):
        module.in_features, module.out_features = len(inputs), len(outputs)
    else:
        module.in_channels, module.out_channels, module.groups = len(inputs), len(outputs), len(blocks)


def _load(module: nn.Module, folded: nn.Module | None, tensors: dict[str, Tensor | None]) -> None:
    like = getattr(module, "weight", None)
    if like is None:
        return
    values = {name: tensor.to(like) for name, tensor in tensors.items() if tensor is not None}
    if folded is not None:
        # Undoes the folding, so that the BN keeps its scale and can go on training.
        if folded.affine:
            folded.weight[folded.weight.abs() < 1e-6] = 1
        gain, shift = (folded.weight, folded.bias) if folded.affine else (1, 0)
        scale = gain / torch.sqrt(folded.running_var + folded.eps)
        own_bias = 0 if module.bias is None else module.bias
        folded.running_mean.copy_(own_bias + (shift - values.pop("bias", 0)) / scale)
        if getattr(module, "transposed", False):
            scale = scale.view(module.groups, -1).repeat_interleave(len(like) // module.groups, 0)
        values["weight"] = values["weight"] / scale.view(*scale.shape, *[1] * (like.dim() - scale.dim()))
    for name, value in values.items():
        if getattr(module, name) is not None or value.any():
            _assign(module, name, value)
