//! What `inspect` tells.

use espalier_model::{Graph, Layer, NodeId, Op, ValueId};
use serde::Serialize;
use ts_rs::TS;

use crate::{Channels, Frozen, Group, Member};

#[derive(Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Inspection {
    ir_version: i64,
    opset: i64,
    inputs: Vec<ModelPort>,
    outputs: Vec<ModelPort>,
    /// Multiply-accumulates of convolutions and matrix products, for one sample.
    macs: u64,
    /// The same with every block of every group cut to one unit.
    least_macs: u64,
    /// Whether `macs` misses an unsupported operator, or rests on assumed shapes or on one branch of an If.
    estimated: bool,
    params: u64,
    /// The size of the model with all its weights.
    bytes: u64,
    layers: Vec<ModelLayer>,
    groups: Vec<ChannelGroup>,
    frozen: Vec<Frozen>,
    /// Nodes that cannot run. A model that has any can still be pruned without data.
    unsupported: Vec<UnsupportedNode>,
}

/// An input or output of a model.
#[derive(Serialize, TS)]
struct ModelPort {
    name: String,
    /// NumPy's name for it, such as `float32`.
    r#type: String,
    /// With a free batch as 1; `null` where it is not known before the run.
    shape: Option<Vec<usize>>,
}

/// A node that has MACs.
#[derive(Serialize, TS)]
#[serde(rename_all = "camelCase")]
struct ModelLayer {
    name: String,
    operator: String,
    /// Input channels.
    inputs: usize,
    /// Output channels.
    outputs: usize,
    kernel: Vec<usize>,
    convolution_groups: usize,
    /// Of its output.
    shape: Vec<usize>,
    macs: u64,
    params: usize,
    /// The places in `Inspection.groups` of the groups that its output channels belong to.
    groups: Vec<usize>,
}

/// Layers whose output channels are pruned together.
#[derive(Serialize, TS)]
struct ChannelGroup {
    /// The layers that make the channels.
    nodes: Vec<String>,
    channels: usize,
    /// A unit is what leaves together: a channel, four channels of a pixel shuffle, an attention head.
    units: usize,
    /// A ratio applies to each block of units on its own, as to each group of a grouped convolution.
    blocks: usize,
    /// The depthwise layers that the channels pass through.
    followers: Vec<String>,
    /// The layers that read them.
    consumers: Vec<String>,
}

#[derive(Serialize, TS)]
struct UnsupportedNode {
    node: String,
    operator: String,
}

impl Channels {
    pub fn summary(&self) -> Inspection {
        let graph = &*self.graph;
        let ports = |values: &[ValueId]| values.iter().map(|&value| port(graph, value)).collect();
        let unsupported = graph.nodes.iter().filter_map(|node| {
            Some(UnsupportedNode { node: node.name.clone(), operator: node.unsupported.as_ref()?.to_string() })
        });
        let mut groups_of = vec![Vec::new(); graph.layers().len()];
        for (index, group) in self.groups().iter().enumerate() {
            group.producers.iter().chain(&group.followers).for_each(|member| groups_of[member.layer].push(index));
        }
        let layers = graph.steps().filter_map(|(id, _)| match graph.layer_index(id) {
            Some(index) => Some(describe_layer(graph, &graph.layers()[index], groups_of[index].clone())),
            None => (graph.node_macs(id) > 0).then(|| describe_product(graph, id, self.groups())),
        });
        Inspection {
            ir_version: graph.model.ir_version(),
            opset: graph.model.opset(),
            inputs: ports(&graph.inputs),
            outputs: ports(&graph.outputs),
            macs: graph.macs(),
            least_macs: self.macs_at(&vec![1.0; self.groups().len()], 1),
            params: graph.params(),
            bytes: graph.model.file_size(),
            estimated: graph.is_estimate(),
            layers: layers.collect(),
            groups: self.groups().iter().map(|group| describe_group(graph, group)).collect(),
            frozen: self.frozen().to_vec(),
            unsupported: unsupported.collect(),
        }
    }
}

fn port(graph: &Graph, id: ValueId) -> ModelPort {
    let value = &graph.values[id];
    let shape = value.shape.as_ref().filter(|_| graph.is_exact(id)).map(|shape| shape.to_vec());
    ModelPort { name: value.name.clone(), r#type: value.dtype.to_string(), shape }
}

fn describe_layer(graph: &Graph, layer: &Layer, groups: Vec<usize>) -> ModelLayer {
    let (node, weights) = (&graph.nodes[layer.node], graph.stored_weights(layer));
    let bias = layer.bias.and_then(|(node, slot)| graph.constant_input(node, slot));
    ModelLayer {
        name: node.name.clone(),
        operator: node.op_name.clone(),
        inputs: layer.inputs,
        outputs: layer.outputs,
        kernel: weights.shape()[2..].to_vec(),
        convolution_groups: layer.groups,
        shape: graph.shape(layer.output).to_vec(),
        macs: layer.macs,
        params: weights.len() + bias.map_or(0, |bias| bias.len()),
        groups,
    }
}

/// Any other node with MACs, such as a recurrent layer or a product of two activations.
fn describe_product(graph: &Graph, id: NodeId, groups: &[Group]) -> ModelLayer {
    let node = &graph.nodes[id];
    let is_convolution = matches!(node.op, Op::Conv | Op::ConvTranspose);
    let channels = |value: ValueId| if is_convolution { graph.shape(value).get(1) } else { graph.shape(value).last() };
    let weights = node
        .inputs
        .iter()
        .flatten()
        .filter_map(|&input| graph.constant(input).filter(|_| !graph.values[input].from_shapes));
    let kernel = node.input(1).and_then(|weights| graph.shape(weights).get(2..)).filter(|_| is_convolution);
    ModelLayer {
        name: node.name.clone(),
        operator: node.op_name.clone(),
        inputs: node.input(0).and_then(channels).copied().unwrap_or(0),
        outputs: channels(node.output()).copied().unwrap_or(0),
        kernel: kernel.unwrap_or_default().to_vec(),
        convolution_groups: node.attributes.groups.max(1) as usize,
        shape: graph.shape(node.output()).to_vec(),
        macs: graph.node_macs(id),
        params: weights.map(|weights| weights.len()).sum(),
        groups: (0..groups.len()).filter(|&group| groups[group].nodes.contains(&node.name)).collect(),
    }
}

fn describe_group(graph: &Graph, group: &Group) -> ChannelGroup {
    let name = |member: &Member| graph.nodes[graph.layers()[member.layer].node].name.clone();
    ChannelGroup {
        nodes: group.nodes.clone(),
        channels: group.blocks.iter().map(|block| block.units.len() * block.channels_per_unit).sum(),
        units: group.units,
        blocks: group.blocks.len(),
        followers: group.followers.iter().map(name).collect(),
        consumers: group.consumers.iter().map(name).collect(),
    }
}
