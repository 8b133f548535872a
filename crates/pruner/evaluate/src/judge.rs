//! Measures models against one original, on fixed samples.

use std::sync::{Arc, OnceLock};

use espalier_exec::Batch;
use espalier_model::Graph;
use espalier_support::{Error, Job, Result};

use crate::compare::Sums;
use crate::labels::{Hits, Labelled};
use crate::measure::{Measure, Metric};
use crate::reading::{Part, Reading, Readings, scored_outputs};
use crate::samples::{Samples, cached, sample_bytes};
use crate::verdict::Yardstick;
use crate::walk::{Segment, names};

pub struct Judge {
    pub samples: Samples,
    pub baseline: Measure,
    original: Segment,
    expected: Vec<OnceLock<Arc<Expected>>>,
    yardstick: Yardstick,
}

/// What a chunk is compared with.
pub struct Expected {
    outputs: Vec<Vec<f32>>,
    /// The attention masks of its samples.
    padding: Option<Vec<f32>>,
}

#[derive(Clone, Default)]
pub struct Tally {
    /// By part.
    pub(crate) sums: Vec<Sums>,
    pub(crate) hits: Hits,
}

impl Tally {
    pub fn merge(&mut self, other: &Self) {
        self.sums.resize(other.sums.len(), Sums::default());
        self.sums.iter_mut().zip(&other.sums).for_each(|(sums, more)| sums.merge(more));
        self.hits.merge(&other.hits);
    }
}

impl Judge {
    /// Keeps as many of the original's outputs as fit in `memory`.
    pub fn new(graph: &Arc<Graph>, samples: Samples, memory: usize, stage: &str, job: &Job) -> Result<Self> {
        let mut readings = Readings::new(graph, &samples.dataset)?;
        let labelled = Labelled::of(graph, &samples.dataset, &mut readings).ok();
        let sample_bytes = scored_outputs(graph).iter().map(|&value| sample_bytes(graph, value)).sum::<usize>();
        let (counted, kept) = (samples.counted, memory / (samples.chunk_len * sample_bytes).max(1));
        let (metric, scores) = (Metric::Fidelity, Vec::new());
        let mut judge = Self {
            baseline: Measure {
                score: 1.0,
                divergence: 0.0,
                metric,
                samples: counted,
                classes: None,
                scores,
                is_plain: true,
                caveats: Vec::new(),
            },
            original: Segment::from_inputs(graph, &readings.outputs)?,
            expected: vec![OnceLock::new(); kept.min(samples.chunks())],
            yardstick: Yardstick {
                readings,
                labelled,
                samples: counted,
                spreads: Vec::new(),
                labelled_before: 0.0,
                caveats: crate::caveats(graph),
            },
            samples,
        };
        job.begin(stage, counted as u64);
        let (tally, spreads) = judge.run_original(job).map_err(|error| error.at(graph.model.label()))?;
        let Yardstick { labelled, labelled_before, .. } = &mut judge.yardstick;
        *labelled_before = labelled.as_ref().map_or(0.0, |labelled| labelled.conclude(&tally.hits, counted).0);
        judge.yardstick.spreads = spreads;
        judge.baseline = judge.conclude(&tally);
        Ok(judge)
    }

    pub fn outputs(&self) -> &[String] {
        &self.yardstick.readings.outputs
    }

    fn run_original(&self, job: &Job) -> Result<(Tally, Vec<f64>)> {
        let (parts, mut total) = (&self.yardstick.readings.parts, Tally::default());
        let mut spreads: Vec<_> = parts.iter().map(Spread::new).collect();
        let run = |chunk| {
            let expected = self.expected(chunk)?;
            if expected.outputs.iter().flatten().any(|value| value.is_nan()) {
                return Err(Error::invalid_input("gives NaN on this data; check the preprocessing"));
            }
            job.advance(self.counted_in(chunk) as u64)?;
            Ok((chunk, self.compare(chunk, &expected, &expected.outputs)?, expected))
        };
        self.samples.fold(job, run, |(chunk, tally, expected)| {
            total.merge(&tally);
            for (spread, part) in spreads.iter_mut().zip(parts) {
                for sample in 0..self.counted_in(chunk) {
                    spread.add(
                        part,
                        self.of_sample(chunk, &expected.outputs[part.output], sample),
                        expected.mask(part, sample),
                    );
                }
            }
        })?;
        Ok((total, spreads.iter().map(Spread::total).collect()))
    }

