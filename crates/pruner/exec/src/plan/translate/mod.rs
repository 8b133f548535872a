//! Turns nodes into steps. A node that no fast kernel suits becomes a general step.

mod arithmetic;
mod layers;
mod movement;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use espalier_model::{Attributes, Certainty, Graph, Mode, Node, NodeId, Op, Tensor, ValueId};
use espalier_support::{Error, Result};
use espalier_tensor::{Binary, Bounds, Unary};

use super::{Constant, Kernel, Plan, Port, Purpose, Slot, Step, View, order_ending_in};
use crate::Watch;
use crate::batch::{to_words, words};

pub(super) fn translate(
    graph: &Arc<Graph>,
    inputs: &[&str],
    outputs: Option<&[&str]>,
    watches: &[Watch],
    purpose: Purpose,
) -> Result<Plan> {
    let find = |name: &str| {
        let missing = || Error::invalid_argument(format!("there is no value named {name}")).at(graph.model.label());
        graph.value_named(name).ok_or_else(missing)
    };
    let find_all = |names: &[&str], own: &[ValueId]| -> Result<Vec<ValueId>> {
        if names.is_empty() { Ok(own.to_vec()) } else { names.iter().map(|name| find(name)).collect() }
    };
    let inputs = find_all(inputs, &graph.inputs)?;
    let outputs = outputs.map_or(Ok(Vec::new()), |names| find_all(names, &graph.outputs))?;
    let watched = watches.iter().map(|watch| find(&watch.value)).collect::<Result<Vec<_>>>()?;
    let (nodes, needed) = needed_between(graph, &inputs, [&outputs[..], &watched].concat())?;

    let plan =
        Plan { graph: graph.clone(), slots: Vec::new(), steps: Vec::new(), inputs: Vec::new(), outputs: Vec::new() };
    let mut translation =
        Translation { graph, plan, purpose, views: HashMap::new(), copies: HashMap::new(), current: 0 };
    let watch = |translation: &mut Translation, value: ValueId| {
        (0..watches.len())
            .filter(|&index| watched[index] == value)
            .try_for_each(|index| translation.watch(value, index, &watches[index]))
    };
    for &value in &inputs {
        translation.add_input(value);
        watch(&mut translation, value)?;
    }
    for id in nodes {
        translation.current = id;
        let outputs = graph.nodes[id].outputs.iter().enumerate();
        let wanted: Vec<_> = outputs.filter_map(|(index, value)| Some((index, (*value)?))).collect();
        for (index, value) in wanted.into_iter().filter(|(_, value)| needed.contains(value) && !inputs.contains(value))
        {
            let rounded = rounded_input(graph, id, &inputs).and_then(|_| translation.round());
            let view =
                rounded.or_else(|| translation.fast(index, value)).unwrap_or_else(|| translation.general(index, value));
            translation.views.insert(value, view);
            watch(&mut translation, value)?;
        }
    }
    for value in outputs {
        translation.add_output(value);
    }
    Ok(translation.plan)
}

/// The nodes and values on the way from `inputs` to `pending`.
fn needed_between(
    graph: &Graph,
    inputs: &[ValueId],
    mut pending: Vec<ValueId>,
) -> Result<(BTreeSet<NodeId>, HashSet<ValueId>)> {
    let (mut nodes, mut values) = (BTreeSet::new(), HashSet::new());
    pending.extend(inputs);
    while let Some(id) = pending.pop() {
        let value = &graph.values[id];
        if value.constant.is_some() || !values.insert(id) {
            continue;
        }
        let unsupported = value.producer.is_some_and(|node| graph.nodes[node].unsupported.is_some());
        if value.certainty != Certainty::Exact || (unsupported && !inputs.contains(&id)) {
            graph.check_runnable()?;
            let message = format!("the shape of {} depends on the data, so its samples cannot be stacked", value.name);
            return Err(Error::unsupported(message).at(graph.model.label()));
        }
        match value.producer {
            _ if inputs.contains(&id) => {}
            Some(node) => {
                nodes.insert(node);
                match rounded_input(graph, node, inputs) {
                    Some(input) => pending.push(input),
                    None => pending.extend(graph.nodes[node].inputs.iter().flatten()),
                }
            }
            None => {
                return Err(Error::invalid_argument(format!("{} is needed, but is not among the inputs", value.name)));
            }
        }
    }
    Ok((nodes, values))
}

/// The floats that a DequantizeLinear rounds, where the integers between are not worth making.
fn rounded_input(graph: &Graph, node: NodeId, inputs: &[ValueId]) -> Option<ValueId> {
    let is_given = graph.nodes[node].input(0).is_some_and(|integers| inputs.contains(&integers));
    graph.rounding(node).map(|rounding| rounding.input).filter(|_| !is_given)
}

