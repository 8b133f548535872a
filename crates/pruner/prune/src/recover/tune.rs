//! Trains the whole slim model to give the original's outputs: distillation, without labels.

use std::sync::Arc;

use espalier_dataset::Dataset;
use espalier_model::Graph;
use espalier_support::{Job, Result};
use espalier_train::{Examples, Feed, Settings, Trainer};

/// What two cores with AVX-512 train in a second. A count of work, unlike a clock, gives every machine the same model.
const MACS_PER_SECOND: f64 = 6e10;
/// A step runs the slim model forward, and backward for its inputs and for its weights.
const PASSES: u64 = 3;
/// Small layers are bound by memory and not by arithmetic: each number of an activation costs as much as these MACs.
const MACS_PER_NUMBER: u64 = 30;
/// The samples on which restored batch normalisation is measured.
const PROBE_SAMPLES: usize = 256;
/// A smaller batch makes more steps of a short course.
const BATCH_SIZE: usize = 32;
/// More passes over few samples only learn those by heart.
const MOST_EPOCHS: u64 = 40;

pub struct Tuning<'a> {
    pub data: &'a Dataset,
    pub indices: Vec<usize>,
    pub seconds: f64,
    pub seed: u64,
    pub threads: usize,
}

pub fn tune(original: &Arc<Graph>, slim: &Arc<Graph>, tuning: Tuning, job: &Job) -> Result<Arc<Graph>> {
    let Tuning { data, indices, seconds, seed, threads } = tuning;
    let settings = Settings { batch_size: BATCH_SIZE, seed, ..Settings::default() };
    let mut trainer = Trainer::new(slim, Some(original), false, &settings, threads)?;
    let probe =
        &indices[..indices.len().min(PROBE_SAMPLES.next_multiple_of(slim.batch())) / slim.batch() * slim.batch()];
    trainer.calibrate(&Examples::read(data, probe)?.inputs, job)?;
    let mut feed = Feed::of_samples(data, indices, &settings, slim.batch())?;
    let per_step = (BATCH_SIZE as u64 * (work(original) + PASSES * work(slim))).max(1);
    let steps = ((seconds * MACS_PER_SECOND) as u64 / per_step).clamp(1, MOST_EPOCHS * feed.steps_per_epoch());
    job.begin("tuning", steps);
    for step in 0..steps {
        let examples = Examples { labels: None, ..feed.batch(data, step, trainer.workers())? };
        trainer.step(&examples, &[], trainer.learning_rate() * settings.rate_factor(step, steps), job)?;
        job.advance(1)?;
    }
    trainer.graph().map(Arc::new)
}

fn work(graph: &Graph) -> u64 {
    let numbers: usize = graph.layers().iter().map(|layer| graph.shape(layer.output).iter().product::<usize>()).sum();
    graph.macs() + MACS_PER_NUMBER * (numbers / graph.batch()) as u64
}
