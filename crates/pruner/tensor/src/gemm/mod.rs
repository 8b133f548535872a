//! Matrix products.

mod kernel;
mod panels;

use std::hint::black_box;
use std::time::Instant;

use kernel::multiply_panel;
pub(crate) use kernel::{Left, Row, Run};
pub(crate) use panels::{Panels, ROW_GRANULE, Right, push_run};

use crate::buffer::Scratch;
use crate::finish::Sink;
use crate::simd::{Vector, dispatch};

/// A matrix that is read in place, whatever its strides.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    data: &'a [f32],
    rows: usize,
    columns: usize,
    row_stride: usize,
    column_stride: usize,
}

impl<'a> Matrix<'a> {
    /// Row-major and dense.
    pub fn new(data: &'a [f32], rows: usize, columns: usize) -> Self {
        Self::strided(data, rows, columns, columns, 1)
    }

    pub fn strided(data: &'a [f32], rows: usize, columns: usize, row_stride: usize, column_stride: usize) -> Self {
        assert!(rows == 0 || columns == 0 || (rows - 1) * row_stride + (columns - 1) * column_stride < data.len());
        Self { data, rows, columns, row_stride, column_stride }
    }

    pub fn transposed(self) -> Self {
        Self::strided(self.data, self.columns, self.rows, self.column_stride, self.row_stride)
    }

    fn row_range(self, first: usize, most: usize) -> Self {
        let data = self.data.get(first * self.row_stride..).unwrap_or_default();
        Self { data, rows: most.min(self.rows - first), ..self }
    }
}

/// The depth that is packed at a time where the right operand is used only once.
const PACKED_DEPTH: usize = 384;

/// `c = a b`, or `c += a b`. The rows of `c` are dense and `c_row_stride` apart.
pub fn matmul(a: Matrix, b: Matrix, c: &mut [f32], c_row_stride: usize, accumulate: bool) {
    assert_eq!(a.columns, b.rows);
    if a.rows == 0 || b.columns == 0 {
        return;
    }
    assert!((a.rows - 1) * c_row_stride + b.columns <= c.len());
    let rows: Vec<_> = (0..a.rows).map(|row| Row { input: row * a.row_stride, output: row * c_row_stride }).collect();
    for first in (0..b.rows.max(1)).step_by(PACKED_DEPTH) {
        let block = b.row_range(first, PACKED_DEPTH);
        let panels = Panels::new(block.rows, b.columns);
        let mut packed = Scratch::take(panels.packed_len());
        panels.pack(block, &mut packed);
        let runs = [Run { offset: first * a.column_stride, len: block.rows }];
        let sink = Sink::plain(c.as_mut_ptr(), accumulate || first > 0);
        for rows in rows.chunks(panels.row_block()) {
            let left = Left { data: a.data.as_ptr(), rows, runs: &runs, step: a.column_stride };
            // SAFETY: `Matrix` has checked the extent of `a`, and the assertion that of `c`.
            unsafe { panels.multiply(left, Right::Packed(packed.as_ptr()), sink) };
        }
    }
}

/// Adds the first `rows` rows of `aᵀ a` to `c`, whose rows are `stride` apart. Left of the diagonal, `c` is then arbitrary.
pub fn gram(a: Matrix, rows: usize, c: &mut [f32], stride: usize) {
    let size = a.columns;
    assert!((1..=size).contains(&rows) && (rows - 1) * stride + size <= c.len());
    let sink = Sink::plain(c.as_mut_ptr(), true);
    for first in (0..a.rows).step_by(PACKED_DEPTH) {
        let block = a.row_range(first, PACKED_DEPTH);
        let panels = Panels::new(block.rows, size);
        let mut packed = Scratch::take(panels.packed_len());
        panels.pack(block, &mut packed);
        let right = Right::Packed(packed.as_ptr());
        for (index, stripe) in panels.cuts.iter().enumerate().take_while(|(_, stripe)| stripe.start < rows) {
            // A packed panel is also the left operand's transpose, and closer together than the original.
            let transposed = panels.panel(right, stripe, 0);
            let rows: Vec<_> = (stripe.start..stripe.end.min(rows))
                .map(|row| Row { input: row - stripe.start, output: row * stride })
                .collect();
            let runs = [Run { offset: 0, len: block.rows }];
            let left = Left { data: transposed.data, rows: &rows, runs: &runs, step: transposed.stride };
            for cut in &panels.cuts[index..] {
                // SAFETY: both operands lie in `packed`, and the assertion has checked the extent of `c`.
                unsafe { multiply_panel(&left, &panels.panel(right, cut, 0), &sink.skip_channels(cut.start)) };
            }
        }
    }
}

/// Measures how many multiply-adds one core can do at best: the yardstick of the benchmarks.
pub fn peak_macs_per_second() -> f64 {
    const CHAINS: usize = 12;
    const ROUNDS: usize = 200_000;
    let attempt = |_| {
        let start = Instant::now();
        let lanes = dispatch!(V => {
            let mut chains = black_box([V::zero(); CHAINS]);
            let half = black_box(V::splat(0.5));
            for _ in 0..ROUNDS {
                for chain in &mut chains {
                    *chain = chain.mul_add(half, half);
                }
            }
            black_box(chains.iter().map(|chain| chain.sum()).sum::<f32>());
            V::LANES
        });
        (CHAINS * ROUNDS * lanes) as f64 / start.elapsed().as_secs_f64()
    };
    (0..50).map(attempt).fold(0.0, f64::max)
}
