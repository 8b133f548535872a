//! Fixes what depends on data as one sample has it: which branch an If takes, and sizes such as a speech's length.

use std::ops::Range;

use espalier_support::{Job, Result};

use super::Graph;
use crate::{Node, Op, Tensor, ValueId};

/// By the names of values.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pins {
    pub conditions: Vec<(String, bool)>,
    /// These become constants, as if they had been computed from shapes.
    pub sizes: Vec<(String, Tensor)>,
}

/// The inputs whose numbers decide the shape of an operator's output.
fn sizing_slots(op: Op) -> Range<usize> {
    match op {
        Op::Range | Op::ConstantOfShape | Op::NonZero => 0..3,
        Op::Reshape | Op::Expand | Op::Pad | Op::Tile | Op::TopK | Op::Split | Op::OneHot | Op::Compress => 1..2,
        Op::Slice | Op::Resize | Op::Upsample => 1..5,
        _ => 0..0,
    }
}

impl Graph {
    pub fn pins(&self) -> &Pins {
        &self.pins
    }

    /// The view in which each If takes the branch that it takes for these inputs.
    pub fn with_branches_of(&self, inputs: &[Tensor], job: &Job) -> Result<Self> {
        self.pin(inputs, |_| None, job)
    }

    /// Also fixes the sizes that layers depend on.
    pub fn with_sizes_of(&self, inputs: &[Tensor], job: &Job) -> Result<Self> {
        self.pin(inputs, Self::undecided_size, job)
    }

    fn pin(&self, inputs: &[Tensor], next_size: fn(&Self) -> Option<ValueId>, job: &Job) -> Result<Self> {
        let mut graph = self.clone();
        while let Some(value) = graph.undecided_branch().into_iter().chain(next_size(&graph)).min() {
            let tensor =
                graph.interpret(inputs, &[value], job).map_err(|error| error.at(self.model.label()))?.remove(0);
            let (name, mut pins) = (graph.values[value].name.clone(), graph.pins.clone());
            match graph.undecided_branch() == Some(value) {
                true => pins.conditions.push((name, tensor.i64s().iter().any(|&flag| flag != 0))),
                false => pins.sizes.push((name, tensor)),
            }
            graph = Self::new(&graph.model, &graph.input_shapes().with_pins(pins))?;
        }
        Ok(graph)
    }

    /// The Ifs whose condition depends on data, with that condition.
    pub fn data_branches(&self) -> impl Iterator<Item = (&Node, ValueId)> {
        let conditions =
            self.nodes.iter().filter(|node| node.op == Op::If).filter_map(|node| Some((node, node.input(0)?)));
        conditions.filter(|&(_, condition)| self.constant(condition).is_none())
    }

    pub(super) fn undecided_branch(&self) -> Option<ValueId> {
        let is_pinned = |value: ValueId| self.pins.conditions.iter().any(|pin| pin.0 == self.values[value].name);
        self.data_branches().map(|(_, condition)| condition).filter(|&condition| !is_pinned(condition)).min()
    }

    /// What only filters a detector's boxes is left alone, since no layer follows it.
    pub fn undecided_size(&self) -> Option<ValueId> {
        let mut feeds_layer = vec![false; self.nodes.len()];
        for (id, node) in self.nodes.iter().enumerate().rev() {
            let mut uses = node.outputs.iter().flatten().flat_map(|&value| &self.values[value].uses);
            feeds_layer[id] =
                node.op.definition().is_some_and(|op| op.macs.is_some()) || uses.any(|&(user, _)| feeds_layer[user]);
        }
        let can_pin = |&value: &ValueId| {
            let is_pinned = self.pins.sizes.iter().any(|pin| pin.0 == self.values[value].name);
            let is_alone = self.values[value].producer.is_some_and(|node| self.nodes[node].outputs.len() == 1);
            self.constant(value).is_none() && self.is_exact(value) && is_alone && !is_pinned
        };
        let mut open = self.steps().filter(|&(id, node)| feeds_layer[id] && !self.is_exact(node.output()));
        open.find_map(|(_, node)| sizing_slots(node.op).filter_map(|slot| node.input(slot)).find(can_pin))
    }

    pub(super) fn apply_pin(&mut self, node: &mut Node) {
        let value = &mut self.values[node.output()];
        let fits = |pin: &&(String, Tensor)| pin.0 == value.name && value.shape.as_deref() == Some(pin.1.shape());
        let Some((_, tensor)) = self.pins.sizes.iter().find(fits) else { return };
        (value.constant, value.from_shapes, node.folded) = (Some(tensor.clone()), true, true);
        // No channel rule speaks for a folded node, so what it reads must stay whole.
        for &input in node.inputs.iter().flatten() {
            self.values[input].escapes |= self.values[input].constant.is_none();
        }
    }
}
