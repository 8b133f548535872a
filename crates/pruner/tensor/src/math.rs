//! Elementary functions, to within a few units of the last place or 2e-7, whichever is more.

use std::f32::consts::LOG2_E;

use crate::simd::Vector;

/// Horner's rule; the highest power comes first.
#[inline(always)]
fn polynomial<V: Vector, const N: usize>(x: V, coefficients: [f32; N]) -> V {
    let mut sum = V::splat(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, V::splat(coefficient));
    }
    sum
}

#[inline(always)]
pub(crate) fn abs<V: Vector>(x: V) -> V {
    x.at_least(V::zero() - x)
}

/// `2ⁿ eʳ`, with `r` small enough for Taylor's series. Results below 1e-37 are zero.
#[inline(always)]
pub(crate) fn exp<V: Vector>(x: V) -> V {
    /// Adding 1.5 × 2²³ rounds to a whole number, which lands in the low bits. With 126 more, that is the exponent
    /// field of 2ⁿ⁻¹, which unlike 2ⁿ is finite for all finite results.
    const ROUND: f32 = 12_582_912.0 + 126.0;
    const LN_2_HIGH: f32 = 355.0 / 512.0;
    const LN_2_LOW: f32 = (std::f64::consts::LN_2 - LN_2_HIGH as f64) as f32;
    const LOWEST: f32 = -86.0;
    let limited = x.at_least(V::splat(LOWEST)).at_most(V::splat(89.0));
    let shifted = limited.times_plus(LOG2_E, V::splat(ROUND));
    let n = shifted - V::splat(ROUND);
    let r = n.times_plus(-LN_2_LOW, n.times_plus(-LN_2_HIGH, limited));
    let twice = polynomial(r, [2.0 / 5040.0, 2.0 / 720.0, 2.0 / 120.0, 2.0 / 24.0, 2.0 / 6.0, 1.0, 2.0, 2.0]);
    V::splat(LOWEST).if_above(x, V::zero(), twice * shifted.shift_to_exponent())
}

#[inline(always)]
pub(crate) fn sigmoid<V: Vector>(x: V) -> V {
    V::splat(1.0) / (V::splat(1.0) + exp(V::zero() - x))
}

#[inline(always)]
pub(crate) fn tanh<V: Vector>(x: V) -> V {
    let square = x * x;
    // Near zero the second form cancels, so Taylor's series takes over.
    let series = x * polynomial(square, [62.0 / 2835.0, -17.0 / 315.0, 2.0 / 15.0, -1.0 / 3.0, 1.0]);
    V::splat(0.09).if_above(square, series, sigmoid(x + x).times_plus(2.0, V::splat(-1.0)))
}

/// Abramowitz and Stegun, formula 7.1.26.
#[inline(always)]
pub(crate) fn erf<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    let t = one / abs(x).times_plus(0.327_591_1, one);
    let series = polynomial(t, [1.061_405_4, -1.453_152_1, 1.421_413_8, -0.284_496_72, 0.254_829_6]);
    let magnitude = one - t * series * exp(V::zero() - x * x);
    V::zero().if_above(x, V::zero() - magnitude, magnitude)
}
