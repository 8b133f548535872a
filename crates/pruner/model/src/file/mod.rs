//! Reading and writing ONNX files.

mod backing;
mod diagnose;
mod limits;
mod order;
mod read;
mod write;

pub use backing::Backing;
pub use read::{checked_len, parse};
pub use write::{pieces, save, to_bytes};

/// Protobuf cannot hold more in one message.
pub const PROTOBUF_LIMIT: usize = i32::MAX as usize;
