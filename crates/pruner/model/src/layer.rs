//! Convolutions and dense layers, seen alike whatever way the file holds their weights.

use std::borrow::Cow;

use crate::{Graph, Node, NodeId, Op, Tensor, ValueId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LayerKind {
    Conv,
    ConvTranspose,
    /// Gemm, or MatMul by a matrix.
    Dense,
}

/// A node that multiplies its first input by the constant float weights in its second.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layer {
    pub node: NodeId,
    pub kind: LayerKind,
    pub input: ValueId,
    pub input_axis: usize,
    /// With the bias added.
    pub output: ValueId,
    pub output_axis: usize,
    pub inputs: usize,
    pub outputs: usize,
    pub groups: usize,
    /// The elements of a kernel.
    pub taps: usize,
    /// The node and slot that read the bias: the layer's own, or those of an Add right after it.
    pub bias: Option<(NodeId, usize)>,
    pub macs: u64,
    /// The file has the weights' input axis first.
    pub inputs_first: bool,
}

impl Layer {
    /// Each output reads one input. A convolution with a single group never counts, however narrow.
    pub fn is_depthwise(&self) -> bool {
        self.groups > 1 && self.groups == self.inputs
    }

    /// Turns the file's weights into `[outputs][inputs / groups][taps]`.
    fn to_canonical(&self, stored: &Tensor) -> Tensor {
        let shape = [self.groups, self.inputs / self.groups, self.outputs / self.groups, self.taps];
        stored.reshaped(&shape).transposed(&[0, 2, 1, 3])
    }

    /// The reverse of [`Self::to_canonical`], but for the final shape.
    pub(crate) fn to_stored(&self, canonical: Tensor) -> Tensor {
        let shape = [self.groups, self.outputs / self.groups, self.inputs / self.groups, self.taps];
        if self.inputs_first { canonical.reshaped(&shape).transposed(&[0, 2, 1, 3]) } else { canonical }
    }
}

impl Graph {
    /// In graph order. Pruning and editing keep their number and order.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The place in [`Self::layers`] of a node's layer.
    pub fn layer_index(&self, node: NodeId) -> Option<usize> {
        self.layers.binary_search_by_key(&node, |layer| layer.node).ok()
    }

    pub fn layer_of(&self, node: NodeId) -> Option<&Layer> {
        self.layer_index(node).map(|index| &self.layers[index])
    }

    /// The weights as the node reads them.
    pub fn stored_weights(&self, layer: &Layer) -> &Tensor {
        self.constant_input(layer.node, 1).expect("a layer has constant weights")
    }

    /// The weights as `[outputs][inputs / groups][taps]`, with Gemm's `alpha` applied.
    pub fn weights(&self, layer: &Layer) -> Cow<'_, [f32]> {
        let stored = self.stored_weights(layer);
        let weights = match layer.inputs_first {
            true => layer.to_canonical(&Tensor::from_f32(stored.shape(), stored.f32s().into())).f32s().to_vec().into(),
            false => stored.f32s(),
        };
        match self.nodes[layer.node].attributes.alpha {
            1.0 => weights,
            alpha => weights.iter().map(|weight| weight * alpha).collect(),
        }
    }

    /// One number per output, with Gemm's `beta` applied; zeros where the layer has no bias.
    pub fn bias(&self, layer: &Layer) -> Vec<f32> {
        let Some((node, slot)) = layer.bias else { return vec![0.0; layer.outputs] };
        let beta = self.nodes[node].attributes.beta;
        let bias = self.constant_input(node, slot).expect("a bias is constant").f32s();
        bias.iter().cycle().take(layer.outputs).map(|value| value * beta).collect()
    }

    /// The stored tensor that a constant comes from, through nodes that only rearrange or convert it.
    pub fn source_of(&self, mut value: ValueId) -> ValueId {
        while let Some(node) = self.values[value].producer.map(|id| &self.nodes[id]) {
            let Some(input) = node.input(0).filter(|_| node.op.only_rearranges()) else { break };
            value = input;
        }
        value
    }

    /// Whether a value is a constant that may be replaced by another: it holds for every input size, and no
    /// quantisation would be lost with it.
    pub fn is_editable(&self, value: ValueId) -> bool {
        let source = self.values[self.source_of(value)].producer;
        let loses_quantisation =
            source.is_some_and(|node| self.nodes[node].op == Op::DequantizeLinear && !self.can_requantize(node, value));
        self.values[value].constant.is_some() && !self.values[value].from_shapes && !loses_quantisation
    }
}

