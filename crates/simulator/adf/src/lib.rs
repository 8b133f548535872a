//! Runs a compiled ADF project on the engine, inside the runner process.
//!
//! The user's C++ calls the `espalier_*` functions of [`abi`], which `include/adf/` declares. Everything happens on
//! the main thread: `main` runs on its stack, and each kernel on a coroutine of the engine.
//!
//! All state is one value, `Process`. C functions and signal handlers take no argument that could lead to it, so
//! `abi`, `faults` and `program` find it in a global. The other modules are given what they need.

mod abi;
mod allocator;
pub mod border;
mod collector;
mod convert;
mod declarations;
mod design;
mod doubts;
mod elaborate;
mod faults;
mod files;
mod floats;
mod global_memory;
mod guards;
mod images;
mod kernel;
mod library;
mod parent;
mod parts;
mod process;
mod program;
pub mod protocol;
mod recording;
mod session;
mod signals;
mod statement;
mod system;
mod variables;
mod warnings;

pub use allocator::Allocator;
pub use process::refuse;
pub use program::serve;