    /// `stage` is what progress calls it.
    pub fn measure(&self, graph: &Arc<Graph>, stage: &str, job: &Job) -> Result<Measure> {
        let segment = Segment::from_inputs(graph, &names(graph, &scored_outputs(graph)))?;
        job.begin(stage, self.samples.counted as u64);
        let run = |chunk| {
            let tally = self.tally(chunk, &*self.expected(chunk)?, &segment.run(&self.samples.inputs(chunk)?)?)?;
            job.advance(self.counted_in(chunk) as u64).map(|()| tally)
        };
        let mut total = Tally::default();
        self.samples.fold(job, run, |tally| total.merge(&tally))?;
        Ok(self.conclude(&total))
    }

    pub fn expected(&self, chunk: usize) -> Result<Arc<Expected>> {
        cached(self.expected.get(chunk), || {
            let inputs = self.samples.inputs(chunk)?;
            let outputs = self.original.run(&inputs)?.iter().map(Batch::to_f32).collect();
            Ok(Arc::new(Expected { outputs, padding: self.yardstick.readings.padding.map(|at| inputs[at].to_f32()) }))
        })
    }

    pub fn tally(&self, chunk: usize, expected: &Expected, outputs: &[Batch]) -> Result<Tally> {
        self.compare(chunk, expected, &outputs.iter().map(Batch::to_f32).collect::<Vec<_>>())
    }

    pub(crate) fn counted_in(&self, chunk: usize) -> usize {
        self.samples.chunk_len.min(self.samples.counted - chunk * self.samples.chunk_len)
    }

    fn of_sample<'a>(&self, chunk: usize, values: &'a [f32], sample: usize) -> &'a [f32] {
        let len = values.len() / self.samples.indices_of(chunk).len();
        &values[sample * len..][..len]
    }

    fn compare(&self, chunk: usize, expected: &Expected, actual: &[Vec<f32>]) -> Result<Tally> {
        let Yardstick { readings, labelled, .. } = &self.yardstick;
        let mut tally = Tally { sums: vec![Sums::default(); readings.parts.len()], hits: Hits::default() };
        for (sample, &index) in self.samples.indices_of(chunk)[..self.counted_in(chunk)].iter().enumerate() {
            let [wanted, found] = [&expected.outputs[..], actual]
                .map(|all| all.iter().map(|values| self.of_sample(chunk, values, sample)).collect::<Vec<_>>());
            let gates: Vec<Vec<f32>> = (readings.of_kind(Reading::Detections))
                .map(|(_, part)| part.confidences(wanted[part.output]).into_iter().map(|best| best.0).collect())
                .collect();
            for (sums, part) in tally.sums.iter_mut().zip(&readings.parts) {
                let gate = gates.iter().find(|gate| part.reading == Reading::Boxes && gate.len() == part.places());
                let weights = gate.map(Vec::as_slice).or(expected.mask(part, sample));
                sums.add(part, wanted[part.output], found[part.output], weights);
            }
            if let Some(labelled) = labelled {
                labelled.add(&mut tally.hits, &readings.parts, &found, &self.samples.dataset, index)?;
            }
        }
        Ok(tally)
    }

    pub fn conclude(&self, tally: &Tally) -> Measure {
        self.yardstick.conclude(tally)
    }
}

impl Expected {
    fn mask(&self, part: &Part, sample: usize) -> Option<&[f32]> {
        self.padding.as_ref().filter(|_| part.is_padded).map(|all| &all[sample * part.places()..][..part.places()])
    }
}

/// The original's variance from sample to sample, summed over a part's numbers. Tokens count as samples.
struct Spread {
    sums: Vec<f64>,
    squares: f64,
    count: f64,
}

impl Spread {
    fn new(part: &Part) -> Self {
        let places = if part.is_padded { 1 } else { part.places() };
        Self { sums: vec![0.0; places * part.channels.len()], squares: 0.0, count: 0.0 }
    }

    fn add(&mut self, part: &Part, sample: &[f32], mask: Option<&[f32]>) {
        let mut add = |offsets: &mut dyn Iterator<Item = usize>| {
            self.count += 1.0;
            for (sum, value) in self.sums.iter_mut().zip(offsets.map(|at| f64::from(sample[at]))) {
                *sum += value;
                self.squares += value * value;
            }
        };
        match mask {
            Some(mask) => (0..mask.len()).filter(|&at| mask[at] != 0.0).for_each(|at| add(&mut part.offsets(at))),
            None => add(&mut part.runs().flatten()),
        }
    }

    /// Where the outputs never vary, their size stands in.
    fn total(&self) -> f64 {
        /// A variance below this share of the squares is rounding.
        const CONSTANT: f64 = 1e-10;
        let variance = self.squares - self.sums.iter().map(|sum| sum * sum / self.count).sum::<f64>();
        if variance > self.squares * CONSTANT { variance } else { self.squares.max(f64::MIN_POSITIVE) }
    }
}
