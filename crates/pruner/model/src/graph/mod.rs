pub(crate) mod build;
mod pins;
mod run;

use std::collections::HashMap;

use espalier_support::{Error, Result};

pub use pins::Pins;

use crate::flow::Flow;
use crate::ops::{self, Call, Operand, Window};
use crate::{DType, Editor, InputShapes, Layer, Model, Node, NodeId, Op, Tensor, ValueId};

/// One run of a model: every shape is static, and whatever does not depend on the inputs' data is folded.
///
/// Samples are batched by stacking runs, which is right whatever batch the export fixed.
#[derive(Clone)]
pub struct Graph {
    pub model: Model,
    pub values: Vec<Value>,
    /// In the file's order, which is topological.
    pub nodes: Vec<Node>,
    /// Without the weights that old exports list as inputs.
    pub inputs: Vec<ValueId>,
    pub outputs: Vec<ValueId>,
    pub(crate) layers: Vec<Layer>,
    pins: Pins,
    value_ids: HashMap<String, ValueId>,
    node_ids: HashMap<String, NodeId>,
}

#[derive(Clone, Debug)]
pub struct Value {
    pub name: String,
    pub dtype: DType,
    /// `None` where even a guess failed.
    pub shape: Option<Vec<usize>>,
    pub certainty: Certainty,
    pub constant: Option<Tensor>,
    /// A constant that was computed from shapes, so it would differ for another input size.
    pub from_shapes: bool,
    pub producer: Option<NodeId>,
    /// Each node and input slot that reads it.
    pub uses: Vec<(NodeId, usize)>,
    /// Read from outside the nodes' inputs: an output of the model, or captured by a subgraph.
    pub escapes: bool,
}

/// Where an operator is unknown or sized by data, and the file declares no shape, its input's shape is assumed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Exact,
    /// A convolution or Gemm since then has settled the rank and the channels.
    ChannelsOnly,
    Guessed,
}

impl Graph {
    pub fn new(model: &Model, shapes: &InputShapes) -> Result<Self> {
        let graph = crate::rewrite::build_spelt_out(model, shapes).map_err(|error| error.at(model.label()));
        model.check_files().and(graph)
    }

    /// For a model that another graph has spelt out.
    pub(crate) fn as_it_stands(model: &Model, shapes: &InputShapes) -> Result<Self> {
        let graph = build::build(model, shapes).map_err(|error| error.at(model.label()));
        model.check_files().and(graph)
    }

    /// The shapes that this view was made for.
    pub fn input_shapes(&self) -> InputShapes {
        InputShapes::named(self.inputs.iter().map(|&id| (self.values[id].name.clone(), self.shape(id).to_vec())))
            .with_pins(self.pins.clone())
    }

    /// Whether the file leaves any dimension of an input free, or the data decides one.
    pub fn has_free_dimensions(&self) -> bool {
        let mut declared = self.model.graph().input.iter();
        !self.pins.sizes.is_empty()
            || declared
                .any(|input| input.dimensions().is_none_or(|sizes| sizes.iter().any(|size| size.size().is_none())))
    }

    /// The size that the file fixes for an axis of an input.
    pub fn fixed_size(&self, input: ValueId, axis: usize) -> Option<usize> {
        let declared = self.model.graph().input.iter().find(|info| info.name() == self.values[input].name)?;
        declared.dimensions()?.get(axis)?.size()
    }

    /// The samples in one run.
    pub fn batch(&self) -> usize {
        let may_hold = |output: ValueId, samples: usize| {
            !self.is_exact(output) || self.shape(output).iter().any(|size| size.is_multiple_of(samples))
        };
        match self.inputs.first().map(|&input| self.shape(input)) {
            // The first input may be a state, which has its layers first.
            _ if self.inputs.iter().any(|&input| matches!(self.shape(input), [1, _, ..])) => 1,
            // A lone picture starts with its colours, which no output has.
            Some(&[first, _, _]) if !self.outputs.iter().any(|&output| may_hold(output, first)) => 1,
            Some([samples @ (1..), _, ..]) => *samples,
            _ => 1,
        }
    }

    /// The outputs, or the last floats that are `usable` before those that are not, such as what goes into an ArgMax.
    pub fn float_outputs(&self, usable: impl Fn(ValueId) -> bool) -> Vec<ValueId> {
        let is_plain = |value: ValueId| self.values[value].dtype.is_float() && usable(value);
        let (mut found, mut seen) = (Vec::new(), vec![false; self.values.len()]);
        let mut pending: Vec<_> = self.outputs.iter().rev().copied().collect();
        pending.sort_by_key(|&output| is_plain(output));
        while let Some(value) = pending.pop() {
            match self.values[value].producer {
                _ if std::mem::replace(&mut seen[value], true) || self.constant(value).is_some() => {}
                _ if is_plain(value) => found.push(value),
                producer => pending.extend(producer.iter().flat_map(|&node| self.nodes[node].inputs.iter().flatten())),
            }
        }
        found
    }

    /// The nodes that a run executes.
    pub fn steps(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.nodes.iter().enumerate().filter(|(_, node)| !node.folded)
    }

    /// Empty where the shape is unknown, which [`Self::is_static`] rules out.
    pub fn shape(&self, value: ValueId) -> &[usize] {
        self.values[value].shape.as_deref().unwrap_or_default()
    }

    pub fn constant(&self, value: ValueId) -> Option<&Tensor> {
        self.values[value].constant.as_ref()
    }

    /// What a node reads in a slot, where that is constant.
    pub fn constant_input(&self, node: NodeId, slot: usize) -> Option<&Tensor> {
        self.constant(self.nodes[node].input(slot)?)
    }

