//! Spells out the nodes that hide a network, so that all else sees only plain operators.
//!
//! A local function, a fused operator of onnxruntime and a Loop of fixed length are replaced for good. An If is only
//! opened: the nodes of one branch join the graph, and go back when the file is written.

pub(crate) mod branches;
pub(crate) mod functions;
mod fused;
mod loops;
mod writer;

use std::collections::HashSet;

use espalier_support::Result;

use crate::graph::build::build;
use crate::{Graph, InputShapes, Model, Op};

/// Each If and Loop takes a pass over the graph. Real models have a few dozen at most.
const MOST_PASSES: usize = 256;

/// What does not fit together once it is spelt out stays as it was, and so cannot run.
pub fn build_spelt_out(model: &Model, shapes: &InputShapes) -> Result<Graph> {
    let mut graph = build(&branches::close(model), shapes)?;
    let (mut left, mut is_fusion_left) = (HashSet::new(), false);
    for _ in 0..MOST_PASSES {
        if let Some(unfused) = (!is_fusion_left).then(|| fused::expand(&graph)).flatten() {
            match build(&unfused, shapes) {
                Ok(next) => graph = next,
                Err(_) => is_fusion_left = true,
            }
            continue;
        }
        let is_closed =
            |node: &&crate::Node| node.unsupported.is_some() && node.has_subgraphs() && !left.contains(&node.name);
        let Some(node) = graph.nodes.iter().find(is_closed) else { break };
        let attempts = if node.op == Op::If {
            branches::open(&graph, node, shapes)
        } else {
            loops::unroll(&graph, node).into_iter().collect()
        };
        match attempts.iter().find_map(|model| build(model, shapes).ok()) {
            Some(next) => graph = next,
            None => drop(left.insert(node.name.clone())),
        }
    }
    Ok(graph)
}
