//! Convolution as a matrix product whose left operand is the image itself: no patches are copied.

use super::{ConvShape, Placement};
use crate::buffer::{Buffer, Scratch};
use crate::finish::{Finish, Sink};
use crate::gemm::{Left, Matrix, Panels, Right, Row, Run, push_run};
use crate::simd::lanes;
use crate::window::Window;

pub(super) struct Direct {
    shape: ConvShape,
    placement: Placement,
    frame: Frame,
    runs: Vec<Run>,
    panels: Panels,
    /// One packed matrix for each group.
    packed: Buffer,
}

impl Direct {
    pub fn new(shape: &ConvShape, weights: &[f32], placement: Placement) -> Self {
        let (depth, columns) = (shape.depth(), shape.outputs / shape.groups);
        let panels = Panels::new(depth, columns);
        let mut packed = Buffer::zeroed(shape.groups * panels.packed_len());
        for (group, packed) in packed.chunks_exact_mut(panels.packed_len().max(1)).enumerate() {
            panels.pack(Matrix::strided(&weights[group * columns..], depth, columns, shape.outputs, 1), packed);
        }
        let frame = Frame::new(shape);
        let mut runs = Vec::new();
        for tap in 0..shape.window.taps() {
            push_run(&mut runs, frame.tap(tap), shape.inputs / shape.groups, 1);
        }
        Self { shape: *shape, placement, frame, runs, panels, packed }
    }

    pub fn reuse(&self) -> (usize, usize) {
        (self.packed.len(), self.shape.window.output_pixels())
    }

    /// # Safety
    /// `input` and `sink` must hold `samples` images of this shape and placement.
    pub unsafe fn run(&self, samples: usize, input: &[f32], sink: Sink) {
        let window = self.shape.window;
        let padded = self.frame.pad(samples, input);
        let image = padded.as_deref().unwrap_or(input);
        let (step, column) = (window.x.stride * self.shape.inputs, self.placement.column);
        let block = self.panels.row_block();
        let mut rows = Vec::with_capacity(block + window.x.output);
        for sample in 0..samples {
            for y in 0..window.y.output {
                let (input, output) = (self.frame.corner(sample, y, 0), self.placement.at(sample, y, 0));
                rows.extend((0..window.x.output).map(|x| Row { input: input + x * step, output: output + x * column }));
                let last = sample + 1 == samples && y + 1 == window.y.output;
                let ready = if last { rows.len() } else { rows.len() / block * block };
                // SAFETY: the frame holds every tap of every output pixel, and the caller vouches for the sink.
                unsafe { self.multiply(&rows[..ready], image, sink) };
                rows.drain(..ready);
            }
        }
    }

    /// Runs a pointwise convolution on any number of pixels.
    pub fn run_pixels(&self, pixels: usize, input: &[f32], output: &mut [f32], finish: Finish) {
        let ConvShape { window, inputs, outputs, .. } = self.shape;
        assert_eq!(window.taps(), 1);
        let rows: Vec<_> = (0..pixels).map(|pixel| Row { input: pixel * inputs, output: pixel * outputs }).collect();
        // SAFETY: both images are cut to `pixels`.
        unsafe {
            self.multiply(&rows, &input[..pixels * inputs], finish.onto(&mut output[..pixels * outputs], outputs))
        };
    }

    /// # Safety
    /// `image` must hold every tap of each row, and `sink` its outputs.
    unsafe fn multiply(&self, rows: &[Row], image: &[f32], sink: Sink) {
        let ConvShape { inputs, outputs, groups, .. } = self.shape;
        for rows in rows.chunks(self.panels.row_block()) {
            for group in 0..groups {
                let data = image.as_ptr().wrapping_add(group * inputs / groups);
                let right = Right::Packed(self.packed[group * self.panels.packed_len()..].as_ptr());
                let left = Left { data, rows, runs: &self.runs, step: 1 };
                // SAFETY: the caller's contract.
                unsafe { self.panels.multiply(left, right, sink.skip_channels(group * outputs / groups)) };
            }
        }
    }
}

