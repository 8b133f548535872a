"""Usage: calibrate_in_torch.py CALIBRATION CALIBRATION_SAMPLES DATA SAMPLES THREADS ORIGINAL MODEL...

Gives each model adaptive BN and scores it. Prints the scores, and the seconds that this took without loading.
"""

import json
import sys
import time

import onnx
import torch
from onnx import helper, numpy_helper
from samples import read_cifar
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_weights


class Network:
    """Runs a convolutional ONNX graph with PyTorch's own operators."""

    def __init__(self, path: str, layout: torch.memory_format) -> None:
        graph = onnx.load(path).graph
        tensors = {each.name: each for each in graph.initializer}
        tensors |= {node.output[0]: node.attribute[0].t for node in graph.node if node.op_type == "Constant"}
        self.constants = {name: torch.tensor(numpy_helper.to_array(each)) for name, each in tensors.items()}
        self.constants |= {
            name: each.to(memory_format=layout) for name, each in self.constants.items() if each.ndim == 4
        }
        self.nodes = [
            (
                node.op_type,
                list(node.input),
                node.output[0],
                {a.name: helper.get_attribute_value(a) for a in node.attribute},
            )
            for node in graph.node
            if node.op_type != "Constant"
        ]
        self.input, self.output, self.layout = graph.input[0].name, graph.output[0].name, layout
        self.last_reader = {name: output for _, inputs, output, _ in self.nodes for name in inputs}

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        values = {**self.constants, self.input: x.contiguous(memory_format=self.layout)}
        for op, inputs, output, attributes in self.nodes:
            values[output] = apply(op, attributes, *(values[name] for name in inputs))
            for name in inputs:
                if self.last_reader.get(name) == output:
                    values.pop(name, None)
        return values[self.output]

    def adapt_what_differs_from(self, original: "Network") -> None:
        """Puts in training mode each normalisation that comes after a layer that has lost inputs."""
        disturbed: set[str] = set()
        for (op, inputs, output, attributes), whole in zip(self.nodes, original.nodes, strict=True):
            narrowed = op == "Conv" and self.constants[inputs[1]].shape[1] < original.constants[whole[1][1]].shape[1]
            if narrowed or not disturbed.isdisjoint(inputs):
                disturbed.add(output)
                attributes["training"] = True

    def restore_outputs(self, present: torch.Tensor, wanted: torch.Tensor) -> None:
        """The classifier has no normalisation, so its own weights take each output back to its mean and variance."""
        _, (_, weight, bias), _, attributes = self.nodes[-1]
        (variance, mean), (wanted_variance, wanted_mean) = (
            torch.var_mean(outputs, 0, correction=0) for outputs in [present, wanted]
        )
        epsilon = 1e-4 * wanted_variance.mean()
        gain = ((wanted_variance + epsilon) / (variance + epsilon)).sqrt()
        self.constants[weight] = self.constants[weight] * (gain[:, None] if attributes.get("transB") else gain)
        self.constants[bias] = (self.constants[bias] - mean) * gain + wanted_mean

    def fold(self) -> None:
        """Folds each normalisation into its convolution, as one would for inference."""
        made_by = {output: (op, inputs) for op, inputs, output, _ in self.nodes}
        for index, (op, inputs, output, attributes) in enumerate(self.nodes):
            if op == "BatchNormalization" and made_by[inputs[0]][0] == "Conv":
                conv = made_by[inputs[0]][1]
                gain, shift, mean, variance = (self.constants[name] for name in inputs[1:])
                weight, bias = self.constants[conv[1]], self.constants.get(conv[2]) if len(conv) > 2 else None
                folded = fuse_conv_bn_weights(
                    weight, bias, mean, variance, attributes.get("epsilon", 1e-5), gain, shift
                )
                conv[1:] = [f"{output} weight", f"{output} bias"]
                self.constants |= dict(zip(conv[1:], folded, strict=True))
                self.nodes[index] = ("Identity", inputs[:1], output, {})


def apply(op: str, attributes: dict, x: torch.Tensor, *rest: torch.Tensor) -> torch.Tensor:
    match op:
        case "Conv":
            weight, bias = (*rest, None)[:2]
            pads = attributes.get("pads", [0] * 4)[:2]
            return functional.conv2d(x, weight, bias, attributes.get("strides", 1), pads, 1, attributes.get("group", 1))
        case "BatchNormalization":
            gain, shift, mean, variance = rest
            training, epsilon = attributes.get("training", False), attributes.get("epsilon", 1e-5)
            y = functional.batch_norm(x, mean, variance, gain, shift, training, 1.0, epsilon)
            if training:
                # PyTorch normalises by the biased variance, but stores the unbiased one.
                variance *= 1 - len(variance) / x.numel()
            return y
        case "Relu":
            return x.relu_()
        case "Clip":
            return x.clamp_(*([float(bound) for bound in rest] or [attributes["min"], attributes["max"]]))
        case "Add":
            return x + rest[0]
        case "GlobalAveragePool":
            return x.mean((2, 3), keepdim=True)
        case "AveragePool":
            return functional.avg_pool2d(x, attributes["kernel_shape"], attributes.get("strides", 1))
        case "ReduceMean":
            return x.mean(attributes["axes"], keepdim=bool(attributes.get("keepdims", 1)))
        case "Flatten" | "Reshape" | "Squeeze":
            return x.flatten(1)
        case "Gemm":
            return functional.linear(x, rest[0] if attributes.get("transB") else rest[0].T, *rest[1:])
        case "Identity":
            return x
    raise NotImplementedError(op)


@torch.inference_mode()
def main(
    calibration: str, calibration_samples: str, data: str, samples: str, threads: str, original: str, *paths: str
) -> None:
    torch.set_num_threads(int(threads))
    known = torch.from_numpy(read_cifar(calibration, int(calibration_samples))[0])
    x, labels = map(torch.from_numpy, read_cifar(data, int(samples)))
    wanted = Network(original, torch.contiguous_format)(known)

    def score(path: str, layout: torch.memory_format, batch: int) -> tuple[float, float]:
        network = Network(path, layout)
        network.adapt_what_differs_from(Network(original, layout))
        start = time.perf_counter()
        network.restore_outputs(network(known), wanted)
        network.fold()
        choices = torch.cat([network(part).argmax(1) for part in x.split(batch)])
        return time.perf_counter() - start, (choices == labels).float().mean().item()

    settings = [(layout, batch) for layout in [torch.contiguous_format, torch.channels_last] for batch in [32, 128]]
    fastest = min(settings, key=lambda setting: score(paths[0], *setting)[0])
    times, scores = zip(*(score(path, *fastest) for path in paths), strict=True)
    print(json.dumps({"seconds": sum(times), "scores": scores}))


if __name__ == "__main__":
    main(*sys.argv[1:])
