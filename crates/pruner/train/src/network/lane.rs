use std::ops::Range;

use espalier_tensor::{Buffer, WeightGradient};

/// A share of the batch, with memory of its own that lasts from one batch to the next.
#[derive(Default)]
pub(crate) struct Lane {
    pub(super) runs: Range<usize>,
    /// Each slot's values.
    pub(super) values: Vec<Buffer>,
    pub(super) gradients: Gradients,
    /// The gradients of convolutions' weights, by step, until the lanes' are summed.
    pub(super) weights: Vec<(usize, WeightGradient)>,
}

/// A slot has a gradient from its last reader's backward step to its writer's. Memory then goes to the next that needs
/// some, while it is still in cache.
#[derive(Default)]
pub(super) struct Gradients {
    pub slots: Vec<Option<Buffer>>,
    spare: Vec<Buffer>,
}

impl Gradients {
    pub fn reset(&mut self, slots: usize) {
        self.slots.clear();
        self.slots.resize_with(slots, || None);
    }

    /// Memory with arbitrary content.
    pub fn borrow(&mut self, len: usize) -> Buffer {
        let mut buffer = self.spare.pop().unwrap_or_default();
        buffer.reserve(len);
        buffer
    }

    pub fn give_back(&mut self, buffer: Buffer) {
        self.spare.push(buffer);
    }

    /// The slot's gradient, and whether it holds anything yet.
    pub fn open(&mut self, slot: usize, len: usize) -> (&mut [f32], bool) {
        let (buffer, written) = match self.slots[slot].take() {
            Some(buffer) => (buffer, true),
            None => (self.borrow(len), false),
        };
        (&mut self.slots[slot].insert(buffer)[..len], written)
    }

    /// The slot's gradient, ready to be added to.
    pub fn open_zeroed(&mut self, slot: usize, len: usize) -> &mut [f32] {
        let (gradient, written) = self.open(slot, len);
        if !written {
            gradient.fill(0.0);
        }
        gradient
    }

    /// As [`Self::open_zeroed`], for a parameter: small, and kept to the end, so it takes no large spare buffer.
    pub fn of_parameter(&mut self, slot: usize, len: usize) -> &mut [f32] {
        self.slots[slot].get_or_insert_with(|| Buffer::zeroed(len))
    }

    pub fn add(&mut self, slot: usize, len: usize, part: Buffer) {
        let Some(sums) = &mut self.slots[slot] else {
            self.slots[slot] = Some(part);
            return;
        };
        sums[..len].iter_mut().zip(part.iter()).for_each(|(sum, part)| *sum += part);
        self.give_back(part);
    }
}
