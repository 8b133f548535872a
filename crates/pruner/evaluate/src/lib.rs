//! Runs a model over a data set within a budget of threads and memory, and scores it.
//!
//! Pruning, training and mapping all measure through this crate, so their scores can be compared.

#![forbid(unsafe_code)]

mod compare;
mod detection;
mod focus;
mod judge;
mod labels;
mod measure;
mod pin;
mod reading;
mod resources;
mod samples;
mod score;
mod verdict;
mod walk;

pub use focus::{Focus, grid_of};
pub use judge::{Judge, Tally};
pub use measure::{Detected, Measure, Metric, OutputScore};
pub use pin::{caveats, pinned};
pub use reading::{Reading, scored_outputs};
pub use resources::Resources;
pub use samples::{Samples, load_inputs, open_dataset};
pub use score::{evaluate, evaluate_stand_in, unused_labels};
pub use walk::{Segment, Walk, cut, downstream, names, widest_cut_bytes};
