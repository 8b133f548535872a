use std::sync::Arc;

use espalier_channels::{Channels, Kept};
use espalier_model::Graph;
use espalier_support::{Job, Result};
use rayon::prelude::*;

use super::{lost_inputs, storable};
use crate::linalg::{Inverse, Mat, product};
use crate::patches::weight_index;
use crate::rank::{PartStatistics, Statistics};

/// Gives the share of each lost input to the inputs that predict it best, and its mean to the bias.
pub fn compensate(
    channels: &Channels,
    kept: &Kept,
    slim: &Graph,
    statistics: &Statistics,
    job: &Job,
) -> Result<Arc<Graph>> {
    let original = channels.graph();
    let mut edit = slim.edit();
    for ((whole, layer), measured) in original.layers().iter().zip(slim.layers()).zip(&statistics.0) {
        let Some(measured) = measured.as_ref().filter(|_| lost_inputs(whole, layer)) else { continue };
        let inputs = channels.positions(kept, whole.input, whole.input_axis);
        let outputs = channels.positions(kept, whole.output, whole.output_axis);
        let (old, mut weights, mut bias) =
            (original.weights(whole), slim.weights(layer).into_owned(), slim.bias(layer));
        let solve = |statistics: &PartStatistics| {
            let part = &statistics.part;
            let (staying, lost): (Vec<_>, Vec<_>) = (0..part.columns.len())
                .partition(|&column| inputs.binary_search(&part.channel_and_tap(column).0).is_ok());
            let readers: Vec<_> = (0..outputs.len()).filter(|&at| part.outputs.contains(&outputs[at])).collect();
            let lost_weights = Mat::from_fn(lost.len(), readers.len(), |row, reader| {
                let (channel, tap) = part.channel_and_tap(lost[row]);
                old[weight_index(whole, outputs[readers[reader]], channel, tap)]
            });
            let (change, shift) = make_up(statistics, &staying, &lost, &lost_weights, job)?;
            Ok((staying, readers, change, shift))
        };
        let solutions = measured.parts.par_iter().map(solve).collect::<Result<Vec<_>>>()?;
        for (statistics, (staying, readers, change, shift)) in measured.parts.iter().zip(solutions) {
            for (row, column) in staying.into_iter().enumerate() {
                let (channel, tap) = statistics.part.channel_and_tap(column);
                let channel = inputs.partition_point(|&other| other < channel);
                for (&output, change) in readers.iter().zip(change.row(row)) {
                    weights[weight_index(layer, output, channel, tap)] += change;
                }
            }
            readers.iter().zip(shift).for_each(|(&output, shift)| bias[output] += shift);
        }
        if storable(&weights) && storable(&bias) {
            edit.set_weights(layer, &weights);
            edit.set_bias(layer, &bias);
        }
    }
    edit.finish().map(Arc::new)
}

/// The changes to the weights of the `staying` columns, and to the bias.
fn make_up(
    statistics: &PartStatistics,
    staying: &[usize],
    lost: &[usize],
    lost_weights: &Mat,
    job: &Job,
) -> Result<(Mat, Vec<f32>)> {
    if lost.is_empty() {
        return Ok((Mat::zeros(staying.len(), lost_weights.columns), vec![0.0; lost_weights.columns]));
    }
    let ridge: Vec<_> = staying.iter().map(|&column| statistics.ridge[column]).collect();
    let inverse = Inverse::with_ridge(statistics.covariance.pick(staying, staying), &ridge, job)?;
    let missing = product(statistics.covariance.pick(staying, lost).view(), lost_weights.view(), job)?;
    let change = inverse.times(missing.view(), job)?;
    let mean_of = |columns: &[usize], weights: &Mat, output: usize| {
        columns.iter().enumerate().map(|(row, &column)| statistics.mean[column] * weights.at(row, output)).sum::<f32>()
    };
    let shift =
        (0..change.columns).map(|output| mean_of(lost, lost_weights, output) - mean_of(staying, &change, output));
    let shift = shift.collect();
    Ok((change, shift))
}
