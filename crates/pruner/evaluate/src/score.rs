//! How good a model is: its top-1 score where there are labels, and how far its outputs lie from the original's.

use std::sync::{Arc, OnceLock};

use espalier_dataset::Dataset;
use espalier_exec::Batch;
use espalier_model::{Graph, NodeId, Op, ValueId};
use espalier_support::{Error, Job, Result};
use serde::Serialize;
use ts_rs::TS;

use crate::Resources;
use crate::samples::{Samples, cached, sample_bytes};
use crate::walk::{Segment, names};

/// The divergence of a model whose outputs are not finite.
const WORST_DIVERGENCE: f64 = 1e9;
const TEMPERATURE: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    /// The share of samples whose label is the first choice.
    Top1,
    /// The share of samples on which the first choice is the original's.
    Agreement,
    /// The share of the variance of the original's outputs that is reproduced.
    Fidelity,
}

#[derive(Clone, Copy, Debug, Serialize, TS)]
pub struct Measure {
    pub score: f64,
    /// A smooth distance from the original's outputs. It needs far fewer samples than a count of hits does.
    pub divergence: f64,
    pub metric: Metric,
    pub samples: usize,
    /// How many the model tells apart, if it is a classifier.
    pub classes: Option<usize>,
}

/// Scores `graph` on all of `dataset`: by its labels, or else against `reference`.
pub fn evaluate(
    graph: &Arc<Graph>,
    reference: Option<&Arc<Graph>>,
    dataset: Arc<Dataset>,
    resources: &Resources,
    job: &Job,
) -> Result<Measure> {
    graph.check_runnable()?;
    let original = reference.unwrap_or(graph);
    if let (None, Some(obstacle)) = (reference, obstacle_to_top1(graph, &dataset)) {
        let advice = "to score it by how closely it follows another model, give that one as the reference";
        return Err(Error::invalid_input(format!("{obstacle}; {advice}")));
    }
    let shapes =
        |graph: &Graph, values: &[ValueId]| values.iter().map(|&value| graph.shape(value).to_vec()).collect::<Vec<_>>();
    let interface = |graph: &Graph| (shapes(graph, &graph.inputs), shapes(graph, &scored_outputs(graph)));
    if interface(graph) != interface(original) {
        return Err(Error::invalid_argument("the model and its reference differ in their inputs or outputs"));
    }
    let samples = Samples::new(graph, dataset.clone(), (0..dataset.len()).collect(), 0)?;
    let memory = if reference.is_some() { resources.working_memory() } else { 0 };
    resources.run(|| {
        let judge = Judge::new(original, samples, memory, "scoring", job)?;
        reference.map_or(Ok(judge.baseline), |_| judge.measure(graph, "comparing", job))
    })
}

/// The measures of `graph` and of a stand-in for it, which turns a chunk's inputs into its [`scored_outputs`].
pub fn evaluate_stand_in(
    graph: &Arc<Graph>,
    dataset: Arc<Dataset>,
    stand_in: &(dyn Fn(&[Batch]) -> Result<Vec<Batch>> + Sync),
    resources: &Resources,
    job: &Job,
) -> Result<[Measure; 2]> {
    let samples = Samples::new(graph, dataset.clone(), (0..dataset.len()).collect(), 0)?;
    resources.run(|| {
        let judge = Judge::new(graph, samples, resources.working_memory(), "scoring", job)?;
        job.begin("simulating", judge.samples.counted as u64);
        let run = |chunk| {
            let tally = judge.tally(chunk, &judge.expected(chunk)?, &stand_in(&judge.samples.inputs(chunk)?)?);
            job.advance(judge.counted_in(chunk) as u64).map(|()| tally)
        };
        let mut total = Tally::default();
        judge.samples.fold(job, run, |tally| total.merge(&tally))?;
        Ok([judge.baseline, judge.conclude(&total)])
    })
}

/// Why this model cannot be scored by this data set's labels.
pub fn obstacle_to_top1(graph: &Graph, dataset: &Dataset) -> Option<String> {
    let name = dataset.name();
    let Some(labels) = dataset.labels() else { return Some(format!("{name}: has no labels")) };
    let Some(Classifier { classes, .. }) = Classifier::of(graph) else {
        return Some(format!("{}: its first output is not one score per class", graph.model.label()));
    };
    let (sample, label) = labels.iter().enumerate().find(|(_, label)| !(0..classes as i64).contains(label))?;
    Some(format!("{name}: sample {sample} has the label {label}, but the model's classes are 0 to {}", classes - 1))
}

/// A model whose first output holds a score per class, or one score for the second of two.
#[derive(Clone, Copy)]
pub struct Classifier {
    pub classes: usize,
    width: usize,
    probabilities: bool,
}

