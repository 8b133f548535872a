//! What `inspect` tells. `Inspection` in ts/pruner/model/inspection.ts documents the fields.

use espalier_model::{Graph, Layer, NodeId, ValueId};
use serde_json::{Value, json};

use crate::{Channels, Group, Member};

impl Channels {
    pub fn summary(&self) -> Value {
        let graph = &*self.graph;
        let ports = |values: &[ValueId]| values.iter().map(|&value| port(graph, value)).collect::<Vec<_>>();
        let frozen = self
            .frozen()
            .iter()
            .map(|frozen| json!({"nodes": frozen.nodes, "channels": frozen.channels, "reason": frozen.reason}));
        let unsupported = graph
            .nodes
            .iter()
            .filter_map(|node| Some(json!({"node": node.name, "operator": node.unsupported.as_ref()?})));
        let mut groups_of = vec![Vec::new(); graph.layers().len()];
        for (index, group) in self.groups().iter().enumerate() {
            group.producers.iter().chain(&group.followers).for_each(|member| groups_of[member.layer].push(index));
        }
        json!({
            "irVersion": graph.model.ir_version(),
            "opset": graph.model.opset(),
            "inputs": ports(&graph.inputs),
            "outputs": ports(&graph.outputs),
            "macs": graph.macs(),
            "leastMacs": self.macs_at(&vec![1.0; self.groups().len()], 1),
            "params": graph.params(),
            "bytes": graph.model.file_size(),
            "estimated": graph.steps().any(|(id, _)| is_uncounted(graph, id)),
            "layers": graph.layers().iter().zip(&groups_of).map(|(layer, groups)| describe_layer(graph, layer, groups)).collect::<Vec<_>>(),
            "groups": self.groups().iter().map(|group| describe_group(graph, group)).collect::<Vec<_>>(),
            "frozen": frozen.collect::<Vec<_>>(),
            "unsupported": unsupported.collect::<Vec<_>>(),
        })
    }
}

/// Whether a node's MACs rest on a guess, or may be missed: in weights that cannot run, a subgraph or a long Einsum.
fn is_uncounted(graph: &Graph, id: NodeId) -> bool {
    let node = &graph.nodes[id];
    let has_weights =
        || node.inputs.iter().flatten().any(|&input| graph.constant(input).is_some_and(|x| x.shape().len() > 1));
    match node.op.as_str() {
        "If" | "Loop" | "Scan" if node.unsupported.is_some() => true,
        "Einsum" if node.inputs.len() > 2 => true,
        _ if node.unsupported.is_some() => has_weights(),
        _ => graph.node_macs(id) > 0 && !graph.is_exact(node.output()),
    }
}

fn port(graph: &Graph, id: ValueId) -> Value {
    let value = &graph.values[id];
    json!({"name": value.name, "type": value.dtype.to_string(), "shape": value.shape.as_ref().filter(|_| graph.is_exact(id))})
}

fn describe_layer(graph: &Graph, layer: &Layer, groups: &[usize]) -> Value {
    let (node, weights) = (&graph.nodes[layer.node], graph.stored_weights(layer));
    let bias = layer.bias.and_then(|(node, slot)| graph.constant_input(node, slot));
    json!({
        "name": node.name,
        "operator": node.op,
        "inputs": layer.inputs,
        "outputs": layer.outputs,
        "kernel": weights.shape()[2..],
        "convolutionGroups": layer.groups,
        "shape": graph.shape(layer.output),
        "macs": layer.macs,
        "params": weights.len() + bias.map_or(0, |bias| bias.len()),
        "groups": groups,
    })
}

fn describe_group(graph: &Graph, group: &Group) -> Value {
    let names = |members: &[Member]| {
        members.iter().map(|member| &graph.nodes[graph.layers()[member.layer].node].name).collect::<Vec<_>>()
    };
    json!({
        "nodes": group.nodes,
        "channels": group.blocks.iter().map(|block| block.units.len() * block.channels_per_unit).sum::<usize>(),
        "units": group.units,
        "blocks": group.blocks.len(),
        "followers": names(&group.followers),
        "consumers": names(&group.consumers),
    })
}
