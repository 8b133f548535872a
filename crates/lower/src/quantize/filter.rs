//! A filter's int8 weights, and what turns its sums into int8 again.

use espalier_model::Graph;

use super::{Scale, shift_for, shifted};
use crate::network::{Filter, Weights};

/// Leaves the products room in 32 bits.
const MOST_BIAS: f64 = (1 << 30) as f64;

pub struct FilterNumbers {
    /// By output, tap and input of its group.
    pub weights: Vec<i8>,
    pub channels: Vec<Channel>,
    pub shift: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Channel {
    pub bias: i32,
    pub multiplier: i16,
    /// For sums below zero.
    pub negative_multiplier: i16,
}

impl Channel {
    #[inline(always)]
    pub fn apply(self, sum: i32, shift: u32) -> i64 {
        let sum = sum.wrapping_add(self.bias);
        shifted(i64::from(sum) * i64::from(if sum < 0 { self.negative_multiplier } else { self.multiplier }), shift)
    }
}

impl FilterNumbers {
    /// A core shifts all lanes alike. So each channel's multiplier is chosen first, and its weights' scale follows
    /// from that exactly.
    pub fn new(graph: &Graph, filter: &Filter, input: Scale, output: Scale) -> Self {
        let (floats, biases) = float_weights(graph, filter);
        let rows = || floats.chunks(floats.len() / filter.outputs());
        // Both in units of the output, and the weights for each unit of the input.
        let gain = |channel: usize| f64::from(filter.scales[channel]) * input.over(output);
        let bias = |channel: usize| {
            f64::from(biases[channel] * filter.scales[channel] + filter.shifts[channel]) / f64::from(output.unit)
        };
        let slope = |channel: usize| filter.slopes.as_ref().map_or(1.0, |slopes| f64::from(slopes[channel]));
        let least_ratio = |(channel, row): (usize, &[f32])| {
            let largest = row.iter().fold(0.0, |largest: f32, weight| largest.max(weight.abs()));
            (f64::from(largest) * gain(channel).abs() / f64::from(i8::MAX)).max(bias(channel).abs() / MOST_BIAS)
        };
        let ratios: Vec<_> = rows().enumerate().map(least_ratio).collect();
        let shift = shift_for(
            ratios.iter().enumerate().map(|(channel, ratio)| ratio * slope(channel).abs().max(1.0)).fold(0.0, f64::max),
        );
        let mut numbers = Self { weights: Vec::with_capacity(floats.len()), channels: Vec::new(), shift };
        for (channel, row) in rows().enumerate() {
            let multiplier = ((ratios[channel] * (1u64 << shift) as f64).ceil() as i16).max(1);
            let ratio = f64::from(multiplier) / (1u64 << shift) as f64;
            let factor = (gain(channel) / ratio) as f32;
            numbers.weights.extend(row.iter().map(|weight| (weight * factor).round() as i8));
            let negative_multiplier = (f64::from(multiplier) * slope(channel)).round() as i16;
            numbers.channels.push(Channel {
                bias: (bias(channel) / ratio).round() as i32,
                multiplier,
                negative_multiplier,
            });
        }
        numbers
    }
}

/// The weights in the order of [`FilterNumbers::weights`], and the biases.
fn float_weights(graph: &Graph, filter: &Filter) -> (Vec<f32>, Vec<f32>) {
    let (outputs, taps, inputs) = (filter.outputs(), filter.window.taps(), filter.group_inputs());
    let layer = match &filter.weights {
        Weights::Layer(layer) | Weights::Mirrored(layer) | Weights::Flattened(layer, _) => &graph.layers()[*layer],
        Weights::Fixed(taps) => return (taps.repeat(outputs), vec![0.0; outputs]),
    };
    let (stored, mut weights) = (graph.weights(layer), vec![0.0; outputs * taps * inputs]);
    for (row, stored) in weights.chunks_mut(taps * inputs).zip(stored.chunks(stored.len() / outputs)) {
        for (index, weight) in stored.iter().enumerate() {
            let place = match &filter.weights {
                Weights::Flattened(_, places) => places[index],
                Weights::Mirrored(_) => Some((taps - 1 - index % taps, index / taps)),
                _ => Some((index % taps, index / taps)),
            };
            if let Some((tap, input)) = place {
                row[tap * inputs + input] += weight;
            }
        }
    }
    (weights, graph.bias(layer))
}
