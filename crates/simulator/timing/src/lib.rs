//! How many cycles a core spends on a kernel.
//!
//! [`CoreTiming::loop_cycles`] times a loop that is described by its operations. [`Compiled`] times people's C++:
//!
//! 1. `read` turns what g++ or clang++ writes about a source into one typed `form`.
//! 2. `build` does to it what the device's compiler would, with the instructions that `select` names, and gives `code`.
//! 3. `schedule` gives that code registers and cycles.
//! 4. `emit` turns the cycles into a weight for each of the compiler's edge counters, so that the running kernel's time
//!    is one dot product.

mod alias;
mod analysis;
mod build;
mod code;
mod core;
mod emit;
mod form;
mod read;
mod rules;
mod schedule;
mod select;

pub use crate::core::{CompilerSettings, CoreTiming, InstructionSet, Latencies, Registers, Routines, Slots};
pub use analysis::{Analysis, Compiled, LoopReport};
pub use read::gimple::Questions;
pub use rules::LoopMix;
pub use schedule::LoopLimit;
