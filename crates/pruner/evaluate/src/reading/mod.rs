//! Tells from the graph, and from a few samples, what each part of each output is.

mod origin;
mod overrule;
mod part;

use std::sync::Arc;

use espalier_dataset::Dataset;
use espalier_exec::Batch;
use espalier_model::{Graph, Op, ValueId};
use espalier_support::{Error, Result};
use origin::{Layout, Origin};
pub use part::{Part, Reading};

use crate::samples::{load_inputs, sample_bytes};
use crate::walk::{Segment, names};

const PROBED_SAMPLES: usize = 8;
/// Fewer places than an 8x8 grid are a list of answers, and neither anchors nor pixels.
const FEWEST_PLACES: usize = 64;
/// Scores are rare where at most this share of them is above `UNLIKELY`. A crowd fills a few percent of the anchors.
const RARE: f64 = 0.1;
const UNLIKELY: f32 = 0.1;
/// A mask is sure of most pixels. A picture that merely ends in a Sigmoid is not.
const LEAST_SURE_SHARE: f64 = 0.7;

/// The outputs, or the last plain numbers before those that are not, such as what goes into an ArgMax or a box filter.
pub fn scored_outputs(graph: &Graph) -> Vec<ValueId> {
    graph.float_outputs(|value| graph.is_exact(value))
}

pub struct Readings {
    pub outputs: Vec<String>,
    pub parts: Vec<Part>,
    /// The place among the inputs of the attention mask.
    pub padding: Option<usize>,
    /// For each output, its numbers on a few samples. Empty where the graph alone told enough.
    pub probe: Vec<Vec<f32>>,
    pub is_overruled: bool,
}

impl Readings {
    pub fn new(graph: &Arc<Graph>, dataset: &Dataset) -> Result<Self> {
        graph.check_runnable()?;
        let values = scored_outputs(graph);
        let is_mask = |&input: &ValueId| graph.values[input].name.contains("mask") && graph.shape(input).len() == 2;
        let mut readings = Self {
            outputs: names(graph, &values),
            parts: Vec::new(),
            padding: graph.inputs.iter().position(is_mask),
            probe: Vec::new(),
            is_overruled: !dataset.options().read.is_empty(),
        };
        let mut found: Vec<_> =
            values.iter().enumerate().flat_map(|(output, &value)| readings.stretches(graph, output, value)).collect();
        if found.is_empty() {
            return Err(Error::unsupported("has no output of numbers to score").at(graph.model.label()));
        }
        let takes_tokens = graph.inputs.first().is_some_and(|&input| !graph.values[input].dtype.is_float());
        if !takes_tokens && found.iter().any(|(part, _)| part.places() >= FEWEST_PLACES) {
            let mut indices = dataset.draw(PROBED_SAMPLES, 0);
            indices.resize(indices.len().next_multiple_of(graph.batch()), 0);
            let outputs = Segment::from_inputs(graph, &readings.outputs)?.run(&load_inputs(dataset, &indices)?)?;
            readings.probe = outputs.iter().map(Batch::to_f32).collect();
        }
        let picture = dataset.image_layout(0).map(|layout| layout.height * layout.width);
        let is_alone = found.iter().filter(|(part, _)| !is_state(graph, values[part.output])).count() == 1;
        for (part, origin) in &mut found {
            let (name, probe) = (readings.outputs[part.output].to_lowercase(), readings.probe.get(part.output));
            part.reading = if is_state(graph, values[part.output]) {
                Reading::State
            } else {
                let by_data = probe.filter(|_| part.places() >= FEWEST_PLACES);
                (by_data.and_then(|probe| read_places(part, *origin, probe, picture, is_alone)))
                    .unwrap_or_else(|| read_graph(part, *origin, &name, takes_tokens))
            };
        }
        readings.parts = found.into_iter().map(|(part, _)| part).collect();
        for rule in &dataset.options().read {
            overrule::apply(rule, &mut readings)?;
        }
        readings.settle(&dataset.options().read);
        Ok(readings)
    }

    /// An output's parts, as yet unread.
    fn stretches(&self, graph: &Graph, output: usize, value: ValueId) -> Vec<(Part, Origin)> {
        let (mut shape, len) = (graph.shape(value).to_vec(), sample_bytes(graph, value) / size_of::<f32>());
        let mut layout = Layout::of(graph, value);
        match shape.first_mut() {
            Some(first) if first.is_multiple_of(graph.batch()) => *first /= graph.batch(),
            _ => (shape, layout) = (vec![len], None),
        }
        let usual = if shape.len() == 4 && shape[1] < shape[3] { 1 } else { shape.len() - 1 };
        let Layout { axis, mut stretches } = (layout.filter(|layout| layout.axis > 0 || graph.batch() == 1))
            .unwrap_or(Layout { axis: usual, stretches: vec![(shape[usual], Origin::Other)] });
        let (outer, inner) = (shape[..axis].iter().product(), shape[axis + 1..].iter().product());
        if outer * inner == 1 && stretches.len() > 1 {
            stretches = vec![(shape[axis], Origin::Other)];
        }
        let grid = match (&shape[..], axis) {
            (&[1, _, height, width], 1) | (&[1, height, width, _], 3) => Some((height, width)),
            _ => None,
        };
        let is_padded = self.padding.is_some_and(|mask| graph.shape(graph.inputs[mask])[1] == outer * inner);
        let mut end = 0;
        let part = |(len, origin)| {
            end += len;
            let (width, channels, reading) = (shape[axis], end - len..end, Reading::Values);
            let is_squashed = matches!(origin, Origin::Sigmoid | Origin::Softmax);
            let background = None;
            (Part { output, outer, width, inner, channels, reading, is_squashed, background, grid, is_padded }, origin)
        };
        stretches.into_iter().map(part).filter(|(part, _)| part.sample_len() > 0).collect()
    }

