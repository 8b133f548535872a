//! Adaptive BN. A real BatchNormalization gets new running statistics. Where it was folded away, each channel gets
//! back the mean and variance that it has in the unpruned model, which comes to the same.

use std::sync::Arc;

use espalier_channels::{Channels, Kept};
use espalier_exec::{Batch, Moments, Watch, adapt};
use espalier_model::{Graph, Layer, NodeId, Tensor};
use espalier_support::{Job, Result};

use super::{disturbed, storable};
use crate::Resources;
use crate::junction::{Junction, epsilon, is_adjustable};
use crate::samples::{Samples, load_inputs};
use crate::walk::{downstream, widest_cut_bytes};

/// Keeps a channel that has fallen silent from being amplified without bound, as a share of the mean variance.
const RELATIVE_EPSILON: f32 = 1e-4;

/// The calibration inputs, and the moments of each layer that has no normalisation of its own.
pub struct Targets {
    inputs: Vec<Batch>,
    layers: Vec<Option<Moments>>,
}

impl Targets {
    /// All samples pass each layer together, so only as many are used as fit in memory.
    pub fn measure(graph: &Arc<Graph>, samples: &Samples, resources: &Resources, job: &Job) -> Result<Self> {
        let affordable = resources.working_memory() / (2 * widest_cut_bytes(graph));
        let count = affordable.max(1).next_multiple_of(graph.batch()).min(samples.len());
        let indices: Vec<_> = (0..count).map(|at| samples.indices[at * samples.len() / count]).collect();
        let inputs = load_inputs(&samples.dataset, &indices)?;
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
    let layers = disturbed(original, slim);
    let reached = downstream(slim, layers.iter().map(|&index| slim.layers()[index].node));
    let (mut sites, mut watches) = (Vec::new(), Vec::new());
    for (id, node) in slim.steps().filter(|(id, node)| node.op == "BatchNormalization" && (everywhere || reached[*id]))
    {
        let running = |slot| Some(slim.constant(node.input(slot)?)?.f32s().into_owned());
        let (Some(input), Some(mean), Some(variance)) = (node.input(0), running(3), running(4)) else { continue };
        let value = slim.values[input].name.clone();
        watches.push(Watch { value, axis: 1, target: Some(Moments { mean, variance }), epsilon: epsilon(node) });
        sites.push(Site::Normalization(id));
    }
    for index in layers {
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
    let epsilon = (RELATIVE_EPSILON * variances.sum::<f32>() / layer.outputs as f32).max(1e-20);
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
