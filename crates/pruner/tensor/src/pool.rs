//! Max and average pooling of `[samples, height, width, channels]`.

use crate::simd::{Vector, dispatch, for_vectors};
use crate::window::{Axis, Window};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pooling {
    Max,
    /// Over the part of the window that lies in the input.
    Average,
    /// Over the part that lies in the input or its padding, which has this size after the input's end.
    AverageWithPadding {
        after: [usize; 2],
    },
}

impl Pooling {
    /// The weight of each of an output's `sources` in an average.
    fn share(self, window: &Window, y: usize, x: usize, sources: usize) -> f32 {
        let Self::AverageWithPadding { after } = self else { return 1.0 / sources as f32 };
        let counted = |axis: &Axis, output, after: usize| {
            (0..axis.kernel).filter(|&tap| axis.position(output, tap) < (axis.input + after) as isize).count()
        };
        1.0 / (counted(&window.y, y, after[0]) * counted(&window.x, x, after[1])) as f32
    }
}

/// Calls `visit` with each output pixel's offset, its sources' offsets, and their share in an average.
#[inline(always)]
fn for_each_pixel(
    pooling: Pooling,
    window: &Window,
    channels: usize,
    output_len: usize,
    mut visit: impl FnMut(usize, &[(usize, usize)], f32),
) {
    let mut sources = Vec::new();
    let mut output = 0;
    for sample in 0..output_len / (window.output_pixels() * channels).max(1) {
        for y in 0..window.y.output {
            for x in 0..window.x.output {
                window.sources(y, x, &mut sources);
                for (_, pixel) in &mut sources {
                    *pixel = (sample * window.input_pixels() + *pixel) * channels;
                }
                visit(output, &sources, pooling.share(window, y, x, sources.len()));
                output += channels;
            }
        }
    }
}

pub fn pool(pooling: Pooling, window: &Window, channels: usize, input: &[f32], output: &mut [f32]) {
    dispatch!(V => for_each_pixel(pooling, window, channels, output.len(), #[inline(always)] |pixel, sources, share| {
        for_vectors!(V, channels, |at, count| {
            let mut result = V::zero();
            if pooling == Pooling::Max {
                result = V::splat(f32::NEG_INFINITY);
                for (_, source) in sources {
                    result = V::read(input, source + at, count).at_least(result);
                }
            } else {
                for (_, source) in sources {
                    result = result + V::read(input, source + at, count);
                }
                result = result.times(share);
            }
            result.write(output, pixel + at, count);
        });
    }));
}

/// Adds to the input's gradient. Of equal maxima, the first gets it all.
pub fn pool_backward(
    pooling: Pooling,
    window: &Window,
    channels: usize,
    [input, output]: [&[f32]; 2],
    gradient: &[f32],
    input_gradient: &mut [f32],
) {
    dispatch!(V => for_each_pixel(pooling, window, channels, gradient.len(), #[inline(always)] |pixel, sources, share| {
        for_vectors!(V, channels, |at, count| {
            let (highest, mut unclaimed) = (V::read(output, pixel + at, count), V::read(gradient, pixel + at, count));
            for (_, source) in sources {
                let mut part = unclaimed.times(share);
                if pooling == Pooling::Max {
                    part = highest.if_above(V::read(input, source + at, count), V::zero(), unclaimed);
                    unclaimed = unclaimed - part;
                }
                part.add_to(input_gradient, source + at, count);
            }
        });
    }));
}
