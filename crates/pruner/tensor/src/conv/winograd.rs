//! Winograd's F(4×4, 3×3): 36 products for each 4×4 tile of outputs, where the direct method takes 144.
//!
//! A block of tiles is transformed, multiplied and transformed back while it is in cache.

#![allow(clippy::needless_range_loop, reason = "loops over constants unroll, which keeps tiles in registers")]

use std::ops::Range;

use super::winograd_transforms::{both_ways, from_input, from_output, from_weights, to_output, to_weights};
use super::{ConvShape, Placement};
use crate::buffer::{Buffer, LINE, Scratch};
use crate::finish::Sink;
use crate::gemm::{Left, Panels, ROW_GRANULE, Right, Row, Run, push_run};
use crate::simd::{Vector, dispatch, for_vectors, lanes};
use crate::window::{Axis, Window};

/// The points of a transformed tile. Each has a matrix product of its own.
pub(super) const POINTS: usize = 36;
const TILE: usize = 4;

/// Compares the two methods' vector operations, transforms included.
pub(super) fn pays(shape: &ConvShape) -> bool {
    const TRANSFORM_COST: usize = 250;
    let suits = |axis| matches!(axis, Axis { kernel: 3, stride: 1, dilation: 1, .. });
    let (inputs, outputs) = (shape.inputs.div_ceil(lanes()), shape.outputs.div_ceil(lanes()));
    let direct = shape.window.output_pixels() * 9 * shape.inputs * outputs;
    let winograd = tiles(&shape.window) * (POINTS * shape.inputs * outputs + TRANSFORM_COST * (inputs + outputs));
    shape.groups == 1 && suits(shape.window.y) && suits(shape.window.x) && winograd * 5 < direct * 4
}

fn tiles(window: &Window) -> usize {
    window.y.output.div_ceil(TILE) * window.x.output.div_ceil(TILE)
}

pub(super) struct Winograd {
    shape: ConvShape,
    placement: Placement,
    runs: Vec<Run>,
    panels: Panels,
    /// One packed matrix for each point.
    packed: Buffer,
}

impl Winograd {
    pub fn new(shape: &ConvShape, weights: &[f32], placement: Placement) -> Self {
        let ConvShape { inputs, outputs, .. } = *shape;
        let panels = Panels::new(inputs, outputs.next_multiple_of(lanes()));
        let point_len = panels.packed_len() + LINE;
        let mut packed = Buffer::zeroed(POINTS * point_len);
        let target = &mut packed[..];
        dispatch!(V => for cut in &panels.cuts {
            for input in 0..inputs {
                for column in cut.clone().step_by(V::LANES) {
                    let count = V::LANES.min(outputs - column);
                    let at = cut.start * inputs + input * cut.len() + column - cut.start;
                    both_ways!(
                        from_weights, 3 => 6,
                        |y, x| V::read(weights, ((y * 3 + x) * inputs + input) * outputs + column, count),
                        |value| value.write(target, (y * 6 + x) * point_len + at, V::LANES)
                    );
                }
            }
        });
        let mut runs = Vec::new();
        push_run(&mut runs, 0, inputs, 1);
        Self { shape: *shape, placement, runs, panels, packed }
    }

    pub fn reuse(&self) -> (usize, usize) {
        (self.packed.len(), tiles(&self.shape.window))
    }

    /// # Safety
    /// `input` and `sink` must hold `samples` images of this shape and placement.
    pub unsafe fn run(&self, samples: usize, input: &[f32], sink: Sink) {
        let shape = &self.shape;
        let total = samples * tiles(&shape.window);
        let block = block_of_tiles(shape, total);
        let (mut inputs, mut products) = (Points::new(block, shape.inputs), Points::new(block, shape.outputs));
        let row = |tile| Row { input: tile * inputs.tile_stride, output: tile * products.tile_stride };
        let rows: Vec<_> = (0..block).map(row).collect();
        for first in (0..total).step_by(block) {
            let tiles = first..total.min(first + block);
            dispatch!(V => inputs.fill_from_input::<V>(*shape, input, tiles.clone()));
            for (point, weights) in self.packed.chunks_exact(self.packed.len() / POINTS).enumerate() {
                let left = Left { data: inputs.point(point), rows: &rows[..tiles.len()], runs: &self.runs, step: 1 };
                // SAFETY: both sets of points have a row, padded to whole vectors, for each tile of the block.
                unsafe {
                    self.panels.multiply(
                        left,
                        Right::Packed(weights.as_ptr()),
                        Sink::plain(products.point(point), false),
                    );
                }
            }
            // SAFETY: the caller vouches for the sink.
            unsafe { dispatch!(V => self.write_output::<V>(&products, tiles.clone(), sink)) };
        }
    }

