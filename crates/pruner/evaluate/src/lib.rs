//! Runs a model over a data set within a budget of threads and memory, and scores it.
//!
//! Pruning, training and mapping all measure through this crate, so their scores can be compared.

#![forbid(unsafe_code)]

mod resources;
mod samples;
mod score;
mod walk;

pub use resources::Resources;
pub use samples::{Samples, load_inputs, open_dataset};
pub use score::{Judge, Measure, Metric, Tally, evaluate, evaluate_stand_in, obstacle_to_top1, scored_outputs};
pub use walk::{Segment, Walk, cut, downstream, names, widest_cut_bytes};
