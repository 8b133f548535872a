//! What lies between tasks.

mod ledger;
mod link;
mod parameter;
mod store;
mod stream;

pub(crate) use link::{ACCESS_WORDS, Link};
pub(crate) use parameter::Parameter;
pub(crate) use store::{Lock, Store};
pub(crate) use stream::{StreamReader, StreamWriter};