    #[inline(always)]
    unsafe fn write_output<V: Vector>(&self, products: &Points, tiles: Range<usize>, sink: Sink) {
        let (window, placement, stride) = (self.shape.window, self.placement, products.point_stride);
        for (index, Corner { sample, top, left }) in corners(&window, tiles).enumerate() {
            let (height, width) = (window.y.output - top, window.x.output - left);
            let output = placement.at(sample, top, left);
            let tile = products.data[index * products.tile_stride..].as_ptr();
            // SAFETY: points are padded to whole vectors, and only pixels inside the output are stored.
            unsafe {
                for_vectors!(V, self.shape.outputs, |at, count| {
                    let bias: V = sink.bias(at, count);
                    both_ways!(
                        to_output, 6 => 4,
                        |y, x| V::load(tile.add((y * 6 + x) * stride + at), V::LANES),
                        |value| if y < height && x < width {
                            sink.put(value + bias, output + y * placement.row + x * placement.column + at, count);
                        }
                    );
                });
            }
        }
    }
}

/// Adds to the gradient of the transformed weights, `[point, input, output]`.
pub(super) fn add_weight_gradient(
    shape: &ConvShape,
    samples: usize,
    input: &[f32],
    gradient: &[f32],
    sums: &mut [f32],
) {
    assert_eq!(sums.len(), POINTS * shape.inputs * shape.outputs);
    let total = samples * tiles(&shape.window);
    let block = block_of_tiles(shape, total);
    let (mut inputs, mut gradients) = (Points::new(block, shape.inputs), Points::new(block, shape.outputs));
    let rows: Vec<_> = (0..shape.inputs).map(|input| Row { input, output: input * shape.outputs }).collect();
    for first in (0..total).step_by(block) {
        let tiles = first..total.min(first + block);
        dispatch!(V => inputs.fill_from_input::<V>(*shape, input, tiles.clone()));
        dispatch!(V => gradients.fill_from_output::<V>(*shape, gradient, tiles.clone()));
        let panels = Panels::new(tiles.len(), shape.outputs);
        let runs = [Run { offset: 0, len: tiles.len() }];
        for (point, sums) in sums.chunks_exact_mut(shape.inputs * shape.outputs).enumerate() {
            let left = Left { data: inputs.point(point), rows: &rows, runs: &runs, step: inputs.tile_stride };
            let right = Right::InPlace { data: gradients.point(point), stride: gradients.tile_stride };
            // SAFETY: both sets of points have a row, padded to whole vectors, for each tile of the block.
            unsafe { panels.multiply(left, right, Sink::plain(sums.as_mut_ptr(), true)) };
        }
    }
}

/// Leads from the gradient of the transformed weights to that of the weights.
pub(super) fn weight_gradient(shape: &ConvShape, sums: &[f32]) -> Vec<f32> {
    let len = shape.inputs * shape.outputs;
    let mut weights = vec![0.0; 9 * len];
    dispatch!(V => for at in (0..len).step_by(V::LANES) {
        let count = V::LANES.min(len - at);
        both_ways!(
            to_weights, 6 => 3,
            |y, x| V::read(sums, (y * 6 + x) * len + at, count),
            |value| value.write(&mut weights, (y * 3 + x) * len + at, count)
        );
    });
    weights
}

/// Small blocks stay in cache; but weights that do not fit there are read once for each block, and want large ones.
fn block_of_tiles(shape: &ConvShape, total: usize) -> usize {
    const CACHED_WEIGHTS: usize = 1 << 20;
    let most = if POINTS * shape.inputs * shape.outputs <= CACHED_WEIGHTS { ROW_GRANULE } else { 4 * ROW_GRANULE };
    if total < most * 3 / 2 { total.max(1) } else { most }
}

#[derive(Clone, Copy)]
struct Corner {
    sample: usize,
    top: usize,
    left: usize,
}

/// The first output pixel of each of `tiles`, which count through all samples.
#[inline(always)]
fn corners(window: &Window, range: Range<usize>) -> impl Iterator<Item = Corner> {
    let (across, each) = (window.x.output.div_ceil(TILE), tiles(window));
    let (height, width, first) = (window.y.output, window.x.output, range.start);
    let mut next = Corner { sample: first / each, top: first % each / across * TILE, left: first % across * TILE };
    range.map(move |_| {
        let corner = next;
        next = match corner {
            Corner { left, .. } if left + TILE < width => Corner { left: left + TILE, ..corner },
            Corner { top, .. } if top + TILE < height => Corner { top: top + TILE, left: 0, ..corner },
            Corner { sample, .. } => Corner { sample: sample + 1, top: 0, left: 0 },
        };
        corner
    })
}

