//! The names by which people know a node.

use espalier_model::{Graph, Node, NodeId, ValueId};
use espalier_support::{Error, Result, did_you_mean};

/// The nodes to keep whole. A name may be a node's, its output's or its weight's, or else that of a module or scope,
/// which stands for all that is inside it. Names after a `!` exclude every layer but those that they stand for.
pub fn find(graph: &Graph, excludes: &[String]) -> Result<Vec<NodeId>> {
    if excludes.is_empty() {
        return Ok(Vec::new());
    }
    let names: Vec<(NodeId, String)> =
        graph.steps().flat_map(|(id, _)| names_of(graph, id).into_iter().map(move |name| (id, name))).collect();
    let (mut excluded, mut only) = (Vec::new(), Vec::new());
    for exclude in excludes {
        let (pattern, list, verb) = match exclude.strip_prefix('!') {
            Some(pattern) => (pattern, &mut only, "prune"),
            None => (exclude.as_str(), &mut excluded, "exclude"),
        };
        let scope = pattern.trim_matches(['/', '.']);
        let scopes = if graph.node_named(pattern).is_some() {
            Vec::new()
        } else {
            vec![format!("{scope}/*"), format!("{scope}.*")]
        };
        let is_named = |name: &str| {
            matches(pattern, name) || scopes.iter().any(|scope| matches(scope, name.trim_start_matches('/')))
        };
        let found: Vec<_> = names.iter().filter(|(_, name)| is_named(name)).map(|(id, _)| *id).collect();
        if found.is_empty() {
            let hint = did_you_mean(pattern, names.iter().map(|(_, name)| name.as_str()));
            let message = format!("there is no node, weight or module \"{pattern}\" to {verb}{hint}");
            return Err(Error::invalid_argument(message).at(graph.model.label()));
        }
        list.extend(found);
    }
    let makes_channels =
        |id: NodeId| graph.layer_of(id).map_or(graph.nodes[id].op.is_recurrent(), |layer| !layer.is_depthwise());
    excluded.extend(
        graph.steps().map(|(id, _)| id).filter(|&id| !only.is_empty() && makes_channels(id) && !only.contains(&id)),
    );
    Ok(excluded)
}

/// `*` stands for any characters, and `?` for one.
fn matches(pattern: &str, name: &str) -> bool {
    let name: Vec<_> = name.chars().collect();
    // For each length: whether the pattern so far matches that much of the name.
    let mut reached: Vec<_> = (0..=name.len()).map(|length| length == 0).collect();
    for mark in pattern.chars() {
        let Some(shortest) = reached.iter().position(|&is_reached| is_reached) else { return false };
        let follows = |length: usize| length > 0 && reached[length - 1] && (mark == '?' || mark == name[length - 1]);
        reached =
            (0..=name.len()).map(|length| if mark == '*' { length >= shortest } else { follows(length) }).collect();
    }
    reached[name.len()]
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
