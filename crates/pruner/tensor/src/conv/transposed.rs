//! A transposed convolution of stride `s` is `s²` ordinary ones of stride 1, each with some of the taps, whose outputs
//! interleave. So no multiplication is spent on inserted zeros, and every fast method applies.

use super::{ConvShape, Method, Placement};
use crate::strided::{Strided, StridedMut, copy};
use crate::window::{Axis, Window};

pub(super) fn parts(shape: &ConvShape, weights: &[f32]) -> Vec<Method> {
    let Window { y, x } = shape.window;
    let (inputs, outputs) = (shape.inputs / shape.groups, shape.outputs / shape.groups);
    let tap_len = inputs * shape.outputs;
    let mut parts = Vec::new();
    for first_y in 0..y.stride.min(y.input) {
        for first_x in 0..x.stride.min(x.input) {
            let ((part_y, taps_y), (part_x, taps_x)) = (phase(y, first_y), phase(x, first_x));
            let window = Window { y: part_y, x: part_x };
            let part = ConvShape { window, inputs: shape.outputs, outputs: shape.inputs, groups: shape.groups };
            let mut swapped = vec![0.0; part.weights_len()];
            let taps = taps_y.iter().flat_map(|tap_y| taps_x.iter().map(move |tap_x| tap_y * x.kernel + tap_x));
            for (tap, target) in taps.zip(swapped.chunks_exact_mut(tap_len.max(1))) {
                let source = Strided { data: &weights[tap * tap_len..], strides: &[1, outputs, shape.outputs] };
                let target = StridedMut { data: target, strides: &[shape.inputs, inputs, 1] };
                copy(&[outputs, shape.groups, inputs], source, target);
            }
            let placement = Placement {
                first: (first_y * x.input + first_x) * shape.inputs,
                sample: shape.input_len(),
                row: y.stride * x.input * shape.inputs,
                column: x.stride * shape.inputs,
            };
            parts.push(Method::new(&part, &swapped, placement));
        }
    }
    parts
}

/// The convolution that gives the positions `first`, `first + stride`, ... of the input, and the taps that it uses.
fn phase(axis: Axis, first: usize) -> (Axis, Vec<usize>) {
    let stride = axis.stride as isize;
    let distance = |tap: usize| first as isize + axis.pad - (tap * axis.dilation) as isize;
    let taps: Vec<_> = (0..axis.kernel).rev().filter(|&tap| distance(tap) % stride == 0).collect();
    let part = Axis {
        input: axis.output,
        output: (axis.input - first).div_ceil(axis.stride),
        kernel: taps.len(),
        stride: 1,
        dilation: if let [a, b, ..] = taps[..] { (a - b) * axis.dilation / axis.stride } else { 1 },
        pad: taps.first().map_or(0, |&tap| -distance(tap) / stride),
    };
    (part, taps)
}
