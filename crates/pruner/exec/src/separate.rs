//! Tells whether the free first axis of a model's inputs counts samples that never meet. Only then may a call be cut
//! into single runs, and those be spread over threads.

use espalier_model::{Elements, Graph, Node, NodeId, Op, ValueId};

/// `one` and `two` are the same model, for first axes of 1 and of 2. Where in doubt, the answer is no.
pub(crate) fn keeps_samples_apart(one: &Graph, two: &Graph) -> bool {
    let doubles = |value: ValueId| match (one.shape(value), two.shape(value)) {
        ([single, rest @ ..], [double, same @ ..]) => 2 * single == *double && rest == same,
        _ => false,
    };
    // A constant that was computed from the batch's size may give a shape, or be one sample's over again.
    let is_harmless = |node: &Node, slot: usize, value: ValueId| match (one.constant(value), two.constant(value)) {
        (Some(single), Some(double)) if one.values[value].from_shapes => {
            let gives_shape = matches!((node.op, slot), (Op::Reshape | Op::Expand, 1) | (Op::Resize, 3));
            gives_shape || single.to_bytes().repeat(1 + usize::from(doubles(value))) == *double.to_bytes()
        }
        (single, double) => single.is_some() == double.is_some(),
    };
    let is_sound = |(id, node): (NodeId, &Node)| {
        let mut inputs = node.inputs.iter().enumerate();
        node.outputs.iter().flatten().all(|&output| doubles(output))
            && inputs.all(|(slot, input)| input.is_none_or(|input| is_harmless(node, slot, input)))
            && leaves_first_axis_alone(one, id)
    };
    one.is_static()
        && two.is_static()
        && one.outputs.iter().all(|&output| one.constant(output).is_none())
        && one.steps().all(is_sound)
}

/// For a node whose outputs are known to grow with the batch, and only along their first axis.
fn leaves_first_axis_alone(graph: &Graph, id: NodeId) -> bool {
    use Op::*;
    let node = &graph.nodes[id];
    let Some(first) = node.input(0) else { return false };
    let varies = |slot: usize| node.input(slot).is_some_and(|input| graph.constant(input).is_none());
    let rank = graph.shape(first).len() as i64;
    let is_later = |axis: i64| axis != 0 && axis != -rank;
    let list = |attribute: &str, slot: usize| match graph.constant_input(id, slot) {
        Some(tensor) => Some(tensor.i64s().into_owned()),
        None => node.ints(attribute).map(<[i64]>::to_vec),
    };
    let is_alone = !(1..node.inputs.len()).any(varies);
    let axis = node.attributes.axis;
    match node.op {
        _ if node.elements() == Elements::Pointwise => true,
        Concat => is_later(axis),
        MatMul => rank > if varies(1) { 2 } else { 1 },
        Gather if !varies(0) => !is_later(axis),
        _ if !is_alone => false,
        Reshape | Flatten | Squeeze | Unsqueeze => true,
        _ if graph.shape(first).first() != graph.shape(node.output()).first() => false,
        Gather | Split | ArgMax | ArgMin | Softmax | LogSoftmax => is_later(axis),
        LayerNormalization | RMSNormalization | LpNormalization => is_later(axis),
        Slice => list("axes", 3).is_some_and(|axes| axes.into_iter().all(is_later)),
        Pad => node.input(3).is_none() && list("pads", 1).is_some_and(|pads| pads.first() == Some(&0)),
        Gemm => !node.attributes.transposed[0],
        BatchNormalization | InstanceNormalization | GroupNormalization | LRN => true,
        Conv | ConvTranspose | Resize | Upsample | DepthToSpace | SpaceToDepth | Transpose | Expand => true,
        op => op.is_reduction() || op.is_global_pool() || matches!(op, MaxPool | AveragePool),
    }
}
