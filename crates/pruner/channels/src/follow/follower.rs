//! One pass over the graph, in which each operator's rule speaks.

use std::collections::HashMap;

use espalier_model::flow::{Channel, FIXED, Flow, Holder, Lane, Size, Sparse};
use espalier_model::{Certainty, Elements, Graph, Layer, Node, NodeId, Op, ValueId};

use super::bounds::lower_bound;
use super::{Balance, ChoiceKey, Follow, LayerLanes, Resize, Ties};
use crate::identities::Identities;
use crate::widths::Widths;

/// Far above any real model. They bound the memory that a small file can claim.
const MOST_FOLLOWED: usize = 1 << 28;
const MOST_SPARE: usize = 1 << 24;

pub struct Choice {
    pub key: ChoiceKey,
    pub options: usize,
    pub lane: Lane,
}

/// A weight's source, and how a layer reads it.
type WeightUse = (ValueId, usize, usize, usize, bool);

pub struct Follower<'a> {
    graph: &'a Graph,
    ties: Ties,
    picks: &'a HashMap<ChoiceKey, usize>,
    choices: Vec<Choice>,
    first_users: HashMap<WeightUse, usize>,
    /// The length of all lanes so far.
    followed: usize,
    /// The node whose rule is speaking.
    id: NodeId,
    /// The slots and axes that its rule answers for.
    taken: Vec<(usize, usize)>,
    otherwise: &'static str,
}

impl<'a> Follower<'a> {
    pub fn run(
        graph: &'a Graph,
        widths: &Widths,
        excluded: &[NodeId],
        picks: &'a HashMap<ChoiceKey, usize>,
    ) -> (Ties, Vec<Choice>) {
        let ties = Ties {
            identities: Identities::new(),
            lanes: (0..graph.values.len()).map(|value| vec![None; graph.shape(value).len()]).collect(),
            layers: vec![LayerLanes::default(); graph.layers().len()],
            recurrent: Vec::new(),
            follows: Vec::new(),
            resizes: Vec::new(),
            balances: Vec::new(),
            refused: Vec::new(),
        };
        let (choices, first_users, taken) = Default::default();
        let mut follower = Self { graph, ties, picks, choices, first_users, followed: 0, id: 0, taken, otherwise: "" };
        for (id, node) in graph.steps() {
            follower.visit(id, node, widths);
        }
        for (id, value) in graph.values.iter().enumerate().filter(|(_, value)| value.escapes) {
            let how = if graph.outputs.contains(&id) {
                "is an output of the model"
            } else {
                "is read by a subgraph, or sets a size"
            };
            let reason = format!("\"{}\" {how}", value.name);
            follower.freeze_value(id, &reason);
            follower.freeze_widths_in(id, widths, &reason);
        }
        for node in excluded.iter().map(|&id| &graph.nodes[id]) {
            node.outputs.iter().flatten().for_each(|&id| follower.freeze_value(id, &format!("{node} is excluded")));
        }
        (follower.ties, follower.choices)
    }

    fn node(&self) -> &'a Node {
        &self.graph.nodes[self.id]
    }

    fn visit(&mut self, id: NodeId, node: &Node, widths: &Widths) {
        (self.id, self.otherwise) = (id, "has no rule for these channels");
        self.taken.clear();
        let first_resize = self.ties.resizes.len();
        match self.obstacle() {
            Some(reason) => self.give_up(reason),
            None => self.graph.explain_channels(id, self),
        }
        if let Some(index) = self.graph.layer_index(id).filter(|&index| self.ties.layers[index].output.is_none()) {
            self.freeze_unexplained_layer(index);
        }
        for (slot, value) in node.inputs.iter().enumerate().filter_map(|(slot, value)| Some((slot, (*value)?))) {
            for axis in 0..self.graph.shape(value).len() {
                if let Some(lane) = self.peek(slot, axis).filter(|_| !self.taken.contains(&(slot, axis))) {
                    self.freeze(&lane, self.otherwise);
                    self.ties.refused.push(lane);
                }
            }
            if !self.ties.resizes[first_resize..].iter().any(|resize| resize.holder == Holder::Input(slot)) {
                self.freeze_widths_in(value, widths, &format!("{node} computes with the number of these channels"));
            }
        }
    }

    /// Why the node's rule cannot be trusted here.
    fn obstacle(&self) -> Option<&'static str> {
        let node = self.node();
        let certainty =
            |values: &[Option<ValueId>]| values.iter().flatten().map(|&id| self.graph.values[id].certainty).max();
        let needs_sizes = node.op == Op::Reshape || node.elements() == Elements::Measured;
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
            let lane = self.ties.identities.fresh(layer.outputs, true);
            self.freeze(&lane, "has a shape that is not known before the run");
            self.ties.layers[index].output = Some(lane);
        }
    }

    fn freeze(&mut self, channels: &[Channel], reason: &str) {
        let reason = format!("{} {reason}", self.node());
        self.ties.identities.freeze(channels, &reason);
    }

    fn freeze_value(&mut self, value: ValueId, reason: &str) {
        for lane in self.ties.lanes[value].iter().flatten() {
            self.ties.identities.freeze(lane, reason);
        }
    }

    /// Freezes the lanes whose lengths went into a constant.
    fn freeze_widths_in(&mut self, value: ValueId, widths: &Widths, reason: &str) {
        for (source, axis) in widths.sources(value) {
            if let Some(lane) = self.ties.lane(source, axis).cloned() {
                self.ties.identities.freeze(&lane, reason);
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
            let (first, this) = (self.ties.layers[first].clone(), self.ties.layers[index].clone());
            self.tie_lanes(first.input, this.input);
            self.tie_lanes(first.output, this.output);
        }
    }
}

