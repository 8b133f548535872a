//! One pass over the graph, in which each operator's rule speaks.

use std::collections::HashMap;

use espalier_model::flow::{Channel, FIXED, Flow, Holder, Lane, Size, Sparse};
use espalier_model::{Certainty, Elements, Graph, Layer, Node, NodeId, ValueId};

use super::{Balance, ChoiceKey, Follow, LayerLanes, Resize, Trace};
use crate::identities::Identities;
use crate::widths::Widths;

pub struct Choice {
    pub key: ChoiceKey,
    pub options: usize,
    pub lane: Lane,
}

/// A weight's source, and how a layer reads it.
type WeightUse = (ValueId, usize, usize, usize, bool);

pub struct Tracer<'a> {
    graph: &'a Graph,
    trace: Trace,
    picks: &'a HashMap<ChoiceKey, usize>,
    choices: Vec<Choice>,
    first_users: HashMap<WeightUse, usize>,
    /// The node whose rule is speaking.
    id: NodeId,
    /// The slots and axes that its rule answers for.
    taken: Vec<(usize, usize)>,
    otherwise: &'static str,
}

impl<'a> Tracer<'a> {
    pub fn run(
        graph: &'a Graph,
        widths: &Widths,
        excluded: &[NodeId],
        picks: &'a HashMap<ChoiceKey, usize>,
    ) -> (Trace, Vec<Choice>) {
        let trace = Trace {
            identities: Identities::new(),
            lanes: (0..graph.values.len()).map(|value| vec![None; graph.shape(value).len()]).collect(),
            layers: vec![LayerLanes::default(); graph.layers().len()],
            follows: Vec::new(),
            resizes: Vec::new(),
            balances: Vec::new(),
        };
        let (choices, first_users, taken) = Default::default();
        let mut tracer = Self { graph, trace, picks, choices, first_users, id: 0, taken, otherwise: "" };
        for (id, node) in graph.steps() {
            tracer.visit(id, node, widths);
        }
        for (id, value) in graph.values.iter().enumerate().filter(|(_, value)| value.escapes) {
            let how = if graph.outputs.contains(&id) { "is an output of the model" } else { "is read by a subgraph" };
            let reason = format!("\"{}\" {how}", value.name);
            tracer.freeze_value(id, &reason);
            tracer.freeze_widths_in(id, widths, &reason);
        }
        for node in excluded.iter().map(|&id| &graph.nodes[id]) {
            node.outputs.iter().flatten().for_each(|&id| tracer.freeze_value(id, &format!("{node} is excluded")));
        }
        (tracer.trace, tracer.choices)
    }

