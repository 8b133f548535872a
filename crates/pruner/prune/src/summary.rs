//! Finds the tokens that a transformer's answer is read from, such as a class token.

use std::collections::BTreeSet;

use espalier_model::{Graph, Layer, LayerKind, Node, Op, Tensor};

/// A selection of more than one token in so many is a crop, not a summary.
const TOKENS_PER_SUMMARY: usize = 4;

/// The few among the layer's `tokens` that a later node picks out of a whole sequence.
pub fn summary_tokens(graph: &Graph, layer: &Layer, tokens: usize) -> Vec<usize> {
    if layer.kind != LayerKind::Dense {
        return Vec::new();
    }
    let later = graph.steps().filter(|&(id, node)| id > layer.node && matches!(node.op, Op::Gather | Op::Slice));
    let picked: BTreeSet<_> = later.filter_map(|(_, node)| picked_by(graph, node, tokens)).flatten().collect();
    if picked.len() * TOKENS_PER_SUMMARY > tokens { Vec::new() } else { picked.into_iter().collect() }
}

/// Runs the node on a sequence in which each element is its token's number.
fn picked_by(graph: &Graph, node: &Node, tokens: usize) -> Option<BTreeSet<usize>> {
    let (shape, output) = (graph.shape(node.input(0)?), graph.shape(node.output()));
    let &[first, second, width] = shape else { return None };
    let stride = match (first, second) {
        _ if second == tokens => width,
        _ if first == tokens => second * width,
        _ => return None,
    };
    let len = first * second * width;
    if output.last() != Some(&width) || output.iter().product::<usize>() * TOKENS_PER_SUMMARY > len {
        return None;
    }
    let numbers = Tensor::from_f32(shape, (0..len).map(|at| (at / stride % tokens) as f32).collect());
    let mut inputs = vec![Some(&numbers)];
    for input in &node.inputs[1..] {
        inputs.push(input.map_or(Some(None), |input| graph.constant(input).map(Some))?);
    }
    Some(node.run(&inputs).ok()?.first()?.f32s().iter().map(|&token| token as usize).collect())
}