    /// Reads what stands beside detections as boxes, and joins the parts of an output that is all values or all state.
    fn settle(&mut self, rules: &[String]) {
        let gates: Vec<_> = self.of_kind(Reading::Detections).map(|(_, part)| part.places()).collect();
        for part in &mut self.parts {
            let is_chosen = rules.iter().any(|rule| overrule::names(rule, &self.outputs[part.output], part));
            match part.reading {
                Reading::Detections | Reading::State | Reading::Ignore => {}
                _ if gates.contains(&part.places()) && !is_chosen => part.reading = Reading::Boxes,
                Reading::Boxes if !gates.contains(&part.places()) => part.reading = Reading::Values,
                _ => {}
            }
        }
        let is_mixed = |output| {
            let all_are = |reading| self.parts.iter().all(|part| part.output != output || part.reading == reading);
            !all_are(Reading::Values) && !all_are(Reading::State)
        };
        let mixed: Vec<_> = (0..self.outputs.len()).map(is_mixed).collect();
        self.parts.dedup_by(|later, earlier| {
            let joins = later.output == earlier.output && !mixed[later.output];
            earlier.channels.end = if joins { later.channels.end } else { earlier.channels.end };
            joins
        });
    }

    pub fn of_kind(&self, reading: Reading) -> impl Iterator<Item = (usize, &Part)> + Clone {
        self.parts.iter().enumerate().filter(move |(_, part)| part.reading == reading)
    }

    /// Whether every output is one list of answers, or plain values. Such a model is scored as a whole.
    pub fn is_plain(&self) -> bool {
        let is_plain = |part: &Part| match part.reading {
            Reading::Logits | Reading::Probabilities => part.places() == 1,
            reading => reading == Reading::Values && !part.is_padded,
        };
        !self.is_overruled && self.parts.iter().all(is_plain)
    }
}

/// An output that a later input takes back: by its name, or because it has that input's shape or grows from it.
fn is_state(graph: &Graph, output: ValueId) -> bool {
    let (name, shape) = (graph.values[output].name.to_lowercase(), graph.shape(output));
    let is_named =
        ["present", "state", "cache"].iter().any(|word| name.contains(word)) && !name.contains("hidden_state");
    let producer = graph.values[output].producer.map(|node| &graph.nodes[node]);
    let takes_it = |&input: &ValueId| {
        let grows = producer.is_some_and(|node| node.op == Op::Concat && node.input(0) == Some(input));
        let fits = graph.shape(input) == shape || is_named && graph.shape(input).len() == shape.len();
        graph.values[input].dtype.is_float() && (grows || fits)
    };
    let is_first = graph.outputs.first() == Some(&output);
    graph.outputs.len() > 1 && (is_named || !is_first) && graph.inputs.iter().skip(usize::from(!is_named)).any(takes_it)
}

fn read_graph(part: &Part, origin: Origin, name: &str, takes_tokens: bool) -> Reading {
    let is_named = |words: &[&str]| words.iter().any(|word| name.contains(word));
    match origin {
        Origin::Softmax => Reading::Probabilities,
        Origin::Sigmoid if part.places() == 1 => Reading::Probabilities,
        _ if part.channels.len() == 1 => Reading::Values,
        Origin::LogSoftmax => Reading::Logits,
        _ if is_named(&["logit"]) => Reading::Logits,
        _ if is_named(&["embed", "hidden_state", "pooler"]) => Reading::Embedding,
        Origin::Normalization => Reading::Embedding,
        Origin::Layer if takes_tokens && part.places() > 1 => Reading::Logits,
        _ => Reading::Values,
    }
}

/// Tells detections and masks by their numbers. `picture` is the area of the input, if that is a picture.
fn read_places(
    part: &mut Part,
    origin: Origin,
    probe: &[f32],
    picture: Option<usize>,
    is_alone: bool,
) -> Option<Reading> {
    let samples = || probe.chunks(part.sample_len());
    let share = |part: &Part, holds: fn(f32) -> bool| {
        let count = samples().flat_map(|sample| part.confidences(sample)).filter(|(best, _)| holds(*best)).count();
        count as f64 / (samples().len() * part.places()) as f64
    };
    let is_rare = |part: &Part| share(part, |best| best > UNLIKELY) <= RARE;
    let channels = part.channels.len();
    // A mask may have a quarter of the picture's side.
    let covers_picture = part.grid.is_some() && picture.is_some_and(|area| 16 * part.places() >= area);
    let with_background = |channel| Part { background: Some(channel), ..part.clone() };
    let background =
        [0, channels - 1].into_iter().find(|&at| origin == Origin::Softmax && is_rare(&with_background(at)));
    let reading = match origin {
        Origin::Softmax | Origin::LogSoftmax if covers_picture => Reading::Mask,
        Origin::Softmax if background.is_some() && !is_alone => Reading::Detections,
        Origin::Sigmoid if channels == 1 && is_alone && part.grid.is_some() => {
            let is_sure = share(part, |best| !(UNLIKELY..1.0 - UNLIKELY).contains(&best)) >= LEAST_SURE_SHARE;
            is_sure.then_some(Reading::Mask)?
        }
        // One, three or four channels are more often a picture.
        Origin::Layer if covers_picture && is_alone && !matches!(channels, 1 | 3 | 4) => Reading::Mask,
        Origin::Layer if covers_picture && is_alone => return None,
        Origin::Sigmoid | Origin::Layer if is_rare(part) => Reading::Detections,
        _ => return None,
    };
    part.background = background.filter(|_| reading == Reading::Detections);
    Some(reading)
}