pub fn find_all(graph: &Graph) -> Vec<Layer> {
    graph.steps().filter_map(|(id, node)| find(graph, id, node)).collect()
}

fn find(graph: &Graph, id: NodeId, node: &Node) -> Option<Layer> {
    let (input, weights) = (node.input(0)?, node.input(1).filter(|&weights| graph.is_editable(weights))?);
    let stored = graph.constant(weights).filter(|stored| stored.dtype().is_float() && !stored.is_empty())?;
    let (kind, inputs_first) = match (node.op, stored.shape().len()) {
        (Op::Conv, _) => (LayerKind::Conv, false),
        (Op::ConvTranspose, _) => (LayerKind::ConvTranspose, true),
        (Op::Gemm, _) if node.attributes.alpha != 0.0 => (LayerKind::Dense, !node.attributes.transposed[1]),
        (Op::MatMul, 2) => (LayerKind::Dense, true),
        _ => return None,
    };
    // Where inference failed or was not tried, the output's shape is only a guess.
    let output_shape = graph.call(node)?.infer().ok()?.swap_remove(0).shape;
    if node.unsupported.is_some() || output_shape != graph.shape(node.output()) {
        return None;
    }
    let (input_axis, output_axis) = match kind {
        LayerKind::Dense if node.op == Op::Gemm => (usize::from(!node.attributes.transposed[0]), 1),
        LayerKind::Dense => (output_shape.len() - 1, output_shape.len() - 1),
        _ => (1, 1),
    };
    let mut layer = Layer {
        node: id,
        kind,
        input,
        input_axis,
        output: node.output(),
        output_axis,
        inputs: graph.shape(input)[input_axis],
        outputs: output_shape[output_axis],
        groups: if kind == LayerKind::Dense { 1 } else { node.attributes.groups as usize },
        taps: stored.shape()[2..].iter().product(),
        bias: None,
        macs: graph.node_macs(id),
        inputs_first,
    };
    match node.input(2) {
        Some(bias) => {
            let plain =
                kind != LayerKind::Dense || is_per_channel(graph, &layer, bias) || graph.constant(bias)?.len() == 1;
            (plain && graph.is_editable(bias)).then_some(())?;
            layer.bias = Some((id, 2));
        }
        None => adopt_following_add(graph, &mut layer),
    }
    Some(layer)
}

fn adopt_following_add(graph: &Graph, layer: &mut Layer) {
    let output = &graph.values[layer.output];
    let &[(add, slot @ 0..=1)] = output.uses.as_slice() else { return };
    let node = &graph.nodes[add];
    let is_bias = |value: ValueId| graph.is_editable(value) && is_per_channel(graph, layer, value);
    if node.op == Op::Add && !output.escapes && node.input(1 - slot).is_some_and(is_bias) {
        (layer.bias, layer.output) = (Some((add, 1 - slot)), node.output());
    }
}

/// Whether a value broadcasts over the layer's output with one number for each channel.
fn is_per_channel(graph: &Graph, layer: &Layer, value: ValueId) -> bool {
    let (shape, rank) = (graph.shape(value), graph.shape(layer.output).len());
    let axis = (shape.len() + layer.output_axis).checked_sub(rank).filter(|_| shape.len() <= rank);
    axis.is_some_and(|axis| shape[axis] == layer.outputs && shape.iter().product::<usize>() == layer.outputs)
}