struct Translation<'a> {
    graph: &'a Graph,
    plan: Plan,
    purpose: Purpose,
    views: HashMap<ValueId, View>,
    /// The slot that holds a view's elements at other strides.
    copies: HashMap<(View, Vec<usize>), usize>,
    current: NodeId,
}

impl<'a> Translation<'a> {
    fn node(&self) -> &'a Node {
        &self.graph.nodes[self.current]
    }

    fn is_float(&self, value: ValueId) -> bool {
        self.graph.values[value].dtype.is_float()
    }

    /// Gives nothing where only the general step will do.
    fn fast(&mut self, index: usize, value: ValueId) -> Option<View> {
        let (node, graph) = (self.node(), self.graph);
        let shape = graph.shape(value);
        let suits = |&input: &ValueId| {
            graph.constant(input).is_some() || (self.is_float(input) && !graph.shape(input).contains(&0))
        };
        if !self.is_float(value) || shape.contains(&0) || !node.inputs.iter().flatten().all(suits) {
            return None;
        }
        let steps = self.plan.steps.len();
        let view = self.kernels(index, shape).filter(|view| view.shape == shape);
        if view.is_none() && self.plan.steps.len() > steps {
            self.plan.steps.truncate(steps);
            self.copies.clear();
        }
        view
    }

    #[rustfmt::skip] // It would give each name a line.
    fn kernels(&mut self, index: usize, shape: &[usize]) -> Option<View> {
        use Op::*;
        let Attributes { alpha, beta, axis, mode, .. } = self.node().attributes;
        match self.node().op {
            Split => self.split(index, shape),
            _ if index > 0 => None,
            Conv => self.conv(shape, false),
            ConvTranspose => self.conv(shape, true),
            Gemm => self.gemm(shape),
            MatMul => self.input(0).zip(self.input(1)).and_then(|(a, b)| self.product(&a, &b, None, shape)),
            MaxPool | AveragePool => self.pool(shape),
            BatchNormalization => self.batch_norm(),
            LayerNormalization => self.normalize(resolve_axis(axis, shape.len())?, None),
            InstanceNormalization if shape.len() > 2 => {
                self.normalize(2, Some([&shape[1..2], &vec![1; shape.len() - 2]].concat()))
            }
            Softmax => self.softmax(shape),
            Relu => self.unary(Unary::Clamp(Bounds::RELU)),
            Clip => {
                self.unary(self.graph.clip_bounds(self.current).map(|(min, max)| Unary::Clamp(Bounds { min, max }))?)
            }
            LeakyRelu => self.unary(Unary::LeakyRelu { slope: alpha }),
            HardSigmoid => self.unary(Unary::HardSigmoid { slope: alpha, offset: beta }),
            HardSwish => self.unary(Unary::HardSwish),
            Elu => self.unary(Unary::Elu { scale: alpha }),
            Sigmoid => self.unary(Unary::Sigmoid),
            Swish if alpha == 1.0 => self.unary(Unary::Silu),
            Tanh => self.unary(Unary::Tanh),
            Erf => self.unary(Unary::Erf),
            Gelu => self.unary(if mode == Mode::Tanh { Unary::GeluTanh } else { Unary::Gelu }),
            Exp => self.unary(Unary::Exp),
            Sqrt => self.unary(Unary::Sqrt),
            Reciprocal => self.unary(Unary::Reciprocal),
            Abs => self.unary(Unary::Abs),
            Add | Sum => self.combine(Binary::Add, shape),
            Sub => self.combine(Binary::Sub, shape),
            Mul => self.combine(Binary::Mul, shape),
            Div => self.combine(Binary::Div, shape),
            Max => self.combine(Binary::Max, shape),
            Min => self.combine(Binary::Min, shape),
            PRelu => self.combine(Binary::PRelu, shape),
            Neg => self.input(0).map(|input| self.scaled(input, -1.0)),
            Pow => self.power(shape),
            GlobalAveragePool | GlobalMaxPool | ReduceMean | ReduceSum | ReduceMax => self.reduce(shape),
            Identity | Dropout | Cast | CastLike | Reshape | Flatten | Squeeze | Unsqueeze => {
                self.input(0).map(|input| self.reshape(&input, shape))
            }
            Transpose => self.transpose(),
            Expand => self.input(0).map(|input| input.broadcast(shape)),
            Slice => self.slice(shape),
            Gather => self.gather(shape),
            Concat => self.concat(shape),
            Pad => self.pad(shape),
            DepthToSpace => self.depth_to_space(shape),
            Resize | Upsample => self.repeat_pixels(shape),
            InstanceNormalization | Swish | Attention | Mod | Mean | And | Or | Xor | Equal | Less
            | LessOrEqual | Greater | GreaterOrEqual | Where | If | NonMaxSuppression | GridSample
            | Einsum | GatherElements | GatherND | ScatterND | Trilu | NonZero | Constant
            | ConstantOfShape | Range | Shape | Size | GroupNormalization | RMSNormalization | LRN
            | LpNormalization | Hardmax | LogSoftmax | QuantizeLinear | DequantizeLinear | LSTM | GRU
            | RNN | ReduceProd | ReduceMin | ReduceL1 | ReduceL2 | ReduceSumSquare | ReduceLogSumExp
            | ArgMax | ArgMin | CumSum | TopK | Tile | SpaceToDepth | Sign | Floor | Ceil | Round | Sin
            | Cos | Tan | Atan | Sinh | Cosh | Asinh | Asin | Acos | Acosh | Atanh | Log | Softplus
            | Softsign | Mish | ThresholdedRelu | Celu | Selu | Not | IsNaN | IsInf | ScatterElements |
            OneHot | Compress | ReduceLogSum | RandomNormal | RandomNormalLike | RandomUniform | RandomUniformLike | Unknown => None,
        }
    }

    fn general(&mut self, index: usize, value: ValueId) -> View {
        let graph = self.graph;
        let mut inputs = Vec::new();
        for &input in self.node().inputs.iter().flatten().filter(|&&input| graph.constant(input).is_none()) {
            let view = self.views[&input].clone();
            inputs.push(if self.is_float(input) { self.row_major(&view) } else { view });
        }
        let shape = graph.shape(value);
        let slot = self.new_slot(shape.iter().product::<usize>() * words(!self.is_float(value)));
        self.push(Kernel::General { output: index }, inputs, View::row_major(slot, shape))
    }

    fn add_input(&mut self, value: ValueId) {
        let shape = self.graph.shape(value);
        let order =
            if self.comes_channels_last(value) { order_ending_in(shape.len(), 1) } else { (0..shape.len()).collect() };
        let slot = self.new_slot(shape.iter().product::<usize>() * words(!self.is_float(value)));
        self.views.insert(value, View::dense(slot, shape, &order));
        let port = self.port(value, slot, order);
        self.plan.inputs.push(port);
    }

    /// Guesses how another plan would leave this value. A wrong guess costs a transposition.
    fn comes_channels_last(&self, mut value: ValueId) -> bool {
        let graph = self.graph;
        while let Some(node) =
            graph.values[value].producer.filter(|_| self.is_float(value)).map(|node| &graph.nodes[node])
        {
            let alike = |&&input: &&ValueId| {
                graph.constant(input).is_none()
                    && graph.values[input].shape.as_ref().map(Vec::len) == Some(graph.shape(value).len())
            };
            match (node.op, node.inputs.iter().flatten().find(alike)) {
                (Op::Conv | Op::ConvTranspose | Op::MaxPool | Op::AveragePool | Op::BatchNormalization, _) => {
                    return true;
                }
                (Op::Transpose, _) | (_, None) => return false,
                (_, Some(&input)) => value = input,
            }
        }
        false
    }

    fn add_output(&mut self, value: ValueId) {
        let shape = self.graph.shape(value);
        let mut view = match self.graph.constant(value) {
            Some(tensor) if self.is_float(value) => self.constant(tensor.clone(), None),
            Some(tensor) => {
                let words = self.constant(Tensor::from_f32(&[2 * tensor.len()], to_words(&tensor.i64s())), None);
                View::row_major(self.row_major(&words).slot, shape)
            }
            None => self.views[&value].clone(),
        };
        let mut order: Vec<_> = (0..shape.len()).collect();
        if self.is_float(value) {
            order = view.order();
            order.sort_by_key(|&axis| axis != 0);
            view = self.in_order(&view, &order);
        }
        let port = self.port(value, view.slot, order);
        self.plan.outputs.push(port);
    }

    fn port(&self, value: ValueId, slot: usize, order: Vec<usize>) -> Port {
        let (shape, order) =
            if order.is_empty() { (vec![1], vec![0]) } else { (self.graph.shape(value).to_vec(), order) };
        Port { name: self.graph.values[value].name.clone(), slot, shape, order, integer: !self.is_float(value) }
    }

    fn watch(&mut self, value: ValueId, index: usize, watch: &Watch) -> Result<()> {
        let view = self.views[&value].clone();
        let suits = |&channels: &usize| {
            let fits = |target: &crate::Moments| target.mean.len() == channels && target.variance.len() == channels;
            self.is_float(value) && view.elements() > 0 && watch.target.as_ref().is_none_or(fits)
        };
        let Some(channels) = view.shape.get(watch.axis).copied().filter(suits) else {
            return Err(Error::invalid_argument(format!("the watch on {} does not suit its shape", watch.value)));
        };
        let view = self.with_innermost(&view, watch.axis);
        let output = self.emit_like(Kernel::Watch { index, channels }, vec![view]);
        self.views.insert(value, output);
        Ok(())
    }

    fn new_slot(&mut self, len: usize) -> usize {
        self.plan.slots.push(Slot { len, constant: None });
        self.plan.slots.len() - 1
    }

    fn constant(&mut self, tensor: Tensor, origin: Option<(NodeId, usize)>) -> View {
        let view = View::row_major(self.new_slot(tensor.len()), tensor.shape());
        self.plan.slots[view.slot].constant = Some(Constant { tensor, origin });
        view
    }

    fn scalar(&mut self, value: f32) -> View {
        self.constant(Tensor::from_f32(&[], vec![value]), None)
    }

    /// An input of the current node, constant or not.
    fn input(&mut self, index: usize) -> Option<View> {
        let value = self.node().input(index)?;
        match self.graph.constant(value) {
            Some(tensor) => Some(self.constant(tensor.clone(), Some((self.current, index)))),
            None => self.views.get(&value).cloned(),
        }
    }

    fn constant_input(&self, index: usize) -> Option<&'a Tensor> {
        self.graph.constant(self.node().input(index)?)
    }

    fn is_constant(&self, view: &View) -> bool {
        self.plan.slots[view.slot].constant.is_some()
    }

    /// A list that older opsets hold in an attribute and newer ones in an input. Empty where there is neither.
    fn integers(&self, attribute: &str, input: usize) -> Option<Vec<i64>> {
        match (self.node().ints(attribute), self.node().input(input)) {
            (Some(values), _) => Some(values.to_vec()),
            (None, Some(_)) => Some(self.constant_input(input)?.i64s().into_owned()),
            (None, None) => Some(Vec::new()),
        }
    }

    fn push(&mut self, kernel: Kernel, inputs: Vec<View>, output: View) -> View {
        let step =
            Step { node: self.current, kernel, inputs, output: output.clone(), addend: None, bounds: Bounds::NONE };
        self.plan.steps.push(step);
        output
    }

    fn new_view(&mut self, shape: &[usize], order: &[usize]) -> View {
        View::dense(self.new_slot(shape.iter().product()), shape, order)
    }

    fn emit(&mut self, kernel: Kernel, inputs: Vec<View>, shape: &[usize], order: &[usize]) -> View {
        let output = self.new_view(shape, order);
        self.push(kernel, inputs, output)
    }

    /// Emits a step whose output has the layout of its first input, which is a whole slot.
    fn emit_like(&mut self, kernel: Kernel, inputs: Vec<View>) -> View {
        let output = View { slot: self.new_slot(inputs[0].elements()), ..inputs[0].clone() };
        self.push(kernel, inputs, output)
    }

    /// The view as a whole slot with its axes in `order`. It is copied only if it is not that already.
    fn in_order(&mut self, view: &View, order: &[usize]) -> View {
        let mut wanted = View::dense(view.slot, &view.shape, order);
        if view.has_layout_of(&wanted) && self.plan.slots[view.slot].len == view.elements() && !self.is_constant(view) {
            return wanted;
        }
        let key = (view.clone(), wanted.strides.clone());
        if let Some(&slot) = self.copies.get(&key) {
            return View { slot, ..wanted };
        }
        wanted.slot = self.new_slot(view.elements());
        self.copies.insert(key, wanted.slot);
        self.push(Kernel::Place { targets: vec![wanted.clone()], fill: None }, vec![view.clone()], wanted)
    }

    fn row_major(&mut self, view: &View) -> View {
        self.in_order(view, &(0..view.rank()).collect::<Vec<_>>())
    }

    fn with_innermost(&mut self, view: &View, innermost: usize) -> View {
        let mut order = view.order();
        order.sort_by_key(|&axis| axis == innermost);
        self.in_order(view, &order)
    }

    fn reshape(&mut self, view: &View, shape: &[usize]) -> View {
        view.reshaped(shape).unwrap_or_else(|order| {
            self.in_order(view, &order).reshaped(shape).expect("that order allows the new shape")
        })
    }
}

/// Counts a negative axis from the end.
fn resolve_axis(axis: i64, rank: usize) -> Option<usize> {
    usize::try_from(if axis < 0 { axis + rank as i64 } else { axis }).ok().filter(|&axis| axis < rank)
}
