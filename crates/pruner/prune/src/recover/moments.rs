//! Adaptive BN. A real BatchNormalization gets new running statistics. Where it was folded away, each channel gets
//! back the mean and variance that it has in the unpruned model, which comes to the same.

use std::sync::Arc;

use espalier_channels::{Channels, Kept};
use espalier_evaluate::{Resources, Samples, downstream, load_inputs, widest_cut_bytes};
use espalier_exec::{Batch, Moments, Watch, adapt};
use espalier_model::{Graph, Layer, Node, NodeId, Op, Tensor};
use espalier_support::{Job, Result};

use super::{disturbed, storable};
use crate::junction::{Junction, is_adjustable};
use crate::linalg::LEAST_VARIANCE;

/// Keeps a channel that has fallen silent from being amplified without bound, as a share of the mean variance.
const RELATIVE_EPSILON: f32 = 1e-4;

/// The calibration inputs, and the moments of each layer that has no normalisation of its own.
pub struct Targets {
    inputs: Vec<Batch>,
    layers: Vec<Option<Moments>>,
}

impl Targets {
    pub fn measure(graph: &Arc<Graph>, samples: &Samples, resources: &Resources, job: &Job) -> Result<Self> {
        let inputs = affordable_inputs(graph, samples, resources)?;
        let folded = |layer: &Layer| is_adjustable(graph, layer) && Junction::of(graph, layer).normalization.is_none();
        let watched: Vec<_> = (0..graph.layers().len()).filter(|&index| folded(&graph.layers()[index])).collect();
        let watches: Vec<_> = watched.iter().map(|&index| watch_output(graph, &graph.layers()[index], None)).collect();
        let mut layers = vec![None; graph.layers().len()];
        if !watches.is_empty() {
            let measured = adapt(graph, &watches, &inputs.iter().collect::<Vec<_>>(), resources.threads(), job)?;
            watched.into_iter().zip(measured).for_each(|(index, moments)| layers[index] = Some(moments));
        }
        Ok(Self { inputs, layers })
    }
}

/// All samples pass each layer together, so only as many are used as fit in memory.
fn affordable_inputs(graph: &Graph, samples: &Samples, resources: &Resources) -> Result<Vec<Batch>> {
    let affordable = resources.working_memory() / (2 * widest_cut_bytes(graph));
    let count = affordable.max(1).next_multiple_of(graph.batch()).min(samples.len());
    let indices: Vec<_> = (0..count).map(|at| samples.indices[at * samples.len() / count]).collect();
    load_inputs(&samples.dataset, &indices)
}

/// Each BatchNormalization that pruning has reached, or any with `everywhere`, and a watch that holds its input to its
/// running statistics.
fn normalizations(original: &Graph, slim: &Graph, everywhere: bool) -> Vec<(NodeId, Watch)> {
    let reached = downstream(slim, disturbed(original, slim).iter().map(|&index| slim.layers()[index].node));
    let watch = |(id, node): (NodeId, &Node)| {
        let running = |slot| Some(slim.constant_input(id, slot)?.f32s().into_owned());
        let (value, target) =
            (slim.values[node.input(0)?].name.clone(), Moments { mean: running(3)?, variance: running(4)? });
        Some((id, Watch { value, axis: 1, target: Some(target), epsilon: node.attributes.epsilon }))
    };
    let wanted = |(id, node): &(NodeId, &Node)| node.op == Op::BatchNormalization && (everywhere || reached[*id]);
    slim.steps().filter(wanted).filter_map(watch).collect()
}

