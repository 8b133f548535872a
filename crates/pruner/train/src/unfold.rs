//! Gives a convolution back the batch normalisation that its export folded into it, for as long as training lasts.
//!
//! Folded filters differ in length by orders of magnitude, so no one learning rate suits them all. Unfolded, the model
//! computes the same, and trains as it did before the export. Filters in front of a model's own normalisations have
//! whatever length their optimiser left them, and are evened out likewise.

use std::ops::Range;

use espalier_exec::plan::{Affine, Constant, Kernel, Plan, Slot, Step, View};
use espalier_exec::{Batch, Watch, adapt};
use espalier_model::{LayerKind, NodeId, Op, Tensor};
use espalier_support::{Job, Result};
use espalier_tensor::{Binary, Bounds};

use crate::parameters::Parameters;

/// The convolution's bias serves as the shift. The other parameters count as further inputs of its node.
pub(crate) const SHIFT: usize = 2;
const SCALE: usize = 3;
const MEAN: usize = 4;
const VARIANCE: usize = 5;
const EPSILON: f32 = 1e-5;
/// About the length of a filter both when PyTorch initialises it and when it has been trained with weight decay.
const FILTER_LENGTH: f64 = 0.6;

/// Splits each suitable convolution in two steps that together change nothing.
pub(crate) fn unfold(plan: &mut Plan) {
    // Keras spells batch normalisation as Mul and Add, after a convolution whose output may have any size.
    let is_normalizer = |step: &&Step| match step.kernel {
        Kernel::Binary(Binary::Mul) => step.reads().any(|slot| plan.slots[slot].constant.is_some()),
        _ => matches!(step.kernel, Kernel::BatchNorm { .. } | Kernel::Standardize { .. }),
    };
    let normalized: Vec<_> =
        plan.steps.iter().filter(is_normalizer).flat_map(|step| &step.inputs).map(|input| input.slot).collect();
    let last_layer = plan.steps.iter().rposition(|step| matches!(step.kernel, Kernel::Conv { .. }));
    for (index, mut step) in std::mem::take(&mut plan.steps).into_iter().enumerate() {
        let folded = Some(index) != last_layer && !normalized.contains(&step.output.slot);
        let is_layer = plan.graph.nodes[step.node].op == Op::Conv && plan.graph.layer_of(step.node).is_some();
        // One pixel, as in squeeze-and-excite, has too few values for statistics.
        if let (Kernel::Conv { shape, .. }, [_, _, shift]) = (&step.kernel, &step.inputs[..])
            && folded
            && is_layer
            && shape.window.output_pixels() > 1
        {
            let mut add_slot = |len, constant| {
                plan.slots.push(Slot { len, constant });
                plan.slots.len() - 1
            };
            let [scale, mean, variance] =
                [(SCALE, 1.0), (MEAN, 0.0), (VARIANCE, 1.0 - EPSILON)].map(|(input, value)| {
                    let tensor = Tensor::from_f32(&shift.shape, vec![value; shape.outputs]);
                    View {
                        slot: add_slot(shape.outputs, Some(Constant { tensor, origin: Some((step.node, input)) })),
                        ..shift.clone()
                    }
                });
            let between = View { slot: add_slot(step.output.elements(), None), ..step.output.clone() };
            let inputs = step.inputs[..2].to_vec();
            plan.steps.push(Step {
                inputs,
                output: between.clone(),
                addend: None,
                bounds: Bounds::NONE,
                ..step.clone()
            });
            (step.kernel, step.inputs) =
                (Kernel::BatchNorm { epsilon: EPSILON }, vec![between, scale, shift.clone(), mean, variance]);
        }
        plan.steps.push(step);
    }
}

/// Each unfolded convolution, with the places of its weights, scale, shift, mean and variance.
fn unfolded(parameters: &Parameters) -> Vec<(NodeId, [Range<usize>; 5])> {
    let places = |node: NodeId| {
        let [weights, scale, shift, mean, variance] =
            [1, SCALE, SHIFT, MEAN, VARIANCE].map(|input| parameters.find((node, input)));
        Some((node, [weights?, scale?, shift?, mean?, variance?].map(|parameter| parameter.range.clone())))
    };
    parameters.graph.layers().iter().filter_map(|layer| places(layer.node)).collect()
}

