//! What makes a running kernel tell its time: counters in its code, and a table of their weights beside it.
//!
//! The counters depend on the compiler alone and the weights on the model, so a kernel is timed anew without being
//! compiled again.

pub mod counters;
pub mod profile;
pub mod table;
mod weights;
