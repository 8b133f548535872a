use espalier_model::{Graph, Op, ValueId};

/// A number that a value stays at or above for any data, in the sparse form too, looking back `depth` nodes.
pub fn lower_bound(graph: &Graph, value: ValueId, depth: usize) -> Option<f32> {
    use Op::*;
    if let Some(constant) = graph.constant(value) {
        let least = constant.f32s().iter().copied().reduce(f32::min)?;
        // The sparse form may zero a constant that has channels.
        return Some(if constant.len() == 1 { least } else { least.min(0.0) });
    }
    let id = graph.values[value].producer.filter(|_| depth > 0)?;
    let node = &graph.nodes[id];
    let of = |slot: usize| lower_bound(graph, node.input(slot)?, depth - 1);
    let not_negative = |slot: usize| of(slot).filter(|&least| least >= 0.0);
    let exponent =
        || graph.constant_input(id, 1).filter(|exponent| exponent.len() == 1).map(|exponent| exponent.f32s()[0]);
    match node.op {
        Add => Some(of(0)? + of(1)?),
        Sqrt => not_negative(0).map(f32::sqrt),
        Max => of(0).into_iter().chain(of(1)).reduce(f32::max),
        Clip => graph.clip_bounds(id).map(|(low, high)| low.min(high)),
        ReduceMean | GlobalAveragePool | Identity | Expand | Reshape | Transpose | Unsqueeze => of(0),
        Cast if graph.values[value].dtype.is_float() => of(0),
        ReduceSum => not_negative(0),
        AveragePool => not_negative(0).map(|_| 0.0),
        Abs | Relu | Exp | Sigmoid | Softplus | ReduceL1 | ReduceL2 | ReduceSumSquare => Some(0.0),
        Mul if node.input(0) == node.input(1) => Some(0.0),
        Mul => Some(not_negative(0)? * not_negative(1)?),
        Div => not_negative(0).and(not_negative(1)).map(|_| 0.0),
        Pow if exponent() == Some(2.0) => Some(0.0),
        Pow => not_negative(0).map(|_| 0.0),
        _ => None,
    }
}
