//! SIMD kernels, forward and backward.
