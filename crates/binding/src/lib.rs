//! The Node addon. It only converts: the work belongs to the other crates.

pub mod budget;
pub mod lock;
#[cfg(feature = "lower")]
pub mod lower;
#[cfg(feature = "pruner")]
pub mod model;
#[cfg(feature = "pruner")]
pub mod prune;
#[cfg(feature = "simulator")]
pub mod sim;
pub mod task;
#[cfg(feature = "simulator")]
pub mod timing;
#[cfg(feature = "simulator")]
pub mod trace;
#[cfg(feature = "pruner")]
pub mod train;