    fn node(&self) -> &'a Node {
        &self.graph.nodes[self.id]
    }

    fn visit(&mut self, id: NodeId, node: &Node, widths: &Widths) {
        (self.id, self.otherwise) = (id, "has no rule for these channels");
        self.taken.clear();
        let first_resize = self.trace.resizes.len();
        match self.obstacle() {
            Some(reason) => self.give_up(reason),
            None => self.graph.explain_channels(id, self),
        }
        if let Some(index) = self.graph.layer_index(id).filter(|&index| self.trace.layers[index].output.is_none()) {
            self.freeze_unexplained_layer(index);
        }
        for (slot, value) in node.inputs.iter().enumerate().filter_map(|(slot, value)| Some((slot, (*value)?))) {
            for axis in 0..self.graph.shape(value).len() {
                if let Some(lane) = self.peek(slot, axis).filter(|_| !self.taken.contains(&(slot, axis))) {
                    self.freeze(&lane, self.otherwise);
                }
            }
            if !self.trace.resizes[first_resize..].iter().any(|resize| resize.holder == Holder::Input(slot)) {
                self.freeze_widths_in(value, widths, &format!("{node} computes with the number of these channels"));
            }
        }
    }

    /// Why the node's rule cannot be trusted here.
    fn obstacle(&self) -> Option<&'static str> {
        let node = self.node();
        let certainty =
            |values: &[Option<ValueId>]| values.iter().flatten().map(|&id| self.graph.values[id].certainty).max();
        let needs_sizes = node.op == "Reshape" || node.elements() == Elements::Measured;
        match certainty(&node.outputs) {
            _ if node.unsupported.is_some() => Some("is not an operator that Espalier can run"),
            Some(Certainty::Guessed) => Some("has a shape that is not known before the run"),
            Some(Certainty::ChannelsOnly) if needs_sizes => Some("needs sizes that are not known before the run"),
            // Too large to fold, so its widths cannot be followed.
            _ if node.elements() == Elements::Measured => Some("reads the number of these channels"),
            _ => None,
        }
    }

    fn freeze_unexplained_layer(&mut self, index: usize) {
        let layer = &self.graph.layers()[index];
        if !layer.is_depthwise() {
            let lane = self.trace.identities.fresh(layer.outputs);
            self.freeze(&lane, "has a shape that is not known before the run");
            self.trace.layers[index].output = Some(lane);
        }
    }

    fn freeze(&mut self, channels: &[Channel], reason: &str) {
        let reason = format!("{} {reason}", self.node());
        self.trace.identities.freeze(channels, &reason);
    }

    fn freeze_value(&mut self, value: ValueId, reason: &str) {
        for lane in self.trace.lanes[value].iter().flatten() {
            self.trace.identities.freeze(lane, reason);
        }
    }

    /// Freezes the lanes whose lengths went into a constant.
    fn freeze_widths_in(&mut self, value: ValueId, widths: &Widths, reason: &str) {
        for (source, axis) in widths.sources(value) {
            if let Some(lane) = self.trace.lane(source, axis).cloned() {
                self.trace.identities.freeze(&lane, reason);
            }
        }
    }

    fn tie_lanes(&mut self, first: Option<Lane>, second: Option<Lane>) {
        match (first, second) {
            (Some(first), Some(second)) => first.iter().zip(second.iter()).for_each(|(&a, &b)| self.tie(a, b)),
            (Some(lane), None) | (None, Some(lane)) => {
                self.freeze(&lane, "shares weights with a layer whose channels are fixed")
            }
            (None, None) => {}
        }
    }

    /// Layers that share a weight lose the same channels, so that they go on sharing it.
    fn tie_to_first_user(&mut self, index: usize, layer: &Layer) {
        let Some(weights) = self.node().input(1).map(|weights| self.graph.source_of(weights)) else { return };
        let key = (weights, layer.inputs, layer.outputs, layer.groups, layer.inputs_first);
        let first = *self.first_users.entry(key).or_insert(index);
        if first != index {
            let (first, this) = (self.trace.layers[first].clone(), self.trace.layers[index].clone());
            self.tie_lanes(first.input, this.input);
            self.tie_lanes(first.output, this.output);
        }
    }

    /// A lower bound of a value that holds for any data: above zero, zero, or none.
    fn least(&self, value: ValueId, depth: usize) -> Option<f32> {
        if let Some(constant) = self.graph.constant(value) {
            // The sparse form may zero a constant that has channels.
            return constant
                .f32s()
                .iter()
                .copied()
                .reduce(f32::min)
                .map(|least| if constant.len() == 1 { least } else { least.min(0.0) });
        }
        let id = self.graph.values[value].producer.filter(|_| depth > 0)?;
        let node = &self.graph.nodes[id];
        let of = |slot: usize| self.least(node.input(slot)?, depth - 1);
        let is_square = || self.graph.constant_input(id, 1).is_some_and(|exponent| *exponent.f32s() == [2.0]);
        match node.op.as_str() {
            "Add" => Some(of(0)? + of(1)?),
            "Sqrt" => of(0).map(f32::sqrt),
            "Max" => of(0).into_iter().chain(of(1)).reduce(f32::max),
            "Clip" => self.graph.clip_bounds(id).map(|bounds| bounds.0),
            "ReduceMean" | "GlobalAveragePool" | "Cast" | "Identity" | "Expand" | "Reshape" | "Unsqueeze" => of(0),
            "ReduceSum" => of(0).filter(|&least| least >= 0.0),
            "Abs" | "Relu" | "Exp" | "Sigmoid" | "Softplus" | "ReduceL1" | "ReduceL2" | "ReduceSumSquare" => Some(0.0),
            "Mul" if node.input(0) == node.input(1) => Some(0.0),
            "Pow" if is_square() => Some(0.0),
            _ => None,
        }
    }
}

