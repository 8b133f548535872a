//! What the graph says about an output: along which axis its features lie, and what made each stretch of them.

use espalier_model::{Elements, Graph, Node, Op, ValueId};

/// Heads are shallow. The limit also bounds the work in a graph that joins the same value again and again.
const MOST_VISITS: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A layer, with nothing after it but scaling and sums.
    Layer,
    Sigmoid,
    Softmax,
    LogSoftmax,
    /// A layer normalisation, or a division by the length.
    Normalization,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub axis: usize,
    /// The length and the origin of each stretch along the axis.
    pub stretches: Vec<(usize, Origin)>,
}

impl Layout {
    pub fn of(graph: &Graph, output: ValueId) -> Option<Self> {
        Tracer { graph, visits: 0 }.trace(output)
    }

    fn whole(shape: &[usize], axis: usize, origin: Origin) -> Option<Self> {
        Some(Self { axis, stretches: vec![(*shape.get(axis)?, origin)] })
    }

    fn made_by(mut self, origin: impl Fn(Origin) -> Origin) -> Self {
        self.stretches.iter_mut().for_each(|stretch| stretch.1 = origin(stretch.1));
        self
    }

    fn only_origin(&self) -> Origin {
        let first = self.stretches[0].1;
        if self.stretches.iter().all(|stretch| stretch.1 == first) { first } else { Origin::Other }
    }
}

struct Tracer<'a> {
    graph: &'a Graph,
    visits: usize,
}

impl Tracer<'_> {
    fn trace(&mut self, value: ValueId) -> Option<Layout> {
        let (graph, shape) = (self.graph, self.graph.shape(value));
        self.visits += 1;
        let id = graph.values[value].producer.filter(|_| self.visits < MOST_VISITS && !shape.is_empty())?;
        let node = &graph.nodes[id];
        if let Some(layer) = graph.layer_of(id) {
            return Layout::whole(shape, layer.output_axis, Origin::Layer);
        }
        let axis = node.attributes.axis.rem_euclid(shape.len() as i64) as usize;
        let mut inputs = node.inputs.iter().flatten().copied().filter(|&input| graph.constant(input).is_none());
        let alike = inputs.clone().find(|&input| graph.shape(input) == shape);
        let made_by = |input: Option<ValueId>| Some(graph.nodes[graph.values[input?].producer?].op);
        match node.op {
            Op::Softmax => Layout::whole(shape, axis, Origin::Softmax),
            Op::LogSoftmax => Layout::whole(shape, axis, Origin::LogSoftmax),
            Op::LayerNormalization | Op::RMSNormalization | Op::LpNormalization => {
                Layout::whole(shape, axis, Origin::Normalization)
            }
            // JAX and TensorFlow spell a Softmax out.
            Op::Div if made_by(node.input(0)) == Some(Op::Exp) => {
                Some(self.trace(node.input(0)?)?.made_by(|_| Origin::Softmax))
            }
            Op::Div if matches!(made_by(node.input(1)), Some(Op::ReduceL2 | Op::Sqrt | Op::Clip | Op::Expand)) => {
                Layout::whole(shape, shape.len() - 1, Origin::Normalization)
            }
            Op::Concat => self.join(node, axis, shape),
            // A language model's head often multiplies by its embeddings, turned round.
            Op::MatMul | Op::Gemm if inputs.clone().count() == 1 => {
                Layout::whole(shape, shape.len() - 1, Origin::Layer)
            }
            Op::Sigmoid => Some(self.trace(alike?)?.made_by(|_| Origin::Sigmoid)),
            Op::Identity | Op::Cast | Op::Dropout | Op::QuantizeLinear | Op::DequantizeLinear => self.trace(alike?),
            Op::Add | Op::Sub | Op::Mul | Op::Div | Op::BatchNormalization => {
                let linear = |origin| matches!(origin, Origin::Layer | Origin::Normalization);
                Some(self.trace(alike?)?.made_by(|origin| if linear(origin) { origin } else { Origin::Other }))
            }
            _ if node.elements() == Elements::Pointwise => Some(self.trace(alike?)?.made_by(|_| Origin::Other)),
            Op::Transpose => {
                let layout = self.trace(inputs.next()?)?;
                let place = |order: &[i64]| order.iter().position(|&from| from as usize == layout.axis);
                Some(Layout { axis: node.ints("perm").map_or(Some(shape.len() - 1 - layout.axis), place)?, ..layout })
            }
            Op::Reshape | Op::Flatten | Op::Squeeze | Op::Unsqueeze => {
                let input = inputs.next()?;
                reshaped(self.trace(input)?, graph.shape(input), shape)
            }
            Op::Slice | Op::Split | Op::Resize | Op::Upsample => {
                let input = inputs.next()?;
                let layout = self.trace(input)?;
                let is_whole = graph.shape(input)[layout.axis] == shape[layout.axis];
                if is_whole { Some(layout) } else { Layout::whole(shape, layout.axis, layout.only_origin()) }
            }
            _ => None,
        }
    }

    fn join(&mut self, node: &Node, axis: usize, shape: &[usize]) -> Option<Layout> {
        let inputs = node.inputs.iter().flatten().filter(|&&input| self.graph.shape(input)[axis] > 0);
        let parts: Vec<_> = inputs.map(|&input| (self.graph.shape(input)[axis], self.trace(input))).collect();
        let first = parts.first()?.1.clone().filter(|first| first.axis != axis);
        // Levels of a detector, with the same features at other places.
        if first.is_some() && parts.iter().all(|part| part.1 == first) {
            return first;
        }
        let stretches = |(len, layout): (usize, Option<Layout>)| match layout {
            Some(layout) if layout.axis == axis => layout.stretches,
            other => vec![(len, other.map_or(Origin::Other, |layout| layout.only_origin()))],
        };
        (shape[axis] > 0).then(|| Layout { axis, stretches: parts.into_iter().flat_map(stretches).collect() })
    }
}

/// Where the features split into several axes, as anchors and their fields do, the innermost holds them.
fn reshaped(layout: Layout, from: &[usize], to: &[usize]) -> Option<Layout> {
    let inner = |shape: &[usize], axis: usize| shape[axis + 1..].iter().product::<usize>();
    let mut candidates = (0..to.len()).rev().filter(|&axis| inner(to, axis) == inner(from, layout.axis));
    match candidates.clone().find(|&axis| to[axis] == from[layout.axis]) {
        Some(axis) => Some(Layout { axis, ..layout }),
        None => Layout::whole(to, candidates.find(|&axis| to[axis] > 1)?, layout.only_origin()),
    }
}