    pub fn value_named(&self, name: &str) -> Option<ValueId> {
        self.value_ids.get(name).copied()
    }

    pub fn node_named(&self, name: &str) -> Option<NodeId> {
        self.node_ids.get(name).copied()
    }

    /// Whether a value's shape is known, and not assumed.
    pub fn is_exact(&self, value: ValueId) -> bool {
        self.values[value].certainty == Certainty::Exact
    }

    /// Whether every shape is known for certain before the data is.
    pub fn is_static(&self) -> bool {
        (0..self.values.len()).all(|value| self.is_exact(value))
    }

    /// Fails with the names of the operators that cannot run.
    pub fn check_runnable(&self) -> Result<()> {
        let mut causes: Vec<(&str, &Node)> = Vec::new();
        for node in &self.nodes {
            if let Some(cause) = node.unsupported.as_deref().filter(|&cause| causes.iter().all(|seen| seen.0 != cause))
            {
                causes.push((cause, node));
            }
        }
        if causes.is_empty() {
            return Ok(());
        }
        let list: Vec<_> = causes.iter().map(|(cause, node)| format!("{cause} (node \"{}\")", node.name)).collect();
        let message =
            format!("cannot run {}; the model can still be inspected, and pruned without data", list.join(", "));
        Err(Error::unsupported(message).at(self.model.label()))
    }

    /// Multiply-accumulates of convolutions and matrix products, for one sample.
    pub fn macs(&self) -> u64 {
        self.steps().map(|(id, _)| self.node_macs(id)).fold(0, u64::saturating_add)
    }

    /// Whether the MACs are a guess, or those of one sample or branch where others may differ.
    pub fn is_estimate(&self) -> bool {
        !self.pins.sizes.is_empty() || self.undecided_branch().is_some() || self.is_guess()
    }

    /// Whether the MACs rest on assumed shapes, or may miss some: in weights that cannot run, a subgraph or a long Einsum.
    pub fn is_guess(&self) -> bool {
        let is_uncounted = |(id, node): (NodeId, &Node)| {
            let mut inputs = node.inputs.iter().flatten();
            match &node.unsupported {
                Some(_) => {
                    node.has_subgraphs()
                        || inputs.any(|&input| self.constant(input).is_some_and(|x| x.shape().len() > 1))
                }
                None if node.op == Op::Einsum && node.inputs.len() > 2 => true,
                None => self.node_macs(id) > 0 && !self.is_exact(node.output()),
            }
        };
        self.steps().any(is_uncounted)
    }

    /// A node's multiply-accumulates for one sample.
    pub fn node_macs(&self, node: NodeId) -> u64 {
        let node = &self.nodes[node];
        let Some(count) = node.op.definition().and_then(|operator| operator.macs) else { return 0 };
        let known = |value: Option<ValueId>| self.values[value?].shape.as_deref();
        match (known(node.input(0)), known(node.input(1)), known(Some(node.output()))) {
            (Some(first), Some(second), Some(output)) if node.unsupported.is_none() => {
                count(node, first, second, output) / self.batch() as u64
            }
            _ => 0,
        }
    }

    /// The numbers that the file stores as weights.
    pub fn params(&self) -> u64 {
        let is_stored = |value: &&Value| value.producer.is_none_or(|node| self.nodes[node].op == Op::Constant);
        let stored = self.values.iter().filter(is_stored).filter(|value| !value.uses.is_empty());
        // Wider integers are shapes and indices, and a lone number in a Constant is a setting.
        let weights = stored.filter(|value| value.dtype.is_float() || matches!(value.dtype, DType::I8 | DType::U8));
        let sizes = weights.filter_map(|value| value.constant.as_ref()).filter(|tensor| !tensor.shape().is_empty());
        sizes.map(|tensor| tensor.len() as u64).sum()
    }

    /// The geometry of a convolution or a pool.
    pub fn window(&self, node: NodeId) -> Result<Window> {
        let node = &self.nodes[node];
        self.call(node)
            .ok_or(ops::Fault::NeedsData)
            .and_then(|call| Window::of(&call))
            .map_err(|fault| node.error(fault))
    }

    /// The bounds of a Clip, where they are constant.
    pub fn clip_bounds(&self, node: NodeId) -> Option<(f32, f32)> {
        ops::clip_bounds(&self.call(&self.nodes[node])?).ok()
    }

    /// Lets a node's operator tell `flow` what it does with channels. An operator that cannot run tells nothing.
    pub fn explain_channels(&self, node: NodeId, flow: &mut dyn Flow) {
        let node = &self.nodes[node];
        if let (Some(operator), Some(call), None) = (node.op.definition(), self.call(node), &node.unsupported) {
            // A rule that gives up leaves the channels unexplained, and so frozen.
            if call.infer().and_then(|outputs| (operator.channels)(&call, &outputs, flow)).is_err() {
                flow.give_up("depends on data that is not known before the run");
            }
        }
    }

    pub fn edit(&self) -> Editor<'_> {
        Editor::new(self)
    }

    /// `None` where the shape of an input is unknown.
    pub(crate) fn call<'a>(&'a self, node: &'a Node) -> Option<Call<'a>> {
        let operand = |id: ValueId| {
            let value = &self.values[id];
            Some(Operand { dtype: value.dtype, shape: value.shape.as_deref()?, data: value.constant.as_ref() })
        };
        let inputs = node.inputs.iter().map(|input| input.map_or(Some(None), |id| operand(id).map(Some)));
        Some(Call { node, inputs: inputs.collect::<Option<_>>()? })
    }
}
