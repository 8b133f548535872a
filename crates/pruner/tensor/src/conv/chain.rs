//! A depthwise convolution with the pointwise ones around it, a band of rows at a time.
//!
//! The images between the three are the widest of a mobile network, and so little is computed on them that moving
//! them costs more. In bands, they never leave the cache.

use super::{Conv, ConvShape, Method, Placement};
use crate::buffer::Scratch;
use crate::finish::{Addend, Finish};
use crate::window::{Axis, Window};

/// The floats of the depthwise convolution's input that are held at a time.
const BAND: usize = 48 << 10;

/// A convolution that is not transposed, and what follows it.
type Link<'a> = (&'a Conv, Finish<'a>);

pub struct Chain<'a> {
    pub expand: Option<Link<'a>>,
    pub depthwise: Link<'a>,
    /// The only link that may have an addend.
    pub project: Link<'a>,
}

impl Chain<'_> {
    /// Whether this may be the middle of a chain, and is large enough to gain from it.
    pub fn suits_middle(shape: &ConvShape) -> bool {
        let Axis { kernel, pad, dilation, input, .. } = shape.window.y;
        let reads_every_band =
            (0..kernel as isize).contains(&pad) && shape.window.y.span() < input + kernel + pad as usize;
        shape.is_depthwise() && shape.input_len() > BAND * 3 / 2 && dilation == 1 && reads_every_band
    }

    /// Whether this may be the first or the last of a chain.
    pub fn suits_end(shape: &ConvShape) -> bool {
        let Window { y, x } = shape.window;
        !shape.is_depthwise() && [y, x] == [Axis::pointwise(y.input), Axis::pointwise(x.input)]
    }

    pub fn run(&self, samples: usize, input: &[f32], output: &mut [f32]) {
        let (conv, middle_finish) = self.depthwise;
        let [Method::Depthwise(depthwise)] = &conv.parts[..] else { panic!("the middle of a chain is depthwise") };
        let (shape, channels) = (&depthwise.shape, depthwise.shape.inputs);
        let Window { y, x } = shape.window;
        let (wide_line, narrow_line) = (x.input * channels, x.output * channels);
        let input_line = self.expand.map_or(wide_line, |(expand, _)| expand.input_len / y.input);
        let output_line = self.project.0.output_len / y.output;
        let band = y.output.div_ceil(y.output.div_ceil((BAND / (wide_line * y.stride)).max(2)));
        let mut expanded = Scratch::take(((band - 1) * y.stride + y.kernel) * wide_line);
        let mut filtered = Scratch::take(band * narrow_line);
        for sample in 0..samples {
            let image = &input[sample * y.input * input_line..];
            // The rows that `expanded` holds.
            let mut held = 0..0usize;
            for first in (0..y.output).step_by(band) {
                let rows = band.min(y.output - first);
                let top = y.position(first, 0);
                let needed = top.max(0) as usize..y.input.min(y.position(first + rows - 1, y.kernel) as usize);
                let source = match self.expand {
                    None => &image[needed.start * wide_line..],
                    Some((expand, finish)) => {
                        let kept = held.end.saturating_sub(needed.start);
                        expanded.copy_within((held.len() - kept) * wide_line..held.len() * wide_line, 0);
                        let fresh = &image[(needed.start + kept) * input_line..];
                        expand.run_pixels(
                            (needed.len() - kept) * x.input,
                            fresh,
                            &mut expanded[kept * wide_line..],
                            finish,
                        );
                        &expanded[..]
                    }
                };
                let axis = Axis { input: needed.len(), output: rows, pad: needed.start as isize - top, ..y };
                let part = ConvShape { window: Window { y: axis, x }, ..*shape };
                let sink = middle_finish.onto(&mut filtered[..part.output_len()], channels);
                // SAFETY: both images have been cut to the part's shape.
                unsafe {
                    depthwise.run_image(&part.window, Placement::dense(&part), &source[..part.input_len()], sink)
                };
                let (at, (project, mut finish)) = ((sample * y.output + first) * output_line, self.project);
                if let Addend::Other(addend) = &mut finish.addend {
                    *addend = &addend[at..];
                }
                project.run_pixels(rows * x.output, &filtered, &mut output[at..], finish);
                held = needed;
            }
        }
    }
}

impl Conv {
    /// Runs a pointwise convolution on any number of pixels.
    fn run_pixels(&self, pixels: usize, input: &[f32], output: &mut [f32], finish: Finish) {
        let [Method::Direct(direct)] = &self.parts[..] else { panic!("the ends of a chain are pointwise") };
        direct.run_pixels(pixels, input, output, finish);
    }
}
