//! Kernels that need no C++ compiler, and graphs made of them.

mod kernels;
mod matrix;
mod model;
mod sample;

pub use matrix::{MATRIX_SIDE, MatrixProduct, VECTOR_BYTES, matrix_rows};
pub use model::{Model, ModelRun, Output};