impl Flow for Tracer<'_> {
    fn take(&mut self, slot: usize, axis: usize) -> Option<Lane> {
        self.taken.push((slot, axis));
        self.peek(slot, axis)
    }

    fn peek(&self, slot: usize, axis: usize) -> Option<Lane> {
        self.trace.lane(self.node().input(slot)?, axis).cloned()
    }

    fn put(&mut self, output: usize, axis: usize, lane: Lane) {
        let Some(value) = self.node().outputs.get(output).copied().flatten() else { return };
        if lane.len() < 2 {
            // An axis of 1 broadcasts, so rules never see channels on one.
            return self.freeze(&lane, "has a single channel");
        }
        assert_eq!(lane.len(), self.graph.shape(value)[axis], "the channel rule of {}", self.node());
        self.trace.lanes[value][axis] = Some(lane);
    }

    fn tie(&mut self, first: Channel, second: Channel) {
        match (first, second) {
            _ if first == second => {}
            (FIXED, channel) | (channel, FIXED) if self.trace.identities.is_frozen(channel) => {}
            (FIXED, channel) | (channel, FIXED) => self.freeze(&[channel], "ties these channels to fixed ones"),
            _ => self.trace.identities.tie(first, second),
        }
    }

    fn follow(&mut self, slot: usize, axis: usize, lane: &Lane, sparse: Sparse) {
        let Some(value) = self.node().input(slot) else { return };
        if self.graph.is_editable(value) {
            self.trace.follows.push(Follow { node: self.id, slot, axis, lane: lane.clone(), sparse });
        } else {
            self.freeze(
                lane,
                &format!("ties these channels to those of \"{}\", which are fixed", self.graph.values[value].name),
            );
        }
    }

    fn resize(&mut self, holder: Holder, sizes: Vec<Size>, replaces: Option<&'static str>) {
        self.trace.resizes.push(Resize { node: self.id, holder, sizes, replaces });
    }

    fn layer(&mut self) {
        let Some(index) = self.graph.layer_index(self.id) else {
            return self.give_up("has weights or a bias that are not plain float constants");
        };
        let layer = &self.graph.layers()[index];
        self.otherwise = "slides over these channels";
        let input = self.take(0, layer.input_axis);
        let output = if layer.is_depthwise() {
            let multiplier = layer.outputs / layer.inputs;
            input
                .as_ref()
                .map(|lane| lane.iter().flat_map(|&channel| std::iter::repeat_n(channel, multiplier)).collect())
        } else {
            Some(self.trace.identities.fresh(layer.outputs))
        };
        if layer.groups > 1 && !layer.is_depthwise() {
            let balance = |lane: &Lane| Balance { node: self.id, lane: lane.clone(), groups: layer.groups };
            self.trace.balances.extend(input.iter().chain(&output).map(balance));
        }
        if let Some(lane) = &output {
            self.put(0, layer.output_axis, lane.clone());
            if let Some(bias) = self.graph.constant_input(self.id, 2).filter(|bias| bias.len() > 1) {
                self.follow(2, bias.shape().len() - 1, lane, Sparse::Zeroed);
            }
        }
        self.trace.layers[index] = LayerLanes { input, output };
        self.tie_to_first_user(index, layer);
    }

    fn choose(&mut self, options: usize, lane: &Lane) -> usize {
        if options == 1 {
            return 0;
        }
        let key = (self.id, self.choices.iter().rev().take_while(|choice| choice.key.0 == self.id).count());
        self.choices.push(Choice { key, options, lane: lane.clone() });
        self.picks.get(&key).copied().filter(|&pick| pick < options).unwrap_or(0)
    }

    fn is_positive(&self, slot: usize) -> bool {
        const DEEPEST: usize = 8;
        self.node().input(slot).and_then(|value| self.least(value, DEEPEST)).is_some_and(|least| least > 0.0)
    }

    fn otherwise(&mut self, reason: &'static str) {
        self.otherwise = reason;
    }

    fn give_up(&mut self, reason: &'static str) {
        let node = self.node();
        node.inputs.iter().flatten().for_each(|&value| self.freeze_value(value, &format!("{node} {reason}")));
    }
}
