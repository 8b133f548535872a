//! Work on each channel of a dense `[positions, channels]` matrix: the parts of batch normalisation.

use crate::finish::Finish;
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

/// `output = a * a_scale + b * b_scale`, then `finish`.
pub fn combine_channels(a: &[f32], a_scale: &[f32], b: &[f32], b_scale: &[f32], output: &mut [f32], finish: Finish) {
    assert!(a.len() == output.len() && b.len() == output.len() && a_scale.len() == b_scale.len());
    let channels = a_scale.len();
    let sink = finish.onto(output, channels);
    // SAFETY: whole rows of the inputs, which are as long as the output.
    unsafe {
        dispatch!(V => {
            let (sink, rows) = (sink, a.len() / channels);
            let [a, a_scale, b, b_scale] = [a.as_ptr(), a_scale.as_ptr(), b.as_ptr(), b_scale.as_ptr()];
            for row in (0..rows).map(|row| row * channels) {
                for_vectors!(V, channels, |at, count| {
                    let first = V::load(a.add(row + at), count).mul_add(V::load(a_scale.add(at), count), sink.bias(at, count));
                    sink.put(V::load(b.add(row + at), count).mul_add(V::load(b_scale.add(at), count), first), row + at, count);
                });
            }
        });
    }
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
pub fn sum_channels(a: &[f32], a_centre: &[f32], b: &[f32], b_centre: &[f32]) -> ChannelSums {
    /// Rows that are summed in single precision.
    const BLOCK: usize = 64;
    let channels = a_centre.len();
    assert!(a.len() == b.len() && b_centre.len() == channels);
    let padded = channels.next_multiple_of(16);
    let (mut first, mut products) = (vec![0.0; padded], vec![0.0; padded]);
    dispatch!(V => for (a, b) in a.chunks(BLOCK * channels).zip(b.chunks(BLOCK * channels)) {
        let rows = a.len() / channels;
        for_vectors!(V, channels, |at, count| {
            let (a_centre, b_centre) = (V::read(a_centre, at, count), V::read(b_centre, at, count));
            let (mut sum, mut product) = (V::zero(), V::zero());
            for row in 0..rows {
                // SAFETY: whole rows of `a`, which is as long as `b`.
                let (a, b) = unsafe {
                    (V::load(a.as_ptr().add(row * channels + at), count), V::load(b.as_ptr().add(row * channels + at), count))
                };
                sum = sum + (a - a_centre);
                product = (a - a_centre).mul_add(b - b_centre, product);
            }
            for (totals, part) in [(&mut first, sum), (&mut products, product)] {
                for (total, lane) in totals[at..at + V::LANES].iter_mut().zip(part.to_array()) {
                    *total += f64::from(lane);
                }
            }
        });
    });
    first.truncate(channels);
    products.truncate(channels);
    ChannelSums { first, products }
}