/// The same product with the image transposed: a row for each weight of a filter, summed over the pixels.
pub(super) fn add_weight_gradient(
    shape: &ConvShape,
    samples: usize,
    input: &[f32],
    gradient: &[f32],
    sums: &mut [f32],
) {
    /// The pixels summed at a time, so that their part of both images stays in the first-level cache.
    const PIXEL_BLOCK: usize = 128;
    assert_eq!(sums.len(), shape.weights_len());
    let window = shape.window;
    let (inputs, outputs) = (shape.inputs / shape.groups, shape.outputs / shape.groups);
    let frame = Frame::new(shape);
    let padded = frame.pad(samples, input);
    let image = padded.as_deref().unwrap_or(input);
    let row = |tap, channel| Row { input: frame.tap(tap) + channel, output: (tap * inputs + channel) * shape.outputs };
    let rows: Vec<_> = (0..window.taps()).flat_map(|tap| (0..inputs).map(move |channel| row(tap, channel))).collect();
    let step = window.x.stride * shape.inputs;
    let (lines, width) = (samples * window.y.output, window.x.output);
    let line_block = PIXEL_BLOCK.div_ceil(width.max(1));
    let mut runs = Vec::new();
    for first in (0..lines).step_by(line_block) {
        let block = first..lines.min(first + line_block);
        let panels = Panels::new(block.len() * width, outputs);
        runs.clear();
        for line in block {
            push_run(&mut runs, frame.corner(line / window.y.output, line % window.y.output, 0), width, step);
        }
        let mut packed = Scratch::take(panels.packed_len());
        for group in 0..shape.groups {
            let gradient = &gradient[first * width * shape.outputs + group * outputs..];
            let right = if panels.cuts.len() == 1 && outputs.is_multiple_of(lanes()) {
                Right::InPlace { data: gradient.as_ptr(), stride: shape.outputs }
            } else {
                panels.pack(Matrix::strided(gradient, panels.depth, outputs, shape.outputs, 1), &mut packed);
                Right::Packed(packed.as_ptr())
            };
            let left = Left { data: image[group * inputs..].as_ptr(), rows: &rows, runs: &runs, step };
            // SAFETY: the frame holds every tap of every output pixel, and `sums` has a row for each of `rows`.
            unsafe { panels.multiply(left, right, Sink::plain(sums[group * outputs..].as_mut_ptr(), true)) };
        }
    }
}

/// The input with its padding made real, so that the kernel needs no test for edges.
struct Frame {
    window: Window,
    channels: usize,
    height: usize,
    width: usize,
    padded: bool,
}

impl Frame {
    fn new(shape: &ConvShape) -> Self {
        let Window { y, x } = shape.window;
        let padded = shape.window.taps() > 0 && (y.is_padded() || x.is_padded());
        let (height, width) = if padded { (y.span(), x.span()) } else { (y.input, x.input) };
        Self { window: shape.window, channels: shape.inputs, height, width, padded }
    }

    /// The offset of the first tap of an output pixel.
    #[inline(always)]
    fn corner(&self, sample: usize, y: usize, x: usize) -> usize {
        ((sample * self.height + y * self.window.y.stride) * self.width + x * self.window.x.stride) * self.channels
    }

    /// The offset of a tap from the first.
    fn tap(&self, tap: usize) -> usize {
        let Window { y, x } = self.window;
        (tap / x.kernel * y.dilation * self.width + tap % x.kernel * x.dilation) * self.channels
    }

    /// Gives nothing where the input serves as it is.
    fn pad(&self, samples: usize, input: &[f32]) -> Option<Scratch> {
        if !self.padded {
            return None;
        }
        let Window { y, x } = self.window;
        let line_len = self.width * self.channels;
        let start = x.pad.clamp(0, self.width as isize);
        let end = (x.input as isize + x.pad).clamp(start, self.width as isize);
        let filled = start as usize * self.channels..end as usize * self.channels;
        let mut frame = Scratch::take(samples * self.height * line_len);
        for (index, line) in frame.chunks_exact_mut(line_len).take(samples * self.height).enumerate() {
            let (sample, row) = (index / self.height, (index % self.height) as isize - y.pad);
            if filled.is_empty() || !(0..y.input as isize).contains(&row) {
                line.fill(0.0);
                continue;
            }
            let source = ((sample * y.input + row as usize) * x.input + (start - x.pad) as usize) * self.channels;
            line[..filled.start].fill(0.0);
            line[filled.clone()].copy_from_slice(&input[source..][..filled.len()]);
            line[filled.end..].fill(0.0);
        }
        Some(frame)
    }
}
