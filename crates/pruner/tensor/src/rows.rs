//! Softmax and layer normalisation, over each row of a dense matrix.

use crate::math::exp;
use crate::simd::{Vector, dispatch, for_vectors};

pub fn softmax(input: &[f32], output: &mut [f32], width: usize) {
    assert_eq!(input.len(), output.len());
    dispatch!(V => for (input, output) in input.chunks_exact(width).zip(output.chunks_exact_mut(width)) {
        let mut highest = V::splat(f32::NEG_INFINITY);
        for_vectors!(V, width, |at, count| highest = V::read(input, at, count).first_or(count, highest).at_least(highest));
        let highest = V::splat(highest.to_array()[..V::LANES].iter().copied().fold(f32::NEG_INFINITY, f32::max));
        let mut total = V::zero();
        for_vectors!(V, width, |at, count| {
            let power = exp(V::read(input, at, count) - highest);
            power.write(output, at, count);
            total = total + power.first_or(count, V::zero());
        });
        let scale = 1.0 / total.sum();
        for_vectors!(V, width, |at, count| V::read(output, at, count).times(scale).write(output, at, count));
    });
}

/// Turns the gradient of [`softmax`]'s output into that of its input.
pub fn softmax_backward(output: &[f32], gradient: &mut [f32], width: usize) {
    assert_eq!(output.len(), gradient.len());
    dispatch!(V => for (output, gradient) in output.chunks_exact(width).zip(gradient.chunks_exact_mut(width)) {
        let expected = V::splat(dot::<V>(output, gradient));
        for_vectors!(V, width, |at, count| {
            (V::read(output, at, count) * (V::read(gradient, at, count) - expected)).write(gradient, at, count);
        });
    });
}

/// Gives each row a mean of zero and a variance of one.
pub fn standardize(input: &[f32], output: &mut [f32], width: usize, epsilon: f32) {
    assert_eq!(input.len(), output.len());
    dispatch!(V => for (input, output) in input.chunks_exact(width).zip(output.chunks_exact_mut(width)) {
        let (mean, scale) = mean_and_scale::<V>(input, epsilon);
        for_vectors!(V, width, |at, count| (V::read(input, at, count) - mean).times(scale).write(output, at, count));
    });
}

/// Turns the gradient of [`standardize`]'s output into that of its input.
pub fn standardize_backward(input: &[f32], output: &[f32], gradient: &mut [f32], width: usize, epsilon: f32) {
    assert!(input.len() == output.len() && input.len() == gradient.len());
    let rows = input.chunks_exact(width).zip(output.chunks_exact(width)).zip(gradient.chunks_exact_mut(width));
    dispatch!(V => for ((input, output), gradient) in rows {
        let (_, scale) = mean_and_scale::<V>(input, epsilon);
        let (shift, slope) = (V::splat(mean::<V>(gradient)), -dot::<V>(output, gradient) / width as f32);
        for_vectors!(V, width, |at, count| {
            let centred = V::read(output, at, count).times_plus(slope, V::read(gradient, at, count) - shift);
            centred.times(scale).write(gradient, at, count);
        });
    });
}

#[inline(always)]
fn mean<V: Vector>(row: &[f32]) -> f32 {
    let mut total = V::zero();
    for_vectors!(V, row.len(), |at, count| total = total + V::read(row, at, count));
    total.sum() / row.len() as f32
}

#[inline(always)]
fn dot<V: Vector>(a: &[f32], b: &[f32]) -> f32 {
    let mut total = V::zero();
    for_vectors!(V, a.len(), |at, count| total = V::read(a, at, count).mul_add(V::read(b, at, count), total));
    total.sum()
}

#[inline(always)]
fn mean_and_scale<V: Vector>(row: &[f32], epsilon: f32) -> (V, f32) {
    let (mean, mut squares) = (V::splat(mean::<V>(row)), V::zero());
    for_vectors!(V, row.len(), |at, count| {
        let deviation = (V::read(row, at, count) - mean).first_or(count, V::zero());
        squares = deviation.mul_add(deviation, squares);
    });
    (mean, 1.0 / (squares.sum() / row.len() as f32 + epsilon).sqrt())
}
