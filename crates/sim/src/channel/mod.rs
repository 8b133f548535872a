//! What lies between tasks.

mod link;
mod parameter;
mod store;

pub(crate) use link::{Link, StreamReader, StreamWriter};
pub(crate) use parameter::Parameter;
pub(crate) use store::{Lock, Store};
