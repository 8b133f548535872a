//! Turns a model's operators into steps. It reads shapes and small constants, and no weights.

mod blend;
mod layers;
mod pointwise;
mod view;

use std::rc::Rc;

use espalier_model::{Graph, Mode, Node, NodeId, Op, ValueId};
use espalier_support::{Error, Result};

use crate::network::{Crossing, Main, Network, Operand, Shape, Stage, Step, Tensor, TensorId};
use view::View;

/// A picture's few colours take one word, not a whole matrix step.
const WORD_BYTES: usize = 4;

/// Why an operator cannot be mapped.
type Attempt<T = ()> = std::result::Result<T, String>;

/// Where a value of the model is.
#[derive(Clone)]
enum Site {
    /// On the host, which has it before the array starts.
    Before,
    Array(Held),
    /// Nowhere yet: it is a rearrangement of tensors.
    View(Rc<View>),
    /// On the host, once the array is done.
    After,
}

#[derive(Clone, Copy)]
struct Held {
    tensor: TensorId,
    /// The value's axis that the tensor has as its channels.
    axis: usize,
    /// No other value stands for the tensor, so the step that makes it may still change.
    is_only_name: bool,
}

struct Importer<'a> {
    graph: &'a Graph,
    network: Network,
    /// By value. Constants have none.
    sites: Vec<Option<Site>>,
    /// By node: it is part of a step already, or no output depends on it.
    is_done: Vec<bool>,
    /// By node: an output depends on it.
    is_live: Vec<bool>,
}

pub fn import(graph: &Graph) -> Result<Network> {
    let refuse = |cause: String| Error::unsupported(cause).at(graph.model.label());
    if graph.batch() > 1 {
        let batch = graph.batch();
        return Err(refuse(format!(
            "takes {batch} samples at a time, and only one is mapped; export it with a batch of 1"
        )));
    }
    let is_live = upstream(graph, |_, node| node.outputs.iter().flatten().any(|&value| graph.values[value].escapes));
    let needs_array = upstream(graph, |id, node| is_live[id] && !may_end_on_host(node));
    let mut sites = vec![None; graph.values.len()];
    graph.inputs.iter().for_each(|&input| sites[input] = Some(Site::Before));
    let is_done = is_live.iter().map(|live| !live).collect();
    let mut importer = Importer { graph, network: Network::default(), sites, is_done, is_live };
    let blame = |node: &Node, cause: String| refuse(format!("cannot map {node}: {cause}"));
    for (id, node) in graph.steps() {
        if !importer.is_done[id] {
            importer.add(id, node, needs_array[id]).map_err(|cause| blame(node, cause))?;
        }
    }
    for &output in &graph.outputs {
        if let Some(producer) = graph.values[output].producer {
            importer.leave(output).map_err(|cause| blame(&graph.nodes[producer], cause))?;
        }
    }
    if importer.network.steps.is_empty() {
        let operators: Vec<_> = graph.steps().take(3).map(|(_, node)| node.to_string()).collect();
        return Err(refuse(format!("has no convolution, dense layer or pool to map, only {}", operators.join(", "))));
    }
    Ok(importer.network)
}

/// By node: whether it is chosen, or one that is depends on it.
fn upstream(graph: &Graph, is_chosen: impl Fn(NodeId, &Node) -> bool) -> Vec<bool> {
    let mut reached = vec![false; graph.nodes.len()];
    for (id, node) in graph.nodes.iter().enumerate().rev().filter(|(_, node)| !node.folded) {
        let mut uses = node.outputs.iter().flatten().flat_map(|&value| &graph.values[value].uses);
        reached[id] = is_chosen(id, node) || uses.any(|&(user, _)| reached[user]);
    }
    reached
}

/// What the mapper can do with an operator.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Layer,
    Pool,
    /// A pool on the array where it takes all pixels, and else left to the host.
    Reduction,
    Move,
    Pointwise,
    /// A resizing that blends pixels.
    Blend,
    /// A decision or normalisation that the host takes over after the last layer.
    Ending,
    Unmappable,
}

