//! The names by which people know a node.

use espalier_model::{Graph, Node, NodeId, ValueId};
use espalier_support::{Error, Result, did_you_mean};

/// The nodes that the names stand for. A name may be a node's, its output's or its weight's, or else that of a
/// module or scope, which stands for all that is inside it.
pub fn find(graph: &Graph, excludes: &[String]) -> Result<Vec<NodeId>> {
    if excludes.is_empty() {
        return Ok(Vec::new());
    }
    let names: Vec<(NodeId, String)> =
        graph.steps().flat_map(|(id, _)| names_of(graph, id).into_iter().map(move |name| (id, name))).collect();
    let mut excluded = Vec::new();
    for exclude in excludes {
        let scope = exclude.trim_matches(['/', '.']);
        let is_inside = |name: &str| {
            name.trim_start_matches('/').strip_prefix(scope).is_some_and(|rest| rest.starts_with(['/', '.']))
        };
        let matching = |matches: &dyn Fn(&str) -> bool| -> Vec<NodeId> {
            names.iter().filter(|(_, name)| matches(name)).map(|(id, _)| *id).collect()
        };
        let mut found = matching(&|name| name == exclude);
        if graph.node_named(exclude).is_none() {
            found.extend(matching(&is_inside));
        }
        if found.is_empty() {
            let hint = did_you_mean(exclude, names.iter().map(|(_, name)| name.as_str()));
            let message = format!("there is no node, weight or module \"{exclude}\" to exclude{hint}");
            return Err(Error::invalid_argument(message).at(graph.model.label()));
        }
        excluded.extend(found);
    }
    Ok(excluded)
}

fn names_of(graph: &Graph, id: NodeId) -> Vec<String> {
    let node = &graph.nodes[id];
    let weights = graph.layer_of(id).and(node.input(1)).map(|weights| graph.source_of(weights));
    let values = [node.output()].into_iter().chain(weights).map(|value| graph.values[value].name.clone());
    [node.name.clone()].into_iter().chain(values).chain(module_path(graph, id)).collect()
}

/// The PyTorch module that a node was exported from, such as `layer1.0.conv1`, where its names tell.
pub fn module_path(graph: &Graph, id: NodeId) -> Option<String> {
    let node = &graph.nodes[id];
    let bias = || graph.layer_of(id)?.bias.and_then(|(reader, slot)| graph.nodes[reader].input(slot));
    let by_parameter = owner(graph, node.input(1), ".weight").or_else(|| owner(graph, bias(), ".bias"));
    by_parameter.or_else(|| module_in_metadata(node)).or_else(|| module_in_name(node))
}

/// An exporter merges equal weights behind Identity nodes, which keep the names; so the nearest name counts.
fn owner(graph: &Graph, mut parameter: Option<ValueId>, suffix: &str) -> Option<String> {
    while let Some(value) = parameter.map(|id| &graph.values[id]).filter(|value| value.constant.is_some()) {
        if let Some(module) = value.name.strip_suffix(suffix) {
            return Some(module.to_owned());
        }
        parameter = value.producer.and_then(|producer| graph.nodes[producer].input(0));
    }
    None
}

/// The scopes are a Python list, such as `['', 'layer1', 'layer1.0', 'relu']`, that ends with the operation.
fn module_in_metadata(node: &Node) -> Option<String> {
    let scope = node.metadata("pkg.torch.onnx.name_scopes")?.rsplit(", ").nth(1)?;
    Some(scope.trim_matches(['[', '\'']).to_owned()).filter(|scope| !scope.is_empty())
}

fn module_in_name(node: &Node) -> Option<String> {
    // In "/layer1/layer1.0/conv1/Conv", a numbered child repeats its parent's name.
    let (scopes, _) = node.name.strip_prefix('/')?.rsplit_once('/')?;
    let mut path: Vec<&str> = Vec::new();
    for scope in scopes.split('/') {
        path.pop_if(|parent| scope.strip_prefix(*parent).is_some_and(|rest| rest.starts_with('.')));
        path.push(scope);
    }
    Some(path.join("."))
}
