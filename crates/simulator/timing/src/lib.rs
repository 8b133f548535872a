//! How many cycles a core spends on a kernel.
//!
//! [`CoreTiming::loop_cycles`] times a loop that is described by its operations. [`analyse`] times people's C++:
//! it reads the compiler's dump of a kernel ([`dump`]), schedules it for the core ([`model`]), and gives each of the
//! compiler's edge counters a weight ([`weights`]), so that the running kernel's time is one dot product.

mod analysis;
mod core;
mod dump;
mod flow;
mod hook;
mod ir;
mod model;
mod profile;
mod rules;
mod table;
#[cfg(test)]
mod tests;
mod weights;

pub use crate::core::{CoreTiming, Latencies, Registers, Routines, Slots};
pub use analysis::{Analysis, Compiled, analyse};
pub use model::{LoopLimit, LoopReport};
pub use rules::LoopMix;