impl Classifier {
    pub fn of(graph: &Graph) -> Option<Self> {
        let outputs = scored_outputs(graph);
        // A detector's first output may be a score per anchor, shaped [batch, anchors, 1].
        let output = *outputs.first().filter(|&&first| outputs.len() == 1 || graph.shape(first).len() <= 2)?;
        let only_picks = |&(node, _): &(NodeId, usize)| matches!(graph.nodes[node].op, Op::ArgMax | Op::TopK);
        if !graph.outputs.contains(&output) && !graph.values[output].uses.iter().any(only_picks) {
            return None;
        }
        let width = sample_bytes(graph, output) / size_of::<f32>();
        let mut last = graph.values[output].producer.map(|node| &graph.nodes[node]);
        while let Some(node) = last
            && node.op.only_rearranges()
        {
            last = node.input(0).and_then(|input| graph.values[input].producer).map(|node| &graph.nodes[node]);
        }
        let probabilities = last.is_some_and(|node| node.op == Op::Softmax || node.op == Op::Sigmoid);
        let is_vector = width == 1 || graph.shape(output).contains(&width);
        is_vector.then_some(Self { classes: width.max(2), width, probabilities })
    }

    fn logits(self, scores: &[f32]) -> Vec<f64> {
        // Float16 probabilities reach zero, and differences that far out say nothing.
        let logit = |score: f32| if self.probabilities { f64::from(score).max(1e-12).ln() } else { f64::from(score) };
        match *scores {
            [second] => vec![logit(if self.probabilities { 1.0 - second } else { 0.0 }), logit(second)],
            _ => scores.iter().map(|&score| logit(score)).collect(),
        }
    }
}

/// The outputs, or the last plain numbers before those that are not, such as what goes into an ArgMax or a box filter.
pub fn scored_outputs(graph: &Graph) -> Vec<ValueId> {
    graph.float_outputs(|value| graph.values[value].shape.is_some())
}

/// Measures models against one original, on fixed samples.
pub struct Judge {
    pub samples: Samples,
    pub outputs: Vec<String>,
    pub baseline: Measure,
    classifier: Option<Classifier>,
    original: Segment,
    expected: Vec<OnceLock<Arc<Vec<Vec<f32>>>>>,
    /// Per output, the original's variance from sample to sample, summed over its elements.
    spread: Vec<f64>,
}

#[derive(Clone, Default)]
pub struct Tally {
    hits: usize,
    relative_entropy: f64,
    /// Per output.
    squared_errors: Vec<f64>,
}

impl Tally {
    pub fn merge(&mut self, other: &Self) {
        self.hits += other.hits;
        self.relative_entropy += other.relative_entropy;
        self.squared_errors.resize(other.squared_errors.len(), 0.0);
        self.squared_errors.iter_mut().zip(&other.squared_errors).for_each(|(sum, error)| *sum += error);
    }
}

impl Judge {
    /// Keeps as many of the original's outputs as fit in `memory`.
    pub fn new(graph: &Arc<Graph>, samples: Samples, memory: usize, stage: &str, job: &Job) -> Result<Self> {
        graph.check_runnable()?;
        let (values, classifier) = (scored_outputs(graph), Classifier::of(graph));
        if values.is_empty() {
            return Err(Error::unsupported("has no output of numbers to score").at(graph.model.label()));
        }
        let metric = match classifier {
            _ if obstacle_to_top1(graph, &samples.dataset).is_none() => Metric::Top1,
            Some(Classifier { width: 2.., probabilities: true, .. }) if values.len() == 1 => Metric::Agreement,
            _ => Metric::Fidelity,
        };
        let (counted, outputs) = (samples.counted, names(graph, &values));
        let chunk_bytes = samples.chunk_len * values.iter().map(|&value| sample_bytes(graph, value)).sum::<usize>();
        let classes = classifier.filter(|_| metric != Metric::Fidelity).map(|classifier| classifier.classes);
        let mut judge = Self {
            baseline: Measure { score: 1.0, divergence: 0.0, metric, samples: counted, classes },
            original: Segment::from_inputs(graph, &outputs)?,
            expected: vec![OnceLock::new(); (memory / chunk_bytes.max(1)).min(samples.chunks())],
            spread: Vec::new(),
            classifier: classifier.filter(|_| metric != Metric::Fidelity),
            samples,
            outputs,
        };
        job.begin(stage, counted as u64);
        (judge.baseline.score, judge.spread) =
            judge.run_original(job).map_err(|error| error.at(graph.model.label()))?;
        Ok(judge)
    }

    fn run_original(&self, job: &Job) -> Result<(f64, Vec<f64>)> {
        let mut total = Tally::default();
        let mut sums = vec![(Vec::<f64>::new(), 0.0); self.outputs.len()];
        let run = |chunk| {
            let expected = self.expected(chunk)?;
            if expected.iter().flatten().any(|value| value.is_nan()) {
                return Err(Error::invalid_input("gives NaN on this data; check the preprocessing"));
            }
            job.advance(self.counted_in(chunk) as u64)?;
            Ok((chunk, self.compare(chunk, &expected, &expected), expected))
        };
        self.samples.fold(job, run, |(chunk, tally, expected)| {
            total.merge(&tally);
            for ((elements, squares), values) in sums.iter_mut().zip(expected.iter()) {
                elements.resize(values.len() / self.samples.indices_of(chunk).len(), 0.0);
                for sample in values.chunks(elements.len().max(1)).take(self.counted_in(chunk)) {
                    elements.iter_mut().zip(sample).for_each(|(sum, &value)| *sum += f64::from(value));
                    *squares += sample.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>();
                }
            }
        })?;
        let count = self.samples.counted as f64;
        let spread = sums.iter().map(|(elements, squares)| {
            let variance = squares - elements.iter().map(|sum| sum * sum / count).sum::<f64>();
            if variance > squares * 1e-10 { variance } else { squares.max(f64::MIN_POSITIVE) }
        });
        let score = if self.baseline.metric == Metric::Top1 { total.hits as f64 / count } else { 1.0 };
        Ok((score, spread.collect()))
    }

