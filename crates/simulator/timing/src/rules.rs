//! The time of a software-pipelined loop, from what one iteration does.

use crate::CoreTiming;

/// One iteration of a loop, in instructions of each slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LoopMix {
    /// Of up to 256 bits each.
    pub loads: u32,
    pub stores: u32,
    pub vector: u32,
    pub scalar: u32,
    pub moves: u32,
    /// The words through the busiest stream port, or the beats through a cascade.
    pub stream_words: u32,
    /// The latency of the longest chain that one iteration hands to the next.
    pub recurrence: u32,
    /// The latency of one iteration alone, from its first instruction to its last.
    pub depth: u32,
}

impl CoreTiming {
    /// The cycles between the starts of two iterations.
    pub fn initiation_interval(&self, mix: &LoopMix) -> u32 {
        let slots = &self.slots;
        [
            (mix.loads, slots.loads),
            (mix.stores, slots.stores),
            (mix.vector, slots.vector),
            (mix.scalar, slots.scalar),
            (mix.moves, slots.moves),
            (mix.stream_words, 1),
            (mix.recurrence, 1),
        ]
        .into_iter()
        .fold(1, |interval, (wanted, offered)| interval.max(wanted.div_ceil(offered.max(1))))
    }

    /// What a loop costs once: its set-up, and filling and draining the pipeline.
    pub fn loop_overhead(&self, interval: u32, depth: u32) -> u32 {
        self.loop_setup_cycles + depth.saturating_sub(interval)
    }

    pub fn loop_cycles(&self, mix: &LoopMix, trips: u64) -> u64 {
        if trips == 0 {
            return 0;
        }
        let interval = self.initiation_interval(mix);
        u64::from(interval) * trips + u64::from(self.loop_overhead(interval, mix.depth))
    }

    /// The instructions for `products` multiplications. A complex operand counts both parts: cint16 has 32 bits.
    pub fn multiply_issues(&self, products: u64, a_bits: u32, b_bits: u32) -> u64 {
        (products * u64::from(a_bits * b_bits)).div_ceil(u64::from(self.int8_products.max(1)) * 64)
    }

    /// The depth of the usual chain: load, multiply, shift-round-saturate, store.
    pub fn multiply_depth(&self) -> u32 {
        self.latency.load + self.latency.multiply + self.latency.srs + 1
    }
}