impl Flow for Follower<'_> {
    fn take(&mut self, slot: usize, axis: usize) -> Option<Lane> {
        self.taken.push((slot, axis));
        self.peek(slot, axis)
    }

    fn peek(&self, slot: usize, axis: usize) -> Option<Lane> {
        self.ties.lane(self.node().input(slot)?, axis).cloned()
    }

    fn put(&mut self, output: usize, axis: usize, lane: Lane) {
        let Some(value) = self.node().outputs.get(output).copied().flatten() else { return };
        if lane.len() < 2 {
            // An axis of 1 broadcasts, so rules never see channels on one.
            return self.freeze(&lane, "has a single channel");
        }
        if self.is_spare(&lane) && lane.iter().all(|&channel| self.ties.identities.is_frozen(channel)) {
            return;
        }
        self.followed += lane.len();
        if self.followed > MOST_FOLLOWED {
            return self.freeze(&lane, "comes after more channels than the analysis follows");
        }
        assert_eq!(lane.len(), self.graph.shape(value)[axis], "the channel rule of {}", self.node());
        self.ties.lanes[value][axis] = Some(lane);
    }

    fn tie(&mut self, first: Channel, second: Channel) {
        match (first, second) {
            _ if first == second => {}
            (FIXED, channel) | (channel, FIXED) if self.ties.identities.is_frozen(channel) => {}
            (FIXED, channel) | (channel, FIXED) => self.freeze(&[channel], "ties these channels to fixed ones"),
            _ => self.ties.identities.tie(first, second),
        }
    }

    fn follow(&mut self, slot: usize, axis: usize, lane: &Lane, sparse: Sparse) {
        let Some(value) = self.node().input(slot) else { return };
        if self.graph.is_editable(value) {
            self.ties.follows.push(Follow { node: self.id, slot, axis, lane: lane.clone(), sparse });
        } else {
            self.freeze(
                lane,
                &format!("ties these channels to those of \"{}\", which are fixed", self.graph.values[value].name),
            );
        }
    }

    fn resize(&mut self, holder: Holder, sizes: Vec<Size>, replaces: Option<&'static str>) {
        self.ties.resizes.push(Resize { node: self.id, holder, sizes, replaces });
    }

    fn layer(&mut self) {
        let Some(index) = self.graph.layer_index(self.id) else {
            return self.give_up("has weights or a bias that are not constants that can be cut");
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
            Some(self.ties.identities.fresh(layer.outputs, true))
        };
        if layer.groups > 1 && !layer.is_depthwise() {
            let balance = |lane: &Lane| Balance { node: self.id, lane: lane.clone(), groups: layer.groups };
            self.ties.balances.extend(input.iter().chain(&output).map(balance));
        }
        if let Some(lane) = &output {
            self.put(0, layer.output_axis, lane.clone());
            if let Some(bias) = self.graph.constant_input(self.id, 2).filter(|bias| bias.len() > 1) {
                self.follow(2, bias.shape().len() - 1, lane, Sparse::Zeroed);
            }
        }
        self.ties.layers[index] = LayerLanes { input, output };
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

    fn least(&self, slot: usize) -> f32 {
        const DEEPEST: usize = 8;
        let bound = self.node().input(slot).and_then(|value| lower_bound(self.graph, value, DEEPEST));
        bound.filter(|bound| !bound.is_nan()).unwrap_or(f32::NEG_INFINITY)
    }

    fn spare(&mut self, count: usize) -> Lane {
        match self.ties.identities.len() + count <= MOST_SPARE {
            true => self.ties.identities.fresh(count, false),
            false => vec![FIXED; count].into(),
        }
    }

    fn make(&mut self, count: usize) -> Lane {
        let lane = self.ties.identities.fresh(count, true);
        self.ties.recurrent.push((self.id, lane.clone()));
        lane
    }

    fn is_spare(&mut self, lane: &Lane) -> bool {
        !lane.iter().any(|&channel| self.ties.identities.is_made(channel))
    }

    fn otherwise(&mut self, reason: &'static str) {
        self.otherwise = reason;
    }

    fn give_up(&mut self, reason: &'static str) {
        let node = self.node();
        node.inputs.iter().flatten().for_each(|&value| self.freeze_value(value, &format!("{node} {reason}")));
    }
}
