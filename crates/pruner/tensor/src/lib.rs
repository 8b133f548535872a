//! SIMD kernels for `f32`, forward and backward. Images are dense and channels-last.
//!
//! Every kernel runs on the calling thread, and what it gives for one sample does not depend on the samples beside
//! it. Kernels check the lengths of their slices, and panic where a caller got them wrong.

mod buffer;
mod channels;
mod conv;
mod finish;
mod gemm;
mod math;
mod pool;
mod rows;
mod simd;
mod strided;
#[cfg(test)]
mod tests;
mod unary;
mod window;

pub use buffer::Buffer;
pub use channels::{ChannelSums, Gate, combine_channels, scale_channels, sum_channels};
pub use conv::{Chain, Conv, ConvShape, WeightGradient};
pub use finish::{Addend, Bounds, Finish};
pub use gemm::{Matrix, gram, matmul, peak_macs_per_second};
pub use pool::{Pooling, pool, pool_backward};
pub use rows::{softmax, softmax_backward, standardize, standardize_backward};
pub use simd::Isa;
pub use strided::{Binary, Strided, StridedMut, binary, copy, multiply_add};
pub use unary::Unary;
pub use window::{Axis, Window};
