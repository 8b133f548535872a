//! Plans and runs a model on the SIMD kernels.
