//! One filter for each channel. Channels fill the lanes.

use super::{ConvShape, Placement};
use crate::finish::Sink;
use crate::simd::{Vector, dispatch, for_vectors};
use crate::window::{Axis, Window};

pub(super) struct Depthwise {
    pub shape: ConvShape,
    placement: Placement,
    weights: Vec<f32>,
}

impl Depthwise {
    pub fn new(shape: &ConvShape, weights: &[f32], placement: Placement) -> Self {
        Self { shape: *shape, placement, weights: weights.to_vec() }
    }

    /// # Safety
    /// `input` and `sink` must hold `samples` images of this shape and placement.
    pub unsafe fn run(&self, samples: usize, input: &[f32], sink: Sink) {
        for (sample, image) in input.chunks_exact(self.shape.input_len().max(1)).take(samples).enumerate() {
            let placement = Placement { first: self.placement.at(sample, 0, 0), ..self.placement };
            // SAFETY: the caller's contract.
            unsafe { self.run_image(&self.shape.window, placement, image, sink) };
        }
    }

    /// # Safety
    /// `window` must have this kernel, and `image` and `sink` must hold one image of it.
    pub unsafe fn run_image(&self, window: &Window, placement: Placement, image: &[f32], sink: Sink) {
        // SAFETY: the caller's contract.
        unsafe {
            if is_three_by_three(window) {
                dispatch!(V => self.slide::<V>(*window, placement, image, sink));
            } else {
                dispatch!(V => self.gather::<V>(*window, placement, image, sink));
            }
        }
    }

    /// Any kernel, a pixel at a time.
    #[inline(always)]
    unsafe fn gather<V: Vector>(&self, window: Window, placement: Placement, image: &[f32], sink: Sink) {
        let channels = self.shape.inputs;
        let (image, weights) = (image.as_ptr(), self.weights.as_ptr());
        let mut sources = Vec::new();
        for y in 0..window.y.output {
            for x in 0..window.x.output {
                window.sources(y, x, &mut sources);
                let output = placement.at(0, y, x);
                // SAFETY: sources lie in the image and the kernel, and `at + count` within the channels.
                unsafe {
                    for_vectors!(V, channels, |at, count| {
                        let mut sum: V = sink.bias(at, count);
                        for &(tap, pixel) in &sources {
                            let weight = V::load(weights.add(tap * channels + at), count);
                            sum = V::load(image.add(pixel * channels + at), count).mul_add(weight, sum);
                        }
                        sink.put(sum, output + at, count);
                    });
                }
            }
        }
    }

    /// Keeps nine weights in registers and slides along a row, so that each input is loaded once for that row.
    #[inline(always)]
    unsafe fn slide<V: Vector>(&self, window: Window, placement: Placement, image: &[f32], sink: Sink) {
        let channels = self.shape.inputs;
        for y in 0..window.y.output {
            // SAFETY: `at + count` is within the channels, and (`y`, `x`) within the output.
            unsafe {
                for_vectors!(V, channels, |at, count| {
                    let band = Band::new(&window, &image[at..], channels, y, count);
                    let mut weights = [[V::zero(); 3]; 3];
                    for tap in 0..9 {
                        weights[tap % 3][tap / 3] = V::load(self.weights.as_ptr().add(tap * channels + at), count);
                    }
                    let [left, middle, right] = weights;
                    let bias: V = sink.bias(at, count);
                    let mut output = placement.at(0, y, 0) + at;
                    let mut sum = dot(band.column(0), left, bias);
                    if window.x.stride == 1 {
                        let second = band.column(1);
                        sum = dot(second, middle, sum);
                        let mut next = dot(second, left, bias);
                        for x in 0..window.x.output {
                            let column = band.column(x + 2);
                            sink.put(dot(column, right, sum), output, count);
                            (sum, next) = (dot(column, middle, next), dot(column, left, bias));
                            output += placement.column;
                        }
                    } else {
                        for x in 0..window.x.output {
                            let column = band.column(2 * x + 2);
                            sink.put(dot(column, right, dot(band.column(2 * x + 1), middle, sum)), output, count);
                            sum = dot(column, left, bias);
                            output += placement.column;
                        }
                    }
                });
            }
        }
    }
}

