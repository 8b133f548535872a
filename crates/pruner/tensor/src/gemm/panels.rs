//! The right operand, cut into panels, and the loops that keep both operands in cache.

use std::ops::Range;

use super::Matrix;
use super::kernel::{Left, Panel, Run, multiply_panel, widest_panel};
use crate::finish::{Bounds, Sink};
use crate::simd::{Vector, dispatch, for_vectors, lanes};

/// A panel of this depth takes at most 192 KiB, which stays in any second-level cache.
const DEPTH_BLOCK: usize = 768;
/// The floats of the left operand that are reused from cache by every panel.
const LEFT_BLOCK: usize = 48 << 10;
/// A multiple of every tile's height.
pub(crate) const ROW_GRANULE: usize = 24;

/// How a `depth` by `columns` matrix is packed: panel after panel, each row-major and padded to whole vectors.
#[derive(Clone, Debug)]
pub(crate) struct Panels {
    pub depth: usize,
    lanes: usize,
    /// The columns of each panel.
    pub cuts: Vec<Range<usize>>,
}

impl Panels {
    /// Cuts evenly, since a narrow panel loads more than it multiplies.
    pub fn new(depth: usize, columns: usize) -> Self {
        let lanes = lanes();
        let vectors = columns.div_ceil(lanes);
        let count = vectors.div_ceil(widest_panel());
        let edge = |panel: usize| columns.min((panel * vectors).div_ceil(count) * lanes);
        Self { depth, lanes, cuts: (0..count).map(|panel| edge(panel)..edge(panel + 1)).collect() }
    }

    pub fn width(&self, cut: &Range<usize>) -> usize {
        cut.len().next_multiple_of(self.lanes)
    }

    pub fn packed_len(&self) -> usize {
        self.cuts.last().map_or(0, |cut| self.depth * (cut.start + self.width(cut)))
    }

    pub fn pack(&self, matrix: Matrix, packed: &mut [f32]) {
        for cut in &self.cuts {
            let width = self.width(cut);
            let panel = &mut packed[cut.start * self.depth..][..width * self.depth];
            if matrix.column_stride == 1 {
                dispatch!(V => for (row, target) in panel.chunks_exact_mut(width).enumerate() {
                    let source = &matrix.data[row * matrix.row_stride..][cut.clone()];
                    for_vectors!(V, source.len(), |at, count| V::read(source, at, count).write(target, at, V::LANES));
                });
                continue;
            }
            for (row, target) in panel.chunks_exact_mut(width).enumerate() {
                for (value, column) in target.iter_mut().zip(cut.clone()) {
                    *value = matrix.data[row * matrix.row_stride + column * matrix.column_stride];
                }
                target[cut.len()..].fill(0.0);
            }
        }
    }

    #[inline]
    pub fn panel(&self, right: Right, cut: &Range<usize>, first_row: usize) -> Panel {
        let (start, stride) = match right {
            Right::Packed(data) => (data.wrapping_add(cut.start * self.depth), self.width(cut)),
            Right::InPlace { data, stride } => (data.wrapping_add(cut.start), stride),
        };
        Panel { data: start.wrapping_add(first_row * stride), stride, columns: cut.len() }
    }

    /// How many rows of the left operand to multiply at a time.
    pub fn row_block(&self) -> usize {
        (LEFT_BLOCK / self.depth.clamp(1, DEPTH_BLOCK)).min(240).next_multiple_of(ROW_GRANULE)
    }

    /// # Safety
    /// As for [`multiply_panel`], over all columns. The runs must add up to the depth.
    pub unsafe fn multiply(&self, left: Left, right: Right, sink: Sink) {
        let (mut runs, mut done) = (left.runs, 0);
        loop {
            let (mut count, mut depth) = (0, 0);
            while runs.get(count).is_some_and(|run| count == 0 || depth + run.len <= DEPTH_BLOCK) {
                depth += runs[count].len;
                count += 1;
            }
            let (now, later) = runs.split_at(count);
            let mut partial = if done == 0 { sink } else { Sink::plain(sink.output, true) };
            partial.bounds = if later.is_empty() { sink.bounds } else { Bounds::NONE };
            for cut in &self.cuts {
                let panel = self.panel(right, cut, done);
                // SAFETY: the caller's contract, for part of the depth and the columns.
                unsafe { multiply_panel(&Left { runs: now, ..left }, &panel, &partial.skip_channels(cut.start)) };
            }
            if later.is_empty() {
                return;
            }
            (runs, done) = (later, done + depth);
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Right {
    Packed(*const f32),
    /// Row-major, with rows that are readable up to a whole number of vectors.
    InPlace {
        data: *const f32,
        stride: usize,
    },
}

/// Appends `len` elements from `offset` on, joined to the last run where they continue it, and cut to fit the cache.
pub(crate) fn push_run(runs: &mut Vec<Run>, mut offset: usize, mut len: usize, step: usize) {
    if let Some(last) = runs.pop_if(|last| last.offset + last.len * step == offset && last.len + len <= DEPTH_BLOCK) {
        (offset, len) = (last.offset, last.len + len);
    }
    for pieces_left in (1..=len.div_ceil(DEPTH_BLOCK)).rev() {
        let piece = len / pieces_left;
        runs.push(Run { offset, len: piece });
        (offset, len) = (offset + piece * step, len - piece);
    }
}