/// The same function, with running statistics that are true again. A refit fits around the old ones, and training,
/// which uses each batch's, would otherwise undo it in its first step.
pub fn restate_normalizations(
    original: &Graph,
    slim: Arc<Graph>,
    samples: &Samples,
    resources: &Resources,
    job: &Job,
) -> Result<Arc<Graph>> {
    let (nodes, mut watches): (Vec<_>, Vec<_>) = normalizations(original, &slim, false).into_iter().unzip();
    if nodes.is_empty() {
        return Ok(slim);
    }
    let stated: Vec<_> = watches.iter_mut().filter_map(|watch| watch.target.take()).collect();
    let inputs = affordable_inputs(original, samples, resources)?;
    let measured = adapt(&slim, &watches, &inputs.iter().collect::<Vec<_>>(), resources.threads(), job)?;
    let mut edit = slim.edit();
    for ((node, stated), measured) in nodes.into_iter().zip(stated).zip(measured) {
        let vector = |slot| Some(slim.constant_input(node, slot)?.f32s().into_owned());
        let (Some(mut scale), Some(mut shift)) = (vector(1), vector(2)) else { continue };
        let deviation = |variance: f32| (variance + slim.nodes[node].attributes.epsilon).sqrt();
        for channel in 0..scale.len() {
            let gain = scale[channel] / deviation(stated.variance[channel]);
            scale[channel] = gain * deviation(measured.variance[channel]);
            shift[channel] += gain * (measured.mean[channel] - stated.mean[channel]);
        }
        let vectors = [scale, shift, measured.mean, measured.variance];
        if vectors.iter().all(|values| storable(values)) {
            for (slot, values) in (1..).zip(vectors) {
                edit.set_input(node, slot, Tensor::from_f32(&[values.len()], values));
            }
        }
    }
    edit.finish().map(Arc::new)
}

enum Site<'a> {
    Normalization(NodeId),
    Layer(&'a Layer),
}

/// With `everywhere`, even what pruning left alone is calibrated: a supernet's statistics fit none of its subnets.
pub fn restore_moments(
    channels: &Channels,
    kept: &Kept,
    slim: &Arc<Graph>,
    targets: &Targets,
    everywhere: bool,
    threads: usize,
    job: &Job,
) -> Result<Arc<Graph>> {
    let original = channels.graph();
    let (mut sites, mut watches): (Vec<_>, Vec<_>) = (normalizations(original, slim, everywhere).into_iter())
        .map(|(node, watch)| (Site::Normalization(node), watch))
        .unzip();
    for index in disturbed(original, slim) {
        let (whole, layer) = (&original.layers()[index], &slim.layers()[index]);
        let Some(moments) = &targets.layers[index] else { continue };
        let outputs = channels.positions(kept, whole.output, whole.output_axis);
        let pick = |values: &[f32]| outputs.iter().map(|&output| values[output]).collect();
        watches.push(watch_output(
            slim,
            layer,
            Some(Moments { mean: pick(&moments.mean), variance: pick(&moments.variance) }),
        ));
        sites.push(Site::Layer(layer));
    }
    if watches.is_empty() {
        return Ok(slim.clone());
    }
    let measured = adapt(slim, &watches, &targets.inputs.iter().collect::<Vec<_>>(), threads, job)?;
    let mut edit = slim.edit();
    for ((site, watch), moments) in sites.into_iter().zip(&watches).zip(measured) {
        match site {
            Site::Normalization(node) => {
                for (slot, values) in [(3, moments.mean), (4, moments.variance)] {
                    edit.set_input(node, slot, Tensor::from_f32(&[values.len()], values));
                }
            }
            Site::Layer(layer) => {
                let (weights, bias) = rescaled(slim, layer, watch, &moments);
                if storable(&weights) && storable(&bias) {
                    edit.set_weights(layer, &weights);
                    edit.set_bias(layer, &bias);
                }
            }
        }
    }
    edit.finish().map(Arc::new)
}

fn watch_output(graph: &Graph, layer: &Layer, target: Option<Moments>) -> Watch {
    let variances = target.iter().flat_map(|target| &target.variance);
    let epsilon = (RELATIVE_EPSILON * variances.sum::<f32>() / layer.outputs as f32).max(LEAST_VARIANCE);
    Watch { value: graph.values[layer.output].name.clone(), axis: layer.output_axis, target, epsilon }
}

/// The weights and bias that do what `watch` did to the layer's output.
fn rescaled(graph: &Graph, layer: &Layer, watch: &Watch, measured: &Moments) -> (Vec<f32>, Vec<f32>) {
    let target = watch.target.as_ref().expect("a slim layer is watched with a target");
    let (mut weights, mut bias) = (graph.weights(layer).into_owned(), graph.bias(layer));
    let filter_len = weights.len() / layer.outputs;
    for (output, (filter, bias)) in weights.chunks_mut(filter_len).zip(&mut bias).enumerate() {
        let gain = ((target.variance[output] + watch.epsilon) / (measured.variance[output] + watch.epsilon)).sqrt();
        filter.iter_mut().for_each(|weight| *weight *= gain);
        *bias = (*bias - measured.mean[output]) * gain + target.mean[output];
    }
    (weights, bias)
}