pub(super) fn add_weight_gradient(
    shape: &ConvShape,
    samples: usize,
    input: &[f32],
    gradient: &[f32],
    sums: &mut [f32],
) {
    let (window, channels) = (shape.window, shape.inputs);
    let mut sources = Vec::new();
    for line in 0..samples * window.y.output {
        let (sample, y) = (line / window.y.output, line % window.y.output);
        let image = &input[sample * shape.input_len()..][..shape.input_len()];
        let gradient = &gradient[line * window.x.output * channels..];
        if is_three_by_three(&window) {
            dispatch!(V => for_vectors!(V, channels, |at, count| {
                let band = Band::new(&window, &image[at..], channels, y, count);
                let mut taps = [V::zero(); 9];
                for x in 0..window.x.output {
                    let factor = V::read(gradient, x * channels + at, count);
                    for tap_x in 0..3 {
                        let column: [V; 3] = band.column(x * window.x.stride + tap_x);
                        for tap_y in 0..3 {
                            taps[tap_y * 3 + tap_x] = column[tap_y].mul_add(factor, taps[tap_y * 3 + tap_x]);
                        }
                    }
                }
                for (tap, sum) in taps.iter().enumerate() {
                    sum.add_to(sums, tap * channels + at, count);
                }
            }));
            continue;
        }
        dispatch!(V => for x in 0..window.x.output {
            window.sources(y, x, &mut sources);
            for &(tap, pixel) in &sources {
                for_vectors!(V, channels, |at, count| {
                    let product = V::read(image, pixel * channels + at, count) * V::read(gradient, x * channels + at, count);
                    product.add_to(sums, tap * channels + at, count);
                });
            }
        });
    }
}

fn is_three_by_three(window: &Window) -> bool {
    window.y.kernel == 3 && matches!(window.x, Axis { kernel: 3, stride: 1 | 2, dilation: 1, .. })
}

#[inline(always)]
fn dot<V: Vector>(values: [V; 3], weights: [V; 3], sum: V) -> V {
    values[2].mul_add(weights[2], values[1].mul_add(weights[1], values[0].mul_add(weights[0], sum)))
}

/// The three input rows under one output row, for one vector of channels.
struct Band<'a> {
    /// Each row, and the distance between its pixels. A row of the padding is one pixel of zeros.
    rows: [(&'a [f32], usize); 3],
    x: Axis,
    count: usize,
}

impl<'a> Band<'a> {
    #[inline(always)]
    fn new(window: &Window, image: &'a [f32], channels: usize, y: usize, count: usize) -> Self {
        static ZEROS: [f32; 16] = [0.0; 16];
        let mut rows = [(&ZEROS[..count], 0); 3];
        for (tap, row) in rows.iter_mut().enumerate() {
            if let Some(source) = window.y.source(y, tap) {
                *row =
                    (&image[source * window.x.input * channels..][..(window.x.input - 1) * channels + count], channels);
            }
        }
        Self { rows, x: window.x, count }
    }

    /// `index` counts from the start of the padding.
    #[inline(always)]
    fn column<V: Vector>(&self, index: usize) -> [V; 3] {
        let mut column = [V::zero(); 3];
        let x = index.wrapping_add_signed(-self.x.pad);
        if x < self.x.input {
            for (value, (row, step)) in column.iter_mut().zip(self.rows) {
                // SAFETY: `new` cut each row to hold `count` floats at its last pixel.
                *value = unsafe { V::load(row.as_ptr().add(x * step), self.count) };
            }
        }
        column
    }
}
