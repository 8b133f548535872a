//! Scores models, ranks their channels on data, and recovers what pruning cost them, without training.
//!
//! It does not choose widths: callers propose them to a [`Study`]. No result depends on the number of threads,
//! because work is cut into pieces by its size alone and sums are taken in order.

#![forbid(unsafe_code)]

mod description;
mod effort;
mod junction;
mod linalg;
mod patches;
mod rank;
mod recover;
mod resources;
mod samples;
mod score;
mod study;
mod supernet;
mod sweep;
mod walk;

pub use description::Description;
pub use rank::{Criterion, Ranking};
pub use recover::Recovery;
pub use resources::Resources;
pub use samples::{load_inputs, open_dataset};
pub use score::{Measure, Metric, evaluate};
pub use study::{Scope, Settings, Study};

pub(crate) fn knob(name: &str, default: f32) -> f32 {
    std::env::var(format!("K_{name}")).map_or(default, |text| text.parse().unwrap())
}
