//! Kernels that need no C++ compiler, and graphs made of them.

mod assembly;
mod kernels;
mod matrix;
mod sample;

pub use assembly::{Assembly, AssemblyRun, Output};
pub use matrix::{MATRIX_SIDE, MatrixProduct, VECTOR_BYTES, matrix_rows};