#[rustfmt::skip] // It would give each name a line.
fn role(node: &Node) -> Role {
    use Op::*;
    match node.op {
        Conv | ConvTranspose | Gemm | MatMul => Role::Layer,
        MaxPool | AveragePool | GlobalMaxPool | GlobalAveragePool => Role::Pool,
        ReduceMean | ReduceMax => Role::Reduction,
        Resize | Upsample if node.attributes.mode != Mode::Nearest => Role::Blend,
        Resize | Upsample | Pad | DepthToSpace | SpaceToDepth | Concat | Split | Slice | Gather | Reshape
        | Flatten | Squeeze | Unsqueeze | Transpose | Expand | Tile => Role::Move,
        BatchNormalization | Add | Sub | Sum | Mul | Div | Max | Min | Mod | Pow | PRelu | Mean | And | Or | Xor
        | Equal | Less | LessOrEqual | Greater | GreaterOrEqual | Where | Identity | Abs | Neg | Sign | Relu
        | Floor | Ceil | Round | Exp | Sqrt | Erf | Sin | Cos | Tan | Atan | Sinh | Cosh | Asinh | Asin | Acos
        | Acosh | Atanh | Tanh | Log | Reciprocal | Sigmoid | Softplus | Softsign | Mish | HardSwish | HardSigmoid
        | Swish | LeakyRelu | ThresholdedRelu | Elu | Celu | Selu | Gelu | Clip | Not | IsNaN | IsInf | Cast
        | CastLike | Dropout | QuantizeLinear | DequantizeLinear => Role::Pointwise,
        Softmax | LogSoftmax | ArgMax | ArgMin | TopK | NonMaxSuppression | LpNormalization | ReduceSum
        | ReduceProd | ReduceMin | ReduceL1 | ReduceL2 | ReduceSumSquare | ReduceLogSumExp | ReduceLogSum => Role::Ending,
        Attention | GridSample | Einsum | GatherElements | GatherND | ScatterND | Trilu | NonZero
        | Constant | ConstantOfShape | Range | Shape | Size | InstanceNormalization | GroupNormalization
        | LayerNormalization | RMSNormalization | LRN | Hardmax | LSTM | GRU | RNN | CumSum | If | ScatterElements
        | OneHot | Compress | RandomNormal | RandomNormalLike | RandomUniform | RandomUniformLike
        | Unknown => Role::Unmappable,
    }
}

fn may_end_on_host(node: &Node) -> bool {
    node.unsupported.is_none() && !matches!(role(node), Role::Layer | Role::Pool | Role::Unmappable)
}

/// What prepares an input: it maps, moves or resizes numbers.
fn may_start_on_host(node: &Node) -> bool {
    matches!(role(node), Role::Pointwise | Role::Move | Role::Blend)
}

