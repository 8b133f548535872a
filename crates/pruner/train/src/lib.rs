//! Trains an ONNX model on the SIMD kernels. It does not score models or choose widths: callers do.
//!
//! No result depends on the number of threads, because a batch is cut into lanes by its size alone and the lanes' sums
//! are taken in order.

#![forbid(unsafe_code)]

mod checkpoint;
mod feed;
mod finetune;
mod loss;
mod network;
mod optimizer;
mod parameters;
mod settings;
#[cfg(test)]
mod tests;
mod trainer;
mod unfold;

pub use feed::{Examples, Feed};
pub use finetune::{Course, Epoch, Finetuned, Subnets, finetune};
pub use parameters::Subnet;
pub use settings::{BatchNorm, Keep, Optimizer, Schedule, Settings};
pub use trainer::Trainer;
