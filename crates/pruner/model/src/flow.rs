//! The words in which an operator says what it does with channels.
//!
//! Each output channel of a layer has an identity, which follows it from tensor to tensor. An operator's rule takes
//! the identities along the axes of its inputs and puts them on its outputs. Whatever it does not take is frozen, so
//! a rule that says too little prunes less, but never wrongly.

use std::ops::Range;
use std::sync::Arc;

/// The identity of a channel.
pub type Channel = u32;

/// Stands for an index that no pruning removes, such as a channel of the model's input.
pub const FIXED: Channel = 0;

/// The identities along one axis of a tensor.
pub type Lane = Arc<[Channel]>;

/// Axes longer than this carry no identities.
pub const LONGEST_LANE: usize = 1 << 24;

/// What the sparse form does with a constant's entries for a removed channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sparse {
    Zeroed,
    Unchanged,
}

/// Where a node holds sizes or positions that pruning changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    Input(usize),
    Attribute(&'static str),
    /// An attribute that is one number, and not a list.
    Count(&'static str),
    /// An input of zeros that may as well be left out, which it is once its size changes.
    Zeros(usize),
}

/// One entry of a list of sizes, as it must be after pruning.
#[derive(Clone, Debug)]
pub enum Size {
    Unchanged,
    Exactly(usize),
    /// How many of these indices of the lane remain.
    Remaining(Lane, Range<usize>),
}

impl Size {
    pub fn of(lane: &Lane) -> Self {
        Self::Remaining(lane.clone(), 0..lane.len())
    }
}

/// What a rule can say about one node. `reason`s continue a sentence that starts with the node's name.
pub trait Flow {
    /// The identities along an axis of an input, which the rule now answers for. `None` where there are none.
    fn take(&mut self, slot: usize, axis: usize) -> Option<Lane>;

    /// As [`Self::take`], without answering for them.
    fn peek(&self, slot: usize, axis: usize) -> Option<Lane>;

    fn put(&mut self, output: usize, axis: usize, lane: Lane);

    /// The two channels stay or leave together.
    fn tie(&mut self, first: Channel, second: Channel);

    /// A constant input loses the indices of `axis` that `lane` loses. An input that cannot do so freezes them.
    fn follow(&mut self, slot: usize, axis: usize, lane: &Lane, sparse: Sparse);

    /// The node's list of sizes must be rewritten. `replaces` names an attribute that the list makes void.
    fn resize(&mut self, holder: Holder, sizes: Vec<Size>, replaces: Option<&'static str>);

    /// The node is a convolution or a dense layer: it consumes its input's channels and makes new ones.
    fn layer(&mut self);

    /// Picks one of `options` ways in which a reshape may carry channels on. Where the first ends up frozen, the
    /// analysis runs again with the next.
    fn choose(&mut self, options: usize, lane: &Lane) -> usize;

    /// A number that an input cannot fall below, whatever the data, as `sqrt(variance + epsilon)` has one.
    fn least(&self, slot: usize) -> f32;

    /// Identities for channels that the node makes from nothing. They can leave where they are tied to a layer's.
    fn spare(&mut self, count: usize) -> Lane;

    /// Identities for the units of a recurrent layer.
    fn make(&mut self, count: usize) -> Lane;

    /// Whether no layer makes any of these channels, as far as is known yet.
    fn is_spare(&mut self, lane: &Lane) -> bool;

    /// Gives the reason for freezing what the rule leaves untaken.
    fn otherwise(&mut self, reason: &'static str);

    /// Freezes every channel of every input.
    fn give_up(&mut self, reason: &'static str);
}

impl dyn Flow + '_ {
    /// Hands an axis of the first input on to the first output.
    pub(crate) fn pass(&mut self, axis: usize, output_axis: usize) -> Option<Lane> {
        self.take(0, axis).inspect(|lane| self.put(0, output_axis, lane.clone()))
    }

    /// Hands on the given axes, each in its own place.
    pub(crate) fn pass_all(&mut self, axes: impl IntoIterator<Item = usize>) {
        for axis in axes {
            self.pass(axis, axis);
        }
    }

    /// The `(slot, axis)` operands meet index by index, in an axis of the first output.
    pub(crate) fn join(&mut self, operands: &[(usize, usize)], output_axis: usize, sparse: Sparse) {
        let lanes: Vec<_> = operands.iter().map(|&(slot, axis)| self.take(slot, axis)).collect();
        let Some(first) = lanes.iter().flatten().next() else { return };
        for (lane, &(slot, axis)) in lanes.iter().zip(operands) {
            match lane {
                Some(lane) => first.iter().zip(lane.iter()).for_each(|(&one, &other)| self.tie(one, other)),
                None => self.follow(slot, axis, first, sparse),
            }
        }
        self.put(0, output_axis, first.clone());
    }
}
