//! Where a layer's error matters: after its normalisation and its residual sum, and before its activation.

use espalier_evaluate::downstream;
use espalier_model::{Graph, Layer, Node, NodeId, Op, ValueId};

/// A value that is `scale * layer's output + something that does not depend on the layer's weights`.
pub struct Junction {
    pub value: ValueId,
    pub axis: usize,
    /// Per output channel.
    pub scale: Vec<f32>,
    /// The range that the activation lets through; beyond it, all values are alike.
    pub bounds: (f32, f32),
    /// A BatchNormalization on the way, before any sum.
    pub normalization: Option<NodeId>,
}

impl Junction {
    pub fn of(graph: &Graph, layer: &Layer) -> Self {
        let mut junction = Self {
            value: layer.output,
            axis: layer.output_axis,
            scale: vec![1.0; layer.outputs],
            bounds: (f32::NEG_INFINITY, f32::INFINITY),
            normalization: None,
        };
        // A summand that is yet to be refitted is no fixed point; the last layer before a sum answers for all of it.
        let unsettled =
            downstream(graph, graph.layers().iter().map(|other| other.node).filter(|&node| node >= layer.node));
        let mut summed = false;
        while let Some((id, slot)) = only_use(graph, junction.value) {
            let node = &graph.nodes[id];
            let other = node.input(usize::from(slot == 0));
            let other_is_constant = other.is_some_and(|other| graph.constant(other).is_some());
            let keeps_shape = graph.values[node.output()].shape == graph.values[junction.value].shape;
            let passes = match (node.op, slot) {
                (Op::Identity | Op::Dropout, 0) => true,
                (Op::Cast, 0) => graph.values[node.output()].dtype.is_float(),
                (Op::Transpose, 0) => junction.transpose(node),
                (Op::BatchNormalization, 0) if junction.axis == 1 => {
                    junction.normalization = junction.normalization.or((!summed).then_some(id));
                    junction.rescale(normalization_scale(graph, node))
                }
                (Op::Mul, _) | (Op::Div, 0) if keeps_shape => {
                    let factors = other.and_then(|other| junction.per_channel(graph, other));
                    let inverted = |factors: Vec<f32>| factors.iter().map(|factor| factor.recip()).collect();
                    junction.rescale(if node.op == Op::Div { factors.map(inverted) } else { factors })
                }
                (Op::Add, _) | (Op::Sub, 0) if keeps_shape => {
                    summed |= !other_is_constant;
                    other.is_some_and(|other| graph.values[other].producer.is_none_or(|producer| !unsettled[producer]))
                }
                (Op::Relu, 0) => {
                    junction.bounds.0 = 0.0;
                    false
                }
                (Op::QuantizeLinear, 0) => {
                    // A quantiser folds a ReLU into the range that it rounds to.
                    let rounding = only_use(graph, node.output()).and_then(|(next, _)| graph.rounding(next));
                    junction.bounds =
                        rounding.map_or(junction.bounds, |to| (to.steps.0 * to.scale, to.steps.1 * to.scale));
                    false
                }
                (Op::Clip, 0) => {
                    junction.bounds = graph.clip_bounds(id).unwrap_or(junction.bounds);
                    false
                }
                _ => false,
            };
            if !passes {
                break;
            }
            junction.value = node.output();
        }
        junction
    }

    /// Follows the channel axis, if the other axes keep their order.
    fn transpose(&mut self, node: &Node) -> bool {
        let Some(order) = node.ints("perm") else { return false };
        let channel = self.axis as i64;
        let moved = order.iter().position(|&axis| axis == channel).filter(|&axis| axis > 0);
        let moved = moved.filter(|_| order.iter().filter(|&&axis| axis != channel).is_sorted());
        self.axis = moved.unwrap_or(self.axis);
        moved.is_some()
    }

    fn rescale(&mut self, factors: Option<Vec<f32>>) -> bool {
        let Some(factors) = factors.filter(|factors| factors.iter().all(|factor| factor.is_finite())) else {
            return false;
        };
        self.scale.iter_mut().zip(factors.iter().cycle()).for_each(|(scale, factor)| *scale *= factor);
        true
    }

    /// A constant that holds one number, or one per channel.
    fn per_channel(&self, graph: &Graph, value: ValueId) -> Option<Vec<f32>> {
        let constant = graph.constant(value)?;
        let axes_after = graph.shape(self.value).len() - 1 - self.axis;
        let along_channels = constant.shape().iter().rev().nth(axes_after) == Some(&constant.len());
        (constant.len() == 1 || along_channels).then(|| constant.f32s().into_owned())
    }
}

/// Whether a layer's weights can be changed for it alone, and its values be read as rows.
pub fn is_adjustable(graph: &Graph, layer: &Layer) -> bool {
    let node = &graph.nodes[layer.node];
    let mut weights = node.inputs.iter().take(2).flatten().filter(|&&input| graph.constant(input).is_some());
    let shared = weights.any(|&weight| graph.values[weight].uses.len() > 1);
    !shared && layer.input_axis > 0 && layer.output_axis > 0 && graph.constant(layer.input).is_none()
}

fn normalization_scale(graph: &Graph, node: &Node) -> Option<Vec<f32>> {
    let (gain, variance) = (graph.constant(node.input(1)?)?.f32s(), graph.constant(node.input(4)?)?.f32s());
    Some(
        gain.iter()
            .zip(variance.iter())
            .map(|(gain, variance)| gain / (variance + node.attributes.epsilon).sqrt())
            .collect(),
    )
}

fn only_use(graph: &Graph, value: ValueId) -> Option<(NodeId, usize)> {
    let mut uses = graph.values[value].uses.iter().filter(|(node, _)| !graph.nodes[*node].folded);
    uses.next().filter(|_| uses.next().is_none() && !graph.outputs.contains(&value)).copied()
}
