//! Two-dimensional convolution, its transpose, and the gradient of its weights.
//!
//! Images are `[samples, height, width, channels]`. Weights are `[kernel height, kernel width, input channels of a
//! group, output channels]`. A dense layer is the convolution with a kernel of one.

mod chain;
mod depthwise;
mod direct;
mod transposed;
mod winograd;
mod winograd_transforms;

pub use chain::Chain;
use depthwise::Depthwise;
use direct::Direct;
use winograd::Winograd;

use crate::buffer::Buffer;
use crate::finish::Finish;
use crate::window::Window;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConvShape {
    pub window: Window,
    pub inputs: usize,
    pub outputs: usize,
    pub groups: usize,
}

impl ConvShape {
    /// Floats in one sample of the input.
    pub fn input_len(&self) -> usize {
        self.window.input_pixels() * self.inputs
    }

    pub fn output_len(&self) -> usize {
        self.window.output_pixels() * self.outputs
    }

    pub fn weights_len(&self) -> usize {
        self.depth() * self.outputs
    }

    /// The products in each output.
    fn depth(&self) -> usize {
        self.window.taps() * self.inputs / self.groups
    }

    fn is_depthwise(&self) -> bool {
        self.groups == self.inputs && self.groups == self.outputs
    }
}

/// Where a convolution's output pixels go. The parts of a transposed convolution interleave theirs.
#[derive(Clone, Copy)]
struct Placement {
    first: usize,
    sample: usize,
    row: usize,
    column: usize,
}

impl Placement {
    fn dense(shape: &ConvShape) -> Self {
        let row = shape.window.x.output * shape.outputs;
        Self { first: 0, sample: shape.output_len(), row, column: shape.outputs }
    }

    #[inline(always)]
    fn at(&self, sample: usize, y: usize, x: usize) -> usize {
        self.first + sample * self.sample + y * self.row + x * self.column
    }
}

enum Method {
    Direct(Direct),
    Depthwise(Depthwise),
    Winograd(Winograd),
}

impl Method {
    fn new(shape: &ConvShape, weights: &[f32], placement: Placement) -> Self {
        if shape.is_depthwise() {
            Self::Depthwise(Depthwise::new(shape, weights, placement))
        } else if winograd::pays(shape) {
            Self::Winograd(Winograd::new(shape, weights, placement))
        } else {
            Self::Direct(Direct::new(shape, weights, placement))
        }
    }
}

/// A convolution with its weights packed for the fastest method that suits its shape.
pub struct Conv {
    parts: Vec<Method>,
    input_len: usize,
    output_len: usize,
    channels: usize,
}

impl Conv {
    pub fn new(shape: &ConvShape, weights: &[f32]) -> Self {
        assert_eq!(weights.len(), shape.weights_len());
        let parts = vec![Method::new(shape, weights, Placement::dense(shape))];
        Self { parts, input_len: shape.input_len(), output_len: shape.output_len(), channels: shape.outputs }
    }

    /// The adjoint of [`Conv::new`], which leads from the shape's output back to its input. It is both ONNX's
    /// `ConvTranspose` and the gradient of a convolution's input.
    pub fn transposed(shape: &ConvShape, weights: &[f32]) -> Self {
        assert_eq!(weights.len(), shape.weights_len());
        let parts = transposed::parts(shape, weights);
        Self { parts, input_len: shape.output_len(), output_len: shape.input_len(), channels: shape.inputs }
    }

    pub fn run(&self, samples: usize, input: &[f32], output: &mut [f32], finish: Finish) {
        let input = &input[..samples * self.input_len];
        let sink = finish.onto(&mut output[..samples * self.output_len], self.channels);
        for part in &self.parts {
            // SAFETY: both images have been cut to `samples` of the shape that the parts were made for.
            unsafe {
                match part {
                    Method::Direct(direct) => direct.run(samples, input, sink),
                    Method::Depthwise(depthwise) => depthwise.run(samples, input, sink),
                    Method::Winograd(winograd) => winograd.run(samples, input, sink),
                }
            }
        }
    }

    /// The floats of packed weights that each run reads, and the rows that one sample multiplies by them.
    pub fn reuse(&self) -> (usize, usize) {
        let each = self.parts.iter().map(|part| match part {
            Method::Direct(direct) => direct.reuse(),
            Method::Depthwise(_) => (0, usize::MAX),
            Method::Winograd(winograd) => winograd.reuse(),
        });
        each.fold((0, usize::MAX), |(floats, rows), part| (floats + part.0, rows.min(part.1)))
    }
}

/// The gradient of a convolution's weights over some samples, in whichever form is cheapest to add to.
pub struct WeightGradient {
    shape: ConvShape,
    sums: Buffer,
}

impl WeightGradient {
    pub fn of(shape: &ConvShape, samples: usize, input: &[f32], output_gradient: &[f32]) -> Self {
        let input = &input[..samples * shape.input_len()];
        let gradient = &output_gradient[..samples * shape.output_len()];
        let transformed = winograd::pays(shape);
        let mut sums = Buffer::zeroed(if transformed {
            winograd::POINTS * shape.inputs * shape.outputs
        } else {
            shape.weights_len()
        });
        if transformed {
            winograd::add_weight_gradient(shape, samples, input, gradient, &mut sums);
        } else if shape.is_depthwise() {
            depthwise::add_weight_gradient(shape, samples, input, gradient, &mut sums);
        } else {
            direct::add_weight_gradient(shape, samples, input, gradient, &mut sums);
        }
        Self { shape: *shape, sums }
    }

    pub fn plus(mut self, other: Self) -> Self {
        assert_eq!(self.shape, other.shape);
        self.sums.iter_mut().zip(other.sums.iter()).for_each(|(sum, part)| *sum += part);
        self
    }

    /// In the layout of the weights.
    pub fn finish(self) -> Vec<f32> {
        if winograd::pays(&self.shape) {
            winograd::weight_gradient(&self.shape, &self.sums)
        } else {
            self.sums.to_vec()
        }
    }
}
