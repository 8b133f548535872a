//! Runs a compiled ADF project on the engine, inside the runner process.
//!
//! The user's C++ calls the `espalier_*` functions of [`abi`], which `include/adf/` declares. Everything happens on
//! the main thread: `main` runs on its stack, and each kernel on a coroutine of the engine.

mod abi;
mod allocator;
mod convert;
mod declarations;
mod elaborate;
mod faults;
mod files;
mod floats;
mod global_memory;
mod images;
mod kernel;
mod library;
mod memory_check;
mod parent;
mod program;
pub mod protocol;
mod recording;
mod session;
mod statement;
mod system;
mod variables;
mod warnings;

pub use allocator::Allocator;
pub use parent::refuse;
pub use program::serve;
