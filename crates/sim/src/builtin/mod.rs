//! Kernels that need no C++ compiler, and graphs made of them.

mod kernels;
mod model;
mod sample;

pub use model::{Model, ModelRun, Output};
