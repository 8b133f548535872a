//! How many cycles a core spends on a kernel.

mod core;
mod rules;

pub use crate::core::{CoreTiming, Latencies, Slots};
pub use rules::LoopMix;
