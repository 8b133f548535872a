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
    /// Whether `macs` misses an unsupported operator, or rests on shapes that were assumed behind one.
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

/// A convolution or a dense layer.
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
        let layers = graph.layers().iter().zip(groups_of).map(|(layer, groups)| describe_layer(graph, layer, groups));
        Inspection {
            ir_version: graph.model.ir_version(),
            opset: graph.model.opset(),
            inputs: ports(&graph.inputs),
            outputs: ports(&graph.outputs),
            macs: graph.macs(),
            least_macs: self.macs_at(&vec![1.0; self.groups().len()], 1),
            params: graph.params(),
            bytes: graph.model.file_size(),
            estimated: graph.steps().any(|(id, _)| is_uncounted(graph, id)),
            layers: layers.collect(),
            groups: self.groups().iter().map(|group| describe_group(graph, group)).collect(),
            frozen: self.frozen().to_vec(),
            unsupported: unsupported.collect(),
        }
    }
}

/// Whether a node's MACs rest on a guess, or may be missed: in weights that cannot run, a subgraph or a long Einsum.
fn is_uncounted(graph: &Graph, id: NodeId) -> bool {
    let node = &graph.nodes[id];
    let has_weights =
        || node.inputs.iter().flatten().any(|&input| graph.constant(input).is_some_and(|x| x.shape().len() > 1));
    match node.op {
        _ if node.unsupported.is_some() && node.has_subgraphs() => true,
        Op::Einsum if node.inputs.len() > 2 => true,
        _ if node.unsupported.is_some() => has_weights(),
        _ => graph.node_macs(id) > 0 && !graph.is_exact(node.output()),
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
