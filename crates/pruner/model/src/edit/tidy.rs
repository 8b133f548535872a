//! Keeps the rest of a file true after an edit.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::Graph;
use crate::proto::{Dimension, GraphProto, ModelProto, ValueInfoProto};

/// Removes the constants that lost their last reader. What the original left unused stays.
pub fn remove_orphans(file: &mut GraphProto, original: &Graph) {
    let mut needed: HashSet<&str> = HashSet::new();
    let mut orphans: HashSet<String> = HashSet::new();
    let is_orphan = |name: &str, needed: &HashSet<&str>| {
        let value = original.value_named(name).map(|id| &original.values[id]);
        value.is_some_and(|value| value.constant.is_some() && !value.uses.is_empty() && !value.escapes)
            && !needed.contains(name)
    };
    for node in file.node.iter().rev() {
        if node.output.iter().all(|output| is_orphan(output, &needed)) {
            orphans.extend(node.output.iter().cloned());
        } else {
            needed.extend(node.input.iter().map(String::as_str));
        }
    }
    orphans.extend(
        file.initializer.iter().map(|tensor| tensor.name()).filter(|name| is_orphan(name, &needed)).map(String::from),
    );
    file.node.retain(|node| !orphans.contains(&node.output[0]));
    file.initializer.retain(|tensor| !orphans.contains(tensor.name()));
    file.input.retain(|info| !orphans.contains(info.name()));
    file.value_info.retain(|info| !orphans.contains(info.name()));
}

/// IR version 3 wants every initializer among the inputs.
pub fn declare_weights(file: &mut GraphProto, original: &Graph) {
    if original.model.ir_version() > 3 {
        return;
    }
    for tensor in file.initializer.iter().filter(|tensor| original.value_named(tensor.name()).is_none()) {
        let shape: Vec<_> = tensor.dims.iter().map(|&size| size as usize).collect();
        file.input.push(ValueInfoProto::new(tensor.name(), tensor.data_type(), Some(&shape)));
    }
}

/// Brings the declared shapes of weights and inner values up to date. Free dimensions stay free.
pub fn redeclare_shapes(mut edited: Graph, original: &Graph) -> Graph {
    let changed: HashMap<&str, (&[usize], &[usize])> = (edited.values.iter())
        .filter_map(|value| {
            Some((value.name.as_str(), (original.shape(original.value_named(&value.name)?), value.shape.as_deref()?)))
        })
        .filter(|(_, (before, after))| before != after)
        .collect();
    let file = edited.model.graph();
    if !file.input.iter().chain(&file.value_info).any(|info| changed.contains_key(info.name())) {
        return edited;
    }
    let mut proto = ModelProto::clone(&edited.model.proto);
    let file = proto.graph.get_or_insert_default();
    for info in file.input.iter_mut().chain(&mut file.value_info) {
        let Some(&(before, after)) = changed.get(info.name()) else { continue };
        let Some(declared) = info.dimensions_mut() else { continue };
        if declared.len() != after.len() || before.len() != after.len() {
            *declared = after.iter().copied().map(Dimension::fixed).collect();
            continue;
        }
        for (axis, dimension) in declared.iter_mut().enumerate().filter(|&(axis, _)| before[axis] != after[axis]) {
            // A name that stood for the old size may be shared with dimensions that kept it.
            dimension.dim_param = None;
            dimension.dim_value = dimension.size().map(|_| after[axis] as i64);
        }
    }
    edited.model.proto = Arc::new(proto);
    edited.nodes.iter_mut().for_each(|node| node.file = edited.model.proto.clone());
    edited
}
