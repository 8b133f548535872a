//! Where in each sample the model's answer lies, so that ranking and refitting can look there.

use std::collections::HashMap;
use std::sync::Arc;

use espalier_model::{Elements, Graph, Layer, LayerKind, Tensor, ValueId};
use espalier_support::{Job, Result};

use crate::reading::{Reading, Readings};
use crate::{Samples, Segment};

/// An anchor counts from here on, so that objects which are nearly detected stay so too.
const NOTICED: f32 = 0.2;
/// A point of a picture is `row * SIDE + column` on a grid of this side, which a float holds exactly.
const SIDE: usize = 4096;
const NOWHERE: f32 = -1.0;
/// Heads are shallow.
const DEEPEST: usize = 24;

/// By the index of a sample.
#[derive(Default)]
pub enum Focus {
    #[default]
    Everywhere,
    /// The points at which the original detects something.
    Objects(HashMap<usize, Vec<usize>>),
    /// The length of a sequence, and the tokens that are not padding.
    Tokens(usize, HashMap<usize, Vec<usize>>),
}

impl Focus {
    pub fn new(graph: &Arc<Graph>, samples: &Samples, job: &Job) -> Result<Self> {
        let (readings, mut found) = (Readings::new(graph, &samples.dataset)?, HashMap::new());
        let by_sample = |chunk: usize, lists: Vec<Vec<usize>>| samples.indices_of(chunk).iter().copied().zip(lists);
        if let Some(mask) = readings.padding {
            let length = graph.shape(graph.inputs[mask])[1].max(1);
            let real = |mask: &[f32]| (0..length).filter(|&token| mask[token] != 0.0).collect();
            let read =
                |chunk| Ok(by_sample(chunk, samples.inputs(chunk)?[mask].to_f32().chunks(length).map(real).collect()));
            samples.fold(job, read, |lists| found.extend(lists))?;
            return Ok(Self::Tokens(length, found));
        }
        let parts: Vec<_> = (readings.of_kind(Reading::Detections))
            .filter_map(|(_, part)| {
                Some((part, points(graph, graph.value_named(&readings.outputs[part.output])?, DEEPEST)?))
            })
            .collect();
        if parts.is_empty() {
            return Ok(Self::Everywhere);
        }
        let original = Segment::from_inputs(graph, &readings.outputs)?;
        let detect = |chunk| {
            let outputs = original.run(&samples.inputs(chunk)?)?;
            let mut lists = vec![Vec::new(); samples.indices_of(chunk).len()];
            for (part, points) in &parts {
                let (points, values) = (points.f32s(), outputs[part.output].to_f32());
                for (list, sample) in lists.iter_mut().zip(values.chunks(part.sample_len())) {
                    let noticed =
                        part.confidences(sample).into_iter().enumerate().filter(|(_, best)| best.0 >= NOTICED);
                    let spots = noticed.filter_map(|(place, _)| Some(points[part.offsets(place).next()?]));
                    list.extend(spots.filter(|&point| point != NOWHERE).map(|point| point as usize));
                }
            }
            Ok(by_sample(chunk, lists))
        };
        samples.fold(job, detect, |lists| found.extend(lists))?;
        Ok(Self::Objects(found))
    }

    /// The only ones of a layer's `positions` that count in a sample, if it has padding.
    pub fn real_positions(&self, sample: usize, positions: usize) -> Option<&[usize]> {
        let Self::Tokens(length, real) = self else { return None };
        real.get(&sample).map(Vec::as_slice).filter(|real| *length == positions && (1..positions).contains(&real.len()))
    }

    /// The rows and columns of a sample's objects, on a grid of this height and width.
    pub fn objects(&self, sample: usize, (height, width): (usize, usize)) -> Vec<(usize, usize)> {
        let Self::Objects(points) = self else { return Vec::new() };
        let on_grid = |point: &usize| (point / SIDE * height / SIDE, point % SIDE * width / SIDE);
        points.get(&sample).into_iter().flatten().map(on_grid).collect()
    }
}

/// The height and width of a layer's output, if that is one picture for each sample.
pub fn grid_of(graph: &Graph, layer: &Layer) -> Option<(usize, usize)> {
    let &[pictures, _, height, width] = graph.shape(layer.output) else { return None };
    (layer.kind != LayerKind::Dense && pictures == graph.batch()).then_some((height, width))
}

/// For each element of a value, the point of the picture that it is about. The head is run on points in place of data.
fn points(graph: &Graph, value: ValueId, depth: usize) -> Option<Tensor> {
    let (id, shape) = (graph.values[value].producer.filter(|_| depth > 0)?, graph.shape(value));
    let (node, len) = (&graph.nodes[id], |shape: &[usize]| shape.iter().product::<usize>());
    if let Some(layer) = graph.layer_of(id) {
        let (height, width) = grid_of(graph, layer)?;
        let centre = |at: usize, size: usize| (2 * at + 1) * SIDE / (2 * size);
        let point = |at: usize| (centre(at / width % height, height) * SIDE + centre(at % width, width)) as f32;
        return Some(Tensor::from_f32(shape, (0..len(shape)).map(point).collect()));
    }
    let data_slots = match node.elements() {
        Elements::Moved => 1,
        Elements::Joined => node.inputs.len(),
        _ => {
            let is_alike = |&&input: &&ValueId| graph.constant(input).is_none() && graph.shape(input) == shape;
            return points(graph, *node.inputs.iter().flatten().find(is_alike)?, depth - 1);
        }
    };
    let operand = |(slot, input): (usize, &Option<ValueId>)| {
        let (input, shape) = ((*input)?, graph.shape((*input)?));
        let nowhere = || Tensor::from_f32(shape, vec![NOWHERE; len(shape)]);
        if slot < data_slots {
            Some(points(graph, input, depth - 1).unwrap_or_else(nowhere))
        } else {
            graph.constant(input).cloned()
        }
    };
    let operands: Vec<_> = node.inputs.iter().enumerate().map(operand).collect();
    let outputs = node.run(&operands.iter().map(Option::as_ref).collect::<Vec<_>>()).ok()?;
    outputs.into_iter().zip(&node.outputs).find(|(_, output)| **output == Some(value)).map(|(points, _)| points)
}
