//! Trains a model on the SIMD kernels.