/// A block of transformed tiles, with channels padded to whole vectors.
struct Points {
    data: Scratch,
    tile_stride: usize,
    point_stride: usize,
}

impl Points {
    fn new(tiles: usize, channels: usize) -> Self {
        let tile_stride = channels.next_multiple_of(lanes());
        // An odd number of lines, so that the points of a tile fall into different sets of the cache.
        let point_stride = ((tiles * tile_stride).div_ceil(LINE) | 1) * LINE;
        Self { data: Scratch::take(POINTS * point_stride), tile_stride, point_stride }
    }

    fn point(&mut self, point: usize) -> *mut f32 {
        self.data[point * self.point_stride..].as_mut_ptr()
    }

    #[inline(always)]
    fn fill_from_input<V: Vector>(&mut self, shape: ConvShape, input: &[f32], tiles: Range<usize>) {
        let (Window { y: rows, x: columns }, channels, stride) = (shape.window, shape.inputs, self.point_stride);
        assert!(tiles.len() * self.tile_stride <= stride);
        for (index, Corner { sample, top, left }) in corners(&shape.window, tiles).enumerate() {
            let image = &input[sample * shape.input_len()..][..shape.input_len()];
            let patch = Patch::new(
                image,
                [rows.input, columns.input, channels],
                rows.position(top, 0),
                columns.position(left, 0),
            );
            let tile = self.data[index * self.tile_stride..].as_mut_ptr();
            // SAFETY: `at + count` is within the channels, and the block has room for the tile.
            unsafe {
                for_vectors!(V, channels, |at, count| both_ways!(
                    from_input, 6 => 6,
                    |y, x| patch.load(y, x, at, count),
                    |value| value.store(tile.add((y * 6 + x) * stride + at), V::LANES)
                ));
            }
        }
    }

    #[inline(always)]
    fn fill_from_output<V: Vector>(&mut self, shape: ConvShape, output: &[f32], tiles: Range<usize>) {
        let (Window { y: rows, x: columns }, channels, stride) = (shape.window, shape.outputs, self.point_stride);
        assert!(tiles.len() * self.tile_stride <= stride);
        for (index, Corner { sample, top, left }) in corners(&shape.window, tiles).enumerate() {
            let image = &output[sample * shape.output_len()..][..shape.output_len()];
            let patch = Patch::new(image, [rows.output, columns.output, channels], top as isize, left as isize);
            let tile = self.data[index * self.tile_stride..].as_mut_ptr();
            // SAFETY: `at + count` is within the channels, and the block has room for the tile.
            unsafe {
                for_vectors!(V, channels, |at, count| both_ways!(
                    from_output, 4 => 6,
                    |y, x| patch.load(y, x, at, count),
                    |value| value.store(tile.add((y * 6 + x) * stride + at), V::LANES)
                ));
            }
        }
    }
}

/// The pixels under a tile. Those outside the image are zero.
struct Patch {
    corner: *const f32,
    line: usize,
    channels: usize,
    /// A bit for each row, and for each column, that lies in the image.
    rows: u32,
    columns: u32,
}

impl Patch {
    #[inline(always)]
    fn new(image: &[f32], [height, width, channels]: [usize; 3], top: isize, left: isize) -> Self {
        let below = |limit: isize| (1u32 << limit.clamp(0, 6)) - 1;
        let inside = |first: isize, size: usize| below(size as isize - first) & !below(-first);
        let corner = image.as_ptr().wrapping_offset((top * width as isize + left) * channels as isize);
        Self { corner, line: width * channels, channels, rows: inside(top, height), columns: inside(left, width) }
    }

    /// # Safety
    /// The image must have the size given to `new`, and `at + count` channels.
    #[inline(always)]
    unsafe fn load<V: Vector>(&self, y: usize, x: usize, at: usize, count: usize) -> V {
        let rows = if self.columns >> x & 1 == 1 { self.rows } else { 0 };
        let pixel = self.corner.wrapping_add(y * self.line + x * self.channels + at);
        // SAFETY: the pixel is inside the image.
        if rows >> y & 1 == 1 { unsafe { V::load(pixel, count) } } else { V::zero() }
    }
}
