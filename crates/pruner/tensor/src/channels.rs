//! Work on each channel of a dense `[positions, channels]` matrix: the parts of batch normalisation.

use crate::buffer::{Buffer, LINE};
use crate::finish::{Bounds, Finish};
use crate::simd::{Vector, dispatch, for_vectors};

/// `output = input * scale`, then `finish`.
pub fn scale_channels(input: &[f32], scale: &[f32], output: &mut [f32], finish: Finish) {
    assert_eq!(input.len(), output.len());
    let channels = scale.len();
    let sink = finish.onto(output, channels);
    // SAFETY: whole rows of the input, which is as long as the output.
    unsafe {
        dispatch!(V => {
            let (sink, source, scale) = (sink, input.as_ptr(), scale.as_ptr());
            for row in (0..input.len() / channels).map(|row| row * channels) {
                for_vectors!(V, channels, |at, count| {
                    let value = V::load(source.add(row + at), count);
                    sink.put(value.mul_add(V::load(scale.add(at), count), sink.bias(at, count)), row + at, count);
                });
            }
        });
    }
}

/// A clamp that followed `input * scale + shift`. No gradient passes where it held.
#[derive(Clone, Copy)]
pub struct Gate<'a> {
    pub scale: &'a [f32],
    pub shift: &'a [f32],
    pub bounds: Bounds,
}

impl Gate<'_> {
    #[inline(always)]
    fn pass<V: Vector>(&self, input: V, gradient: V, at: usize, count: usize) -> V {
        self.bounds.pass(input.mul_add(V::read(self.scale, at, count), V::read(self.shift, at, count)), gradient)
    }
}

/// `gradient = gradient * of_gradient + input * of_input + shift`, for what the gate lets through of it.
pub fn combine_channels(
    gradient: &mut [f32],
    input: &[f32],
    [of_gradient, of_input, shift]: [&[f32]; 3],
    gate: Option<Gate>,
) {
    assert_eq!(gradient.len(), input.len());
    let channels = shift.len();
    dispatch!(V => for (gradient, input) in gradient.chunks_exact_mut(channels).zip(input.chunks_exact(channels)) {
        for_vectors!(V, channels, |at, count| {
            let (input, mut value) = (V::read(input, at, count), V::read(gradient, at, count));
            if let Some(gate) = &gate {
                value = gate.pass(input, value, at, count);
            }
            let first = value.mul_add(V::read(of_gradient, at, count), V::read(shift, at, count));
            input.mul_add(V::read(of_input, at, count), first).write(gradient, at, count);
        });
    });
}

/// Two sums over positions, for each channel.
#[derive(Clone, Debug, Default)]
pub struct ChannelSums {
    /// `Σ a`
    pub first: Vec<f64>,
    /// `Σ a b`
    pub products: Vec<f64>,
}

impl ChannelSums {
    pub fn add(&mut self, other: &Self) {
        for (sums, parts) in [(&mut self.first, &other.first), (&mut self.products, &other.products)] {
            sums.resize(parts.len(), 0.0);
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        }
    }
}

/// Sums `a` and `a b`, each less its centre. A centre near the mean keeps a variance from cancelling.
/// With a gate, `a` is a gradient and `b` the gate's input.
pub fn sum_channels(a: &[f32], a_centre: &[f32], b: &[f32], b_centre: &[f32], gate: Option<Gate>) -> ChannelSums {
    /// Rows that are summed in single precision.
    const BLOCK: usize = 64;
    /// Rows that are summed in registers. With few, memory is read nearly in order.
    const STRIPE: usize = 4;
    let channels = a_centre.len();
    assert!(a.len() == b.len() && b_centre.len() == channels);
    let mut totals = ChannelSums { first: vec![0.0; channels], products: vec![0.0; channels] };
    let [mut first, mut products] = [(); 2].map(|()| Buffer::zeroed(channels.next_multiple_of(LINE)));
    dispatch!(V => for (a, b) in a.chunks(BLOCK * channels).zip(b.chunks(BLOCK * channels)) {
        let (first, products) = (&mut *first, &mut *products);
        for (a, b) in a.chunks(STRIPE * channels).zip(b.chunks(STRIPE * channels)) {
            for_vectors!(V, channels, |at, count| {
                let (a_centre, b_centre) = (V::read(a_centre, at, count), V::read(b_centre, at, count));
                let (mut sum, mut product) = (V::read(first, at, V::LANES), V::read(products, at, V::LANES));
                let mut place = at;
                while place + count <= a.len() {
                    // SAFETY: within `a`, which is as long as `b`.
                    let (mut a, b) = unsafe { (V::load(a.as_ptr().add(place), count), V::load(b.as_ptr().add(place), count)) };
                    if let Some(gate) = &gate {
                        a = gate.pass(b, a, at, count);
                    }
                    sum = sum + (a - a_centre);
                    product = (a - a_centre).mul_add(b - b_centre, product);
                    place += channels;
                }
                sum.write(first, at, V::LANES);
                product.write(products, at, V::LANES);
            });
        }
        for (totals, parts) in [(&mut totals.first, first), (&mut totals.products, products)] {
            totals.iter_mut().zip(parts).for_each(|(total, part)| *total += f64::from(std::mem::take(part)));
        }
    });
    totals
}
