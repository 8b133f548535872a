//! The Node addon. It only converts: the work belongs to the other crates.

pub mod budget;
mod json;
pub mod lock;
pub mod lower;
pub mod model;
pub mod prune;
pub mod sim;
pub mod symbols;
pub mod task;
pub mod timing;
pub mod trace;
pub mod train;
