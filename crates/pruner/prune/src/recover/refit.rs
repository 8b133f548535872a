use std::sync::Arc;

use espalier_channels::{Channels, Kept};
use espalier_evaluate::{Focus, Samples, Walk, names};
use espalier_model::{Graph, Layer};
use espalier_support::{Job, Result};
use rayon::prelude::*;

use super::least_squares::Problem;
use super::{disturbed, storable};
use crate::junction::{Junction, is_adjustable};
use crate::linalg::Mat;
use crate::patches::{Part, Patches, gather_outputs, weight_index};

/// Neighbouring pixels are alike, so it takes this many rows before a fit no longer follows their noise.
const ROWS_PER_UNKNOWN: usize = 256;
/// A channel whose normalisation scales it by less than this share of the largest scale is switched off, and could
/// only answer with enormous weights.
const SWITCHED_OFF: f32 = 1e-4;

/// Fits each disturbed layer in turn, so that it also mends what the layers before it left wrong.
pub fn refit(
    channels: &Channels,
    kept: &Kept,
    mut slim: Arc<Graph>,
    samples: &Samples,
    focus: &Focus,
    memory: usize,
    job: &Job,
) -> Result<Arc<Graph>> {
    let original = channels.graph();
    let mut layers = disturbed(original, &slim);
    layers.retain(|&index| is_adjustable(original, &original.layers()[index]));
    job.begin("refitting layers", layers.len() as u64);
    let (mut teacher, mut student) = (Walk::settled(samples, memory / 3), Walk::changing(samples, memory / 3));
    for index in layers {
        let (whole, layer) = (&original.layers()[index], &slim.layers()[index]);
        let junction = Junction::of(&slim, layer);
        let patches = Patches::new(&slim, layer, samples, ROWS_PER_UNKNOWN, memory / 3)?;
        let wanted = names(&slim, &[layer.input, junction.value]);
        let (teacher_stride, teacher_held) = teacher.to(original, whole.node, &wanted[1..])?;
        let (student_stride, student_held) = student.to(&slim, layer.node, &wanted)?;
        let kept_outputs = channels.positions(kept, whole.output, whole.output_axis);
        let every_output: Vec<_> = (0..layer.outputs).collect();
        let mut rows = Rows {
            inputs: Mat::zeros(patches.rows, patches.columns),
            present: Mat::zeros(patches.rows, layer.outputs),
            target: Mat::zeros(patches.rows, layer.outputs),
        };
        let [inputs, present, target] = [&mut rows.inputs, &mut rows.present, &mut rows.target]
            .map(|matrix| matrix.data.par_chunks_mut(patches.rows_per_chunk * matrix.columns));
        (teacher_held, student_held, inputs, present, target).into_par_iter().enumerate().try_for_each(
            |(chunk, (teacher_held, student_held, inputs, present, target))| {
                job.check()?;
                let chosen = patches.choose(samples.indices_of(chunk), focus);
                let taught = teacher_stride.take(chunk, teacher_held)?;
                gather_outputs(&taught[0], junction.axis, &kept_outputs, &chosen, target);
                let own = student_stride.take(chunk, student_held)?;
                patches.gather(&own[0], &chosen, inputs);
                gather_outputs(&own[1], junction.axis, &every_output, &chosen, present);
                Result::<()>::Ok(())
            },
        )?;
        let fitted = fit(&slim, layer, &junction, &patches, rows, job);
        let (weights, bias) = fitted.map_err(|error| error.at(&slim.nodes[layer.node].name))?;
        if storable(&weights) && storable(&bias) {
            let mut edit = slim.edit();
            edit.set_weights(layer, &weights);
            edit.set_bias(layer, &bias);
            slim = Arc::new(edit.finish()?);
        }
        job.advance(1)?;
    }
    Ok(slim)
}

struct Rows {
    inputs: Mat,
    /// The junction's values as they are, and as the unpruned model has them.
    present: Mat,
    target: Mat,
}

/// The layer's new weights and bias.
fn fit(
    graph: &Graph,
    layer: &Layer,
    junction: &Junction,
    patches: &Patches,
    mut rows: Rows,
    job: &Job,
) -> Result<(Vec<f32>, Vec<f32>)> {
    let means = rows.inputs.centre();
    let groups: Vec<_> = patches.parts.chunk_by(|first, second| first.outputs == second.outputs).collect();
    let solve = |parts: &&[Part]| {
        let (outputs, first) = (&parts[0].outputs, parts[0].columns.start);
        let blocks: Vec<_> = parts.iter().map(|part| part.columns.start - first..part.columns.end - first).collect();
        let problem = Problem {
            inputs: rows.inputs.view().columns(first..parts[parts.len() - 1].columns.end),
            blocks: &blocks,
            present: rows.present.view().columns(outputs.clone()).to_mat(),
            target: rows.target.view().columns(outputs.clone()).to_mat(),
            bounds: junction.bounds,
            may_overfit: patches.may_overfit,
        };
        problem.solve(job)
    };
    let solutions = groups.par_iter().map(solve).collect::<Result<Vec<_>>>()?;
    let (mut weights, mut bias) = (graph.weights(layer).into_owned(), graph.bias(layer));
    let largest_scale = junction.scale.iter().fold(0.0, |largest, scale| scale.abs().max(largest));
    for (parts, solution) in groups.into_iter().zip(solutions) {
        for (place, output) in parts[0].outputs.clone().enumerate() {
            let scale = junction.scale[output];
            if scale.abs() <= largest_scale * SWITCHED_OFF {
                continue;
            }
            bias[output] += solution.shift[place] / scale;
            for part in parts {
                for column in part.columns.clone() {
                    let change = solution.change.at(column - parts[0].columns.start, place) / scale;
                    let (channel, tap) = part.channel_and_tap(column - part.columns.start);
                    weights[weight_index(layer, output, channel, tap)] += change;
                    bias[output] -= change * means[column];
                }
            }
        }
    }
    Ok((weights, bias))
}
