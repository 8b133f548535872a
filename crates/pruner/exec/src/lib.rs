//! Runs a model, or any part of one, on the SIMD kernels.
//!
//! A graph describes one run, usually of one sample. A batch is that many runs stacked, so the batch size that a file
//! fixes does not matter, and a sample's result depends neither on its neighbours nor on the number of threads.

#![forbid(unsafe_code)]

mod adapt;
mod arena;
mod batch;
mod moments;
pub mod plan;
mod program;
mod runner;
mod separate;
#[cfg(test)]
mod tests;
mod weights;
mod workers;

pub use adapt::{Watch, adapt};
pub use batch::Batch;
pub use moments::{MomentSums, Moments};
pub use program::Program;
pub use runner::Runner;
pub use workers::{SharedPool, Workers, limit_threads};
