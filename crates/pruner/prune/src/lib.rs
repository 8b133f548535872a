//! Ranks channels on data, and recovers what pruning cost them, without training.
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
mod sandwich;
mod study;
mod summary;
mod supernet;
mod sweep;
#[cfg(test)]
mod tests;

pub use description::Description;
pub use rank::{Criterion, Ranking};
pub use recover::Recovery;
pub use sandwich::Lessons;
pub use study::{Scope, Settings, Study};
pub use supernet::{Elasticity, elasticity, with_space};
