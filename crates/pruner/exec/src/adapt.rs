//! Adaptive batch normalisation: measures and corrects every layer's statistics in one pass.

use std::ops::Range;
use std::sync::Arc;

use espalier_model::Graph;
use espalier_support::{Error, Job, Result};
use espalier_tensor::Buffer;

use crate::arena::{Arena, Stage};
use crate::plan::{Affine, Kernel, Plan, Prepared};
use crate::weights::Weights;
use crate::{Batch, MomentSums, Moments, Workers};

/// The floats of activations that are held at once. More samples than fit are corrected in groups.
const BUDGET: usize = 128 << 20;

/// A shard of this size stays in a second-level cache.
const SHARD_FLOATS: usize = 256 << 10;

/// A value whose channels are measured.
#[derive(Clone, Debug)]
pub struct Watch {
    pub value: String,
    pub axis: usize,
    /// What later layers then see: `(x - mean) * sqrt((target variance + epsilon) / (variance + epsilon)) + target mean`.
    pub target: Option<Moments>,
    pub epsilon: f32,
}

impl Watch {
    fn correction(&self, measured: &Moments) -> Prepared {
        let Affine { scale, shift } = match &self.target {
            None => Affine::identity(measured.mean.len()),
            Some(target) => {
                let deviation: Vec<_> =
                    target.variance.iter().map(|variance| (variance + self.epsilon).sqrt()).collect();
                // A channel that never varies has nothing to stretch.
                let usable = |&variance: &f32| if variance + self.epsilon > 0.0 { variance } else { 1.0 };
                let variance: Vec<_> = measured.variance.iter().map(usable).collect();
                Affine::of_batch_norm([&deviation, &target.mean, &measured.mean, &variance], self.epsilon)
            }
        };
        Prepared { scale, bias: shift, ..Prepared::default() }
    }
}

/// A few runs, with memory of their own, that wait for the others at each watch.
struct Shard {
    runs: Range<usize>,
    memory: Buffer,
}

/// Gives each watched value's moments over all samples, with the corrections of all earlier watches applied.
pub fn adapt(
    graph: &Arc<Graph>,
    watches: &[Watch],
    inputs: &[&Batch],
    threads: usize,
    job: &Job,
) -> Result<Vec<Moments>> {
    let plan = &Plan::watching(graph, watches)?;
    let weights = &Weights::new(plan);
    // A padded run would count its padding.
    let runs = Batch::check(inputs, &plan.inputs, graph.batch())? / graph.batch();
    if runs == 0 {
        return Err(Error::invalid_argument(format!("statistics need at least {} samples", graph.batch())));
    }
    let arena_for = |runs| Arena::new(plan, &[Stage { steps: 0..plan.steps.len(), runs }], runs);
    let run_len = arena_for(1).len.max(1);
    let shard_runs = (SHARD_FLOATS / run_len).clamp(2, 8);
    let arena = &arena_for(shard_runs);
    // Without corrections no shard depends on another, and a small group stays in cache.
    let budget = if watches.iter().any(|watch| watch.target.is_some()) { BUDGET } else { BUDGET / 32 };
    let groups = runs.div_ceil((budget / run_len).max(8 * shard_runs));
    let workers = Workers::new(threads)?;
    let (mut shards, mut totals) = (Vec::new(), vec![MomentSums::default(); watches.len()]);
    for group in (0..groups).map(|group| group * runs / groups..(group + 1) * runs / groups) {
        shards
            .resize_with(group.len().div_ceil(shard_runs), || Shard { runs: 0..0, memory: Buffer::zeroed(arena.len) });
        for (shard, first) in shards.iter_mut().zip(group.clone().step_by(shard_runs)) {
            shard.runs = first..group.end.min(first + shard_runs);
        }
        // The last watch's step and its correction, which open the next phase.
        let mut resume: Option<(usize, Prepared)> = None;
        for (position, step) in plan.steps.iter().enumerate() {
            let Kernel::Watch { index, channels } = step.kernel else { continue };
            let parts = workers.map(&mut shards, &|Shard { runs, memory }| {
                job.check()?;
                let all = 0..runs.len();
                match &resume {
                    Some((step, correction)) => arena.run(plan, weights, (*step, correction), &all, memory)?,
                    None => inputs.iter().zip(&plan.inputs).for_each(|(input, port)| {
                        input.feed(port, runs.start, &mut memory[arena.range(plan, port.slot, &all)]);
                    }),
                }
                for step in resume.as_ref().map_or(0, |(step, _)| step + 1)..position {
                    arena.run(plan, weights, (step, &weights.prepared[step]), &all, memory)?;
                }
                Ok(MomentSums::of(&memory[arena.range(plan, step.inputs[0].slot, &all)], channels))
            })?;
            let mut sums = MomentSums::default();
            parts.iter().for_each(|part| sums.add(part));
            resume = Some((position, watches[index].correction(&sums.moments())));
            totals[index].add(&sums);
        }
    }
    Ok(totals.iter().map(MomentSums::moments).collect())
}
