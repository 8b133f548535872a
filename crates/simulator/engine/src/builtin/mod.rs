//! Kernels that need no C++ compiler, and graphs made of them.

mod assembly;
mod command;
mod kernels;
mod matrix;
mod sample;

pub use assembly::{Assembly, AssemblyRun, Output};
pub use command::{Command, Reply};
pub use matrix::{MATRIX_SIDE, MatrixProduct, VECTOR_BYTES, matrix_rows};
