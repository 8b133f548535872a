//! Finds the range of each value that is rounded, by running the float model.

use std::collections::HashMap;
use std::sync::Arc;

use espalier_evaluate::{Samples, Segment, names};
use espalier_exec::Batch;
use espalier_model::{Graph, ValueId};
use espalier_support::{Error, Job, Result};

use crate::network::Network;

/// The share of samples that may saturate at each end, so that one odd sample does not coarsen all.
const SATURATING_SAMPLES: f64 = 0.01;
/// Values held at once, in numbers. A large model's are found a sample at a time.
const MOST_NUMBERS: usize = 1 << 22;

pub type Ranges = HashMap<ValueId, (f32, f32)>;

pub fn calibrate(graph: &Arc<Graph>, network: &Network, samples: &mut Samples, job: &Job) -> Result<Ranges> {
    let stages = network.steps.iter().flat_map(|step| step.posts.iter().map(|(_, stage)| stage).chain([&step.result]));
    let mut values: Vec<_> =
        stages.map(|stage| stage.value).chain(network.entries.iter().map(|entry| entry.value)).collect();
    values.sort_unstable();
    values.dedup();
    let numbers: usize = values.iter().map(|&value| graph.shape(value).iter().product::<usize>()).sum();
    samples.chunk_len = samples.chunk_len.min(MOST_NUMBERS / numbers).max(1);
    let (samples, segment) = (&*samples, Segment::from_inputs(graph, &names(graph, &values))?);
    job.begin("calibrating", samples.len() as u64);
    let measure = |chunk: usize| {
        let count = samples.indices_of(chunk).len();
        let extremes: Vec<_> =
            segment.run(&samples.inputs(chunk)?)?.iter().map(|batch| extremes(batch, count)).collect();
        job.advance(count as u64).map(|()| extremes)
    };
    let mut all = vec![Vec::new(); values.len()];
    samples.fold(job, measure, |chunk| all.iter_mut().zip(chunk).for_each(|(all, some)| all.extend(some)))?;
    let range = |(value, extremes): (ValueId, Vec<(f32, f32)>)| {
        if extremes.iter().any(|(least, most)| !least.is_finite() || !most.is_finite()) {
            let (name, data) = (&graph.values[value].name, samples.dataset.name());
            let message = format!("\"{name}\" is not finite on {data}; check the preprocessing");
            return Err(Error::invalid_input(message).at(graph.model.label()));
        }
        let (least, most) = extremes.into_iter().map(|(least, most)| (-least, most)).unzip();
        Ok((value, (-nearly_greatest(least), nearly_greatest(most))))
    };
    values.into_iter().zip(all).map(range).collect()
}

/// By sample. Both ends take in zero, which must be exact for padding.
fn extremes(batch: &Batch, samples: usize) -> Vec<(f32, f32)> {
    const LANES: usize = 16;
    let numbers = batch.rows(1.min(batch.shape().len() - 1));
    let of_sample = |numbers: &[f32]| {
        // The third gathers what is not a number, which a comparison would pass over.
        let (mut least, mut most, mut faults) = ([0.0f32; LANES], [0.0f32; LANES], [0.0f32; LANES]);
        let mut take = |chunk: &[f32]| {
            for (lane, &number) in chunk.iter().enumerate() {
                least[lane] = if number < least[lane] { number } else { least[lane] };
                most[lane] = if number > most[lane] { number } else { most[lane] };
                faults[lane] += 0.0 * number;
            }
        };
        let (chunks, rest) = numbers.as_chunks::<LANES>();
        chunks.iter().for_each(|chunk| take(chunk));
        take(rest);
        (least.into_iter().fold(0.0, f32::min), most.into_iter().fold(0.0, f32::max) + faults.iter().sum::<f32>())
    };
    numbers.chunks(numbers.len().div_ceil(samples).max(1)).map(of_sample).collect()
}

fn nearly_greatest(mut numbers: Vec<f32>) -> f32 {
    numbers.sort_unstable_by(|one, other| other.total_cmp(one));
    numbers[(numbers.len() as f64 * SATURATING_SAMPLES) as usize]
}