impl Importer<'_> {
    fn add(&mut self, id: NodeId, node: &Node, needs_array: bool) -> Attempt {
        if let Some(cause) = &node.unsupported {
            return Err(format!("{cause} is not supported"));
        }
        let inputs = self.activations(node);
        let all = |is_so: fn(&Site) -> bool| inputs.iter().all(|&input| self.sites[input].as_ref().is_some_and(is_so));
        if all(|site| matches!(site, Site::Before)) && (may_start_on_host(node) || !needs_array) {
            self.give_to_host(id, node, Site::Before);
            return Ok(());
        }
        if needs_array {
            return self.map(id, node);
        }
        // Activations and sums that follow the last layer still belong to it.
        let is_at_hand = all(|site| matches!(site, Site::Array(_) | Site::Before));
        if !(is_at_hand && role(node) != Role::Move && self.map(id, node).is_ok()) {
            inputs.iter().try_for_each(|&input| self.leave(input))?;
            self.give_to_host(id, node, Site::After);
        }
        Ok(())
    }

    fn map(&mut self, id: NodeId, node: &Node) -> Attempt {
        let graph = self.graph;
        if node.inputs.iter().chain(&node.outputs).flatten().any(|&value| !graph.is_exact(value)) {
            return Err("its shape depends on data".into());
        }
        if self
            .activations(node)
            .into_iter()
            .chain([node.output()])
            .any(|value| graph.shape(value).iter().product::<usize>() == 0 || graph.shape(value).is_empty())
        {
            return Err("it has an empty or a scalar input or output".into());
        }
        let op = &node.op_name;
        match role(node) {
            Role::Layer => self.add_layer(id),
            Role::Pool => self.add_pool(id, node),
            Role::Reduction => self.add_reduction(id, node),
            Role::Move => self.add_move(id, node),
            Role::Pointwise => self.add_pointwise(id, node),
            Role::Blend => self.add_blend(id, node),
            Role::Ending => {
                Err(format!("there is no int8 kernel for {op}, and the host takes over only after the last layer"))
            }
            Role::Unmappable => Err(format!("there is no int8 kernel for {op}")),
        }
    }

    fn give_to_host(&mut self, id: NodeId, node: &Node, site: Site) {
        node.outputs.iter().flatten().for_each(|&output| self.sites[output] = Some(site.clone()));
        self.network.host_nodes.push(id);
    }

    /// The inputs that are not constant, each once.
    fn activations(&self, node: &Node) -> Vec<ValueId> {
        let mut values = Vec::new();
        for &input in node.inputs.iter().flatten() {
            if self.graph.constant(input).is_none() && !values.contains(&input) {
                values.push(input);
            }
        }
        values
    }

    /// Has the host read a value, if the array has it.
    fn leave(&mut self, value: ValueId) -> Attempt {
        if matches!(self.sites[value], Some(Site::Array(_) | Site::View(_))) {
            let axis = self.channel_axis(value);
            let exit = Crossing { value, axis, tensor: self.operand(value, axis)?.tensor };
            if self.network.exits.iter().all(|other| other.value != value) {
                self.network.exits.push(exit);
            }
        }
        Ok(())
    }

    /// For a reader that has no axis of its own in mind.
    fn channel_axis(&self, value: ValueId) -> usize {
        let sizes = self.graph.shape(value);
        match &self.sites[value] {
            Some(Site::Array(held)) => held.axis,
            Some(Site::View(view)) => view.likely_axis(sizes),
            _ => 1.min(sizes.len() - 1),
        }
    }

    /// A value as a tensor whose channels are the given axis. That takes a step where none has them so.
    fn operand(&mut self, value: ValueId, axis: usize) -> Attempt<Operand> {
        if !self.graph.values[value].dtype.is_float() {
            return Err(format!("its input \"{}\" holds integers", self.graph.values[value].name));
        }
        let tensor = match self.sites[value] {
            Some(Site::Array(held)) if held.axis == axis => held.tensor,
            Some(Site::Before) => self.enter(value, axis),
            _ => self.rearrange(value, axis)?,
        };
        let pitch = self.network.tensors[tensor].shape.pitch;
        Ok(Operand { tensor, shape: Shape { pitch, ..Shape::of(self.graph.shape(value), axis) } })
    }

    fn enter(&mut self, value: ValueId, axis: usize) -> TensorId {
        if let Some(entry) = self.network.entries.iter().find(|entry| (entry.value, entry.axis) == (value, axis)) {
            return entry.tensor;
        }
        let mut shape = Shape::of(self.graph.shape(value), axis);
        if shape.channels <= WORD_BYTES {
            shape.pitch = WORD_BYTES;
        }
        let tensor = self.network.tensors.len();
        self.network.tensors.push(Tensor { shape, step: None });
        self.network.entries.push(Crossing { value, axis, tensor });
        tensor
    }

    /// Adds a step whose result stands for no value yet.
    fn push_step(&mut self, nodes: Vec<NodeId>, main: Main, value: ValueId, shape: Shape) -> Operand {
        let Network { tensors, steps, .. } = &mut self.network;
        let output = Operand { tensor: tensors.len(), shape };
        tensors.push(Tensor { shape, step: Some(steps.len()) });
        let is_filter = matches!(main, Main::Filter(_));
        let macs = nodes.first().filter(|_| is_filter).map_or(0, |&node| self.graph.node_macs(node));
        steps.push(Step { nodes, main, result: Stage { value, clamp: None }, posts: Vec::new(), output, macs });
        output
    }

    /// Adds the step that makes a value.
    fn produce(&mut self, nodes: Vec<NodeId>, main: Main, value: ValueId, axis: usize) -> TensorId {
        let tensor = self.push_step(nodes, main, value, Shape::of(self.graph.shape(value), axis)).tensor;
        self.sites[value] = Some(Site::Array(Held { tensor, axis, is_only_name: true }));
        tensor
    }

    /// Whether nothing but these nodes reads a value.
    fn is_read_only_by(&self, value: ValueId, nodes: &[NodeId]) -> bool {
        let value = &self.graph.values[value];
        !value.escapes && value.uses.iter().all(|(user, _)| !self.is_live[*user] || nodes.contains(user))
    }
}
