//! Quantises an ONNX model and lowers it to an array graph. It is the only crate that knows both halves.
//!
//! An *overlay* is a graph for one device and one budget of tiles, placed and routed as any other. A model is
//! *imported* as a network of fused steps, and each step is *planned*: cut into jobs that fit a core's buffers, with
//! the moves that feed them. All that depends on shapes alone, so a [`Mapping`] can be timed without numbers.
//! *Quantising* adds those, and the same jobs then compute.

mod host;
mod import;
mod kernel;
mod map;
mod mapping;
mod network;
mod overlay;
mod plan;
mod quantize;
mod reference;
mod report;
mod run;
#[cfg(test)]
mod tests;

pub use map::{Outcome, Request, map};
pub use mapping::{Mapping, Recorder};
pub use overlay::Target;
pub use report::{Bound, LayerReport, Operator, Report};