/// Gives all filters one length, and the normalisations the statistics of `inputs`, so that training mode starts out
/// computing what the model did.
pub(crate) fn calibrate(parameters: &mut Parameters, inputs: &[&Batch], threads: usize, job: &Job) -> Result<()> {
    let (layers, graph) = (unfolded(parameters), &parameters.graph);
    let name = |node: NodeId| graph.values[graph.nodes[node].output()].name.clone();
    let watches: Vec<_> =
        layers.iter().map(|(node, _)| Watch { value: name(*node), axis: 1, target: None, epsilon: 0.0 }).collect();
    let measured = adapt(graph, &watches, inputs, threads, job)?;
    let values = &mut parameters.values;
    for ((_, [weights, scale, shift, mean, variance]), moments) in layers.into_iter().zip(measured) {
        let filter_len = weights.len() / scale.len();
        for channel in 0..scale.len() {
            let stretch = even_out(&mut values[weights.start + channel * filter_len..][..filter_len]);
            let spread = moments.variance[channel] * stretch * stretch;
            values[mean.start + channel] = (moments.mean[channel] - values[shift.start + channel]) * stretch;
            values[variance.start + channel] = spread;
            values[scale.start + channel] = (spread + EPSILON).sqrt() / stretch;
            values[shift.start + channel] = moments.mean[channel];
        }
    }
    Ok(())
}

/// Gives one length to the filters that feed the model's own normalisations, and lets those make up for it.
pub(crate) fn even_out_normalized(parameters: &mut Parameters) {
    let graph = parameters.graph.clone();
    for layer in graph.layers().iter().filter(|layer| layer.kind == LayerKind::Conv) {
        let output = &graph.values[graph.nodes[layer.node].output()];
        let [(reader, 0)] = output.uses[..] else { continue };
        if output.escapes || graph.nodes[reader].op != Op::BatchNormalization {
            continue;
        }
        let start = |origin| parameters.find(origin).map(|parameter| parameter.range.start);
        let origins = [(layer.node, 1), (reader, 1), (reader, 3), (reader, 4), (layer.node, 2)];
        let [Some(weights), Some(scale), Some(mean), Some(variance), bias] = origins.map(start) else { continue };
        if bias.is_none() && graph.nodes[layer.node].input(2).is_some() {
            continue;
        }
        let (epsilon, values) = (graph.nodes[reader].attributes.epsilon, &mut parameters.values);
        let filter_len = layer.inputs / layer.groups * layer.taps;
        for channel in 0..layer.outputs {
            // Weight decay leaves dead channels behind, which only epsilon keeps quiet.
            if values[variance + channel] < epsilon {
                continue;
            }
            let stretch = even_out(&mut values[weights + channel * filter_len..][..filter_len]);
            let (before, after) = (values[variance + channel], values[variance + channel] * stretch * stretch);
            values[scale + channel] *= ((after + epsilon) / (before + epsilon)).sqrt() / stretch;
            values[variance + channel] = after;
            bias.into_iter().chain([mean]).for_each(|shift| values[shift + channel] *= stretch);
        }
    }
}

/// Gives the factor that it took. A filter that is all but zero stays so.
fn even_out(filter: &mut [f32]) -> f32 {
    let length = filter.iter().map(|&weight| f64::from(weight).powi(2)).sum::<f64>().sqrt();
    let stretch = if length > 1e-12 { (FILTER_LENGTH / length) as f32 } else { 1.0 };
    filter.iter_mut().for_each(|weight| *weight *= stretch);
    stretch
}

/// Folds each restored normalisation into the weights and the bias in `values` again.
pub(crate) fn fold(parameters: &Parameters, values: &mut [f32]) {
    for (_, [weights, scale, shift, mean, variance]) in unfolded(parameters) {
        let affine = Affine::of_batch_norm([scale, shift.clone(), mean, variance].map(|range| &values[range]), EPSILON);
        let filter_len = weights.len() / shift.len();
        for (filter, scale) in values[weights].chunks_exact_mut(filter_len).zip(affine.scale) {
            filter.iter_mut().filter(|weight| **weight != 0.0).for_each(|weight| *weight *= scale);
        }
        values[shift].copy_from_slice(&affine.shift);
    }
}
