//! The one-dimensional transforms of Winograd's F(4, 3), at the points 0, ±1, ±2 and infinity
//! (Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks", 2015).

use crate::simd::Vector;

/// Applies a one-dimensional transform to a square: down its columns, then along its rows.
macro_rules! both_ways {
    ($transform:ident, $from:literal => $to:literal, |$y:ident, $x:ident| $load:expr, |$value:ident| $store:expr) => {{
        let mut half = [const { std::mem::MaybeUninit::<[V; $to]>::uninit() }; $from];
        for $x in 0..$from {
            let mut column = [V::zero(); $from];
            for $y in 0..$from {
                column[$y] = $load;
            }
            half[$x].write($transform(column));
        }
        for $y in 0..$to {
            let mut row = [V::zero(); $from];
            for x in 0..$from {
                // SAFETY: the first loop wrote every column. Clearing them first would cost a tenth of the transform.
                #[allow(unused_unsafe, reason = "some callers are in an unsafe block already")]
                let column = unsafe { half[x].assume_init_ref() };
                row[x] = column[$y];
            }
            let row = $transform(row);
            for $x in 0..$to {
                let $value = row[$x];
                $store;
            }
        }
    }};
}
pub(super) use both_ways;

/// Bᵀ
#[inline(always)]
pub(super) fn from_input<V: Vector>(d: [V; 6]) -> [V; 6] {
    let (even_one, odd_one) = (d[2].times_plus(-4.0, d[4]), d[1].times_plus(-4.0, d[3]));
    let (even_two, odd_two) = (d[4] - d[2], d[3] - d[1]);
    [
        (d[0] - d[2]).times_plus(4.0, even_two),
        even_one + odd_one,
        even_one - odd_one,
        odd_two.times_plus(2.0, even_two),
        odd_two.times_plus(-2.0, even_two),
        odd_two.times_plus(-4.0, d[5] - d[3]),
    ]
}

/// Aᵀ
#[inline(always)]
pub(super) fn to_output<V: Vector>(m: [V; 6]) -> [V; 4] {
    let (even_one, odd_one, even_two, odd_two) = (m[1] + m[2], m[1] - m[2], m[3] + m[4], m[3] - m[4]);
    [
        m[0] + even_one + even_two,
        odd_two.times_plus(2.0, odd_one),
        even_two.times_plus(4.0, even_one),
        odd_two.times_plus(8.0, odd_one) + m[5],
    ]
}

/// A
#[inline(always)]
pub(super) fn from_output<V: Vector>(y: [V; 4]) -> [V; 6] {
    let (even_one, odd_one) = (y[0] + y[2], y[1] + y[3]);
    let (even_two, odd_two) = (y[2].times_plus(4.0, y[0]), y[3].times_plus(4.0, y[1]));
    [
        y[0],
        even_one + odd_one,
        even_one - odd_one,
        odd_two.times_plus(2.0, even_two),
        odd_two.times_plus(-2.0, even_two),
        y[3],
    ]
}

/// G
#[inline(always)]
pub(super) fn from_weights<V: Vector>(g: [V; 3]) -> [V; 6] {
    let (even_one, even_two) = (g[0] + g[2], g[2].times_plus(4.0, g[0]));
    [
        g[0].times(0.25),
        (even_one + g[1]).times(-1.0 / 6.0),
        (even_one - g[1]).times(-1.0 / 6.0),
        g[1].times_plus(2.0, even_two).times(1.0 / 24.0),
        g[1].times_plus(-2.0, even_two).times(1.0 / 24.0),
        g[2],
    ]
}

/// Gᵀ
#[inline(always)]
pub(super) fn to_weights<V: Vector>(u: [V; 6]) -> [V; 3] {
    let (even_one, odd_one) = ((u[1] + u[2]).times(-1.0 / 6.0), (u[1] - u[2]).times(-1.0 / 6.0));
    let (even_two, odd_two) = (u[3] + u[4], u[3] - u[4]);
    [
        u[0].times_plus(0.25, even_two.times_plus(1.0 / 24.0, even_one)),
        odd_two.times_plus(1.0 / 12.0, odd_one),
        even_two.times_plus(1.0 / 6.0, even_one) + u[5],
    ]
}
