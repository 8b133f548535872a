//! The one multiplication kernel, under matrix products, convolutions and their gradients.
//!
//! It broadcasts single floats of the left operand, so that operand is never packed and may have any depth. Its
//! element (row, k) is found by adding a [`Row`]'s offset to a [`Run`]'s, which is how a convolution reads its
//! patches in place.

use crate::finish::Sink;
use crate::simd::{Vector, dispatch};

/// Where a row starts in the left operand and in the output.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub input: usize,
    pub output: usize,
}

/// A stretch of the summed axis along which the left operand is evenly spaced.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub offset: usize,
    pub len: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Left<'a> {
    pub data: *const f32,
    pub rows: &'a [Row],
    pub runs: &'a [Run],
    /// The spacing within a run.
    pub step: usize,
}

/// A few vectors' width of the right operand. Its rows are readable up to a whole number of vectors.
#[derive(Clone, Copy)]
pub(crate) struct Panel {
    pub data: *const f32,
    pub stride: usize,
    pub columns: usize,
}

/// The most vectors in a panel: the sums, one row of the panel and a broadcast must fit in the registers.
/// Four rows of three would just fill 16, but the compiler then spills a sum, which halves the speed.
pub(crate) fn widest_panel() -> usize {
    dispatch!(V => if V::REGISTERS >= 32 { 4 } else { 2 })
}

/// # Safety
/// Every element that `left` and `panel` describe must be readable, and `panel.columns` floats writable at each row's
/// place in `sink`.
pub(crate) unsafe fn multiply_panel(left: &Left, panel: &Panel, sink: &Sink) {
    // SAFETY: the caller's contract, and each arm matches the panel's width.
    unsafe {
        dispatch!(V => match (panel.columns.div_ceil(V::LANES), V::REGISTERS >= 32) {
            (1, _) => sweep::<V, 8, 1>(left, panel, sink),
            (2, true) => sweep::<V, 8, 2>(left, panel, sink),
            (2, false) => sweep::<V, 6, 2>(left, panel, sink),
            (3, true) => sweep::<V, 8, 3>(left, panel, sink),
            (4, true) => sweep::<V, 6, 4>(left, panel, sink),
            _ => unreachable!("a panel is at most `widest_panel` vectors wide"),
        })
    }
}

/// Rows in the tile that takes what whole tiles leave.
const SHORT: usize = 4;

#[inline(always)]
unsafe fn sweep<V: Vector, const ROWS: usize, const VECTORS: usize>(left: &Left, panel: &Panel, sink: &Sink) {
    let (left, panel, sink) = (*left, *panel, *sink);
    let mut rows = left.rows;
    // SAFETY: the contract of `multiply_panel`.
    unsafe {
        // Two short tiles waste less than a whole one and a nearly empty one.
        while rows.len() > SHORT && (rows.len() <= ROWS || rows.len() > 2 * SHORT) {
            let (now, later) = rows.split_at(ROWS.min(rows.len()));
            tile::<V, ROWS, VECTORS>(&left, now, &panel, &sink);
            rows = later;
        }
        for now in rows.chunks(SHORT) {
            tile::<V, SHORT, VECTORS>(&left, now, &panel, &sink);
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "loops over constants unroll, which keeps the sums in registers")]
unsafe fn tile<V: Vector, const ROWS: usize, const VECTORS: usize>(
    left: &Left,
    rows: &[Row],
    panel: &Panel,
    sink: &Sink,
) {
    let tail = panel.columns - (VECTORS - 1) * V::LANES;
    let count = |vector: usize| if vector + 1 < VECTORS { V::LANES } else { tail };
    // SAFETY: the contract of `multiply_panel`. Missing rows repeat the last one, and are not stored.
    unsafe {
        let mut starts = [left.data; ROWS];
        for row in 0..ROWS {
            starts[row] = left.data.wrapping_add(rows.get_unchecked(row.min(rows.len() - 1)).input);
        }
        let mut weights = [V::zero(); VECTORS];
        for vector in 0..VECTORS {
            weights[vector] = sink.bias(vector * V::LANES, count(vector));
        }
        let mut sums = [weights; ROWS];
        let mut right = panel.data;
        for run in left.runs {
            let mut at = run.offset;
            for _ in 0..run.len {
                for vector in 0..VECTORS {
                    weights[vector] = V::load(right.add(vector * V::LANES), V::LANES);
                }
                for row in 0..ROWS {
                    let value = V::splat(*starts[row].add(at));
                    for vector in 0..VECTORS {
                        sums[row][vector] = value.mul_add(weights[vector], sums[row][vector]);
                    }
                }
                at += left.step;
                right = right.wrapping_add(panel.stride);
            }
        }
        for row in 0..ROWS {
            if let Some(Row { output, .. }) = rows.get(row) {
                for vector in 0..VECTORS {
                    sink.put(sums[row][vector], output + vector * V::LANES, count(vector));
                }
            }
        }
    }
}