    /// `stage` is what progress calls it.
    pub fn measure(&self, graph: &Arc<Graph>, stage: &str, job: &Job) -> Result<Measure> {
        let segment = Segment::from_inputs(graph, &names(graph, &scored_outputs(graph)))?;
        job.begin(stage, self.samples.counted as u64);
        let run = |chunk| {
            let tally = self.tally(chunk, &self.expected(chunk)?, &segment.run(&self.samples.inputs(chunk)?)?);
            job.advance(self.counted_in(chunk) as u64).map(|()| tally)
        };
        let mut total = Tally::default();
        self.samples.fold(job, run, |tally| total.merge(&tally))?;
        Ok(self.conclude(&total))
    }

    /// The original's outputs.
    pub fn expected(&self, chunk: usize) -> Result<Arc<Vec<Vec<f32>>>> {
        let run = || Ok(Arc::new(self.original.run(&self.samples.inputs(chunk)?)?.iter().map(Batch::to_f32).collect()));
        cached(self.expected.get(chunk), run)
    }

    pub fn tally(&self, chunk: usize, expected: &[Vec<f32>], outputs: &[Batch]) -> Tally {
        self.compare(chunk, expected, &outputs.iter().map(Batch::to_f32).collect::<Vec<_>>())
    }

    fn counted_in(&self, chunk: usize) -> usize {
        self.samples.chunk_len.min(self.samples.counted - chunk * self.samples.chunk_len)
    }

    fn compare(&self, chunk: usize, expected: &[Vec<f32>], actual: &[Vec<f32>]) -> Tally {
        let (indices, counted) = (self.samples.indices_of(chunk), self.counted_in(chunk));
        let squared_error = |(expected, actual): (&Vec<f32>, &Vec<f32>)| {
            let pairs = expected.iter().zip(actual).take(expected.len() / indices.len() * counted);
            pairs
                .filter(|(expected, actual)| expected != actual)
                .map(|(expected, actual)| f64::from(expected - actual).powi(2))
                .sum()
        };
        let mut tally =
            Tally { squared_errors: expected.iter().zip(actual).map(squared_error).collect(), ..Tally::default() };
        let Some(classifier) = self.classifier else { return tally };
        let labels = self.samples.dataset.labels().filter(|_| self.baseline.metric == Metric::Top1);
        let rows = expected[0].chunks(classifier.width).zip(actual[0].chunks(classifier.width));
        for ((expected, actual), &index) in rows.zip(&indices[..counted]) {
            let (expected, actual) = (classifier.logits(expected), classifier.logits(actual));
            let right = labels.map_or_else(|| first_choice(&expected), |labels| Some(labels[index] as usize));
            tally.hits += usize::from(right.is_some() && first_choice(&actual) == right);
            tally.relative_entropy += softened_relative_entropy(&expected, &actual);
        }
        tally
    }

    pub fn conclude(&self, tally: &Tally) -> Measure {
        let (count, outputs) = (self.samples.counted as f64, self.spread.len() as f64);
        let relative: Vec<_> =
            tally.squared_errors.iter().zip(&self.spread).map(|(error, spread)| error / spread).collect();
        let (score, divergence) = match self.classifier {
            Some(_) => (tally.hits as f64 / count, tally.relative_entropy / count + relative[1..].iter().sum::<f64>()),
            None => (
                relative.iter().map(|error| (1.0 - error).max(0.0)).sum::<f64>() / outputs,
                relative.iter().sum::<f64>() / outputs,
            ),
        };
        Measure { score, divergence: divergence.min(WORST_DIVERGENCE), ..self.baseline }
    }
}

/// The first of the highest, as NumPy's `argmax`.
fn first_choice(logits: &[f64]) -> Option<usize> {
    let highest = logits.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    logits.iter().position(|&logit| logit == highest).filter(|_| !logits.iter().any(|logit| logit.is_nan()))
}

/// A model is sure of nearly all the data it was trained on. Softened, every such sample still says something.
fn softened_relative_entropy(expected: &[f64], actual: &[f64]) -> f64 {
    let log_softmax = |logits: &[f64]| {
        let highest = logits.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let total: f64 = logits.iter().map(|logit| ((logit - highest) / TEMPERATURE).exp()).sum();
        logits.iter().map(|logit| (logit - highest) / TEMPERATURE - total.ln()).collect::<Vec<_>>()
    };
    let terms = log_softmax(expected).into_iter().zip(log_softmax(actual)).filter(|(expected, _)| expected.is_finite());
    terms.map(|(expected, actual)| expected.exp() * (expected - actual)).sum()
}
