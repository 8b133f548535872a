//! What once-for-all needs beyond widths: kernels that shrink.

use std::collections::BTreeMap;

use espalier_model::Graph;
use espalier_support::{Error, Result};

pub fn crop_kernels(graph: Graph, kernels: &BTreeMap<String, usize>) -> Result<Graph> {
    if kernels.is_empty() {
        return Ok(graph);
    }
    let mut edit = graph.edit();
    for (name, &size) in kernels {
        let layer = graph.node_named(name).and_then(|node| graph.layer_of(node));
        edit.crop_kernel(layer.ok_or_else(|| Error::invalid_argument(format!("there is no layer \"{name}\"")))?, size)?;
    }
    edit.finish()
}
