use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use espalier_model::Graph;
use espalier_support::{Job, Result};
use espalier_tensor::Buffer;

use crate::arena::{Arena, Stage, stages};
use crate::plan::{Plan, Purpose};
use crate::weights::Weights;
use crate::{Batch, Workers};

thread_local! {
    /// One for all programs of a thread, so that the next candidate finds it mapped and in cache.
    static MEMORY: RefCell<Buffer> = RefCell::default();
}

/// A model, or a part of one, that is ready to run. Any number of threads may run it at once.
pub struct Program {
    plan: Plan,
    weights: Weights,
    stages: Vec<Stage>,
    arena: Arena,
    /// The runs that the arena holds.
    chunk: usize,
}

impl Program {
    /// Compiles the way from the values named `inputs` to those named `outputs`. No names stand for the graph's own.
    pub fn compile(graph: &Arc<Graph>, inputs: &[&str], outputs: &[&str]) -> Result<Self> {
        let plan = Plan::new(graph, inputs, outputs, Purpose::Inference)?;
        let weights = Weights::new(&plan);
        let stages = stages(&plan, &weights);
        let chunk = stages.last().map_or(1, |stage| stage.runs);
        Ok(Self { arena: Arena::new(&plan, &stages, chunk), plan, weights, stages, chunk })
    }

    /// The samples from which a larger batch is no faster.
    pub fn preferred_batch(&self) -> usize {
        self.chunk * self.plan.graph.batch()
    }

    /// Runs on the calling thread.
    pub fn run(&self, inputs: &[&Batch]) -> Result<Vec<Batch>> {
        self.run_parallel(inputs, 1)
    }

    pub fn run_parallel(&self, inputs: &[&Batch], threads: usize) -> Result<Vec<Batch>> {
        let samples = inputs.first().map_or(1, |input| input.samples());
        self.run_on(inputs, &Workers::new(threads.min(samples))?, &Job::default())
    }

    pub fn run_on(&self, inputs: &[&Batch], workers: &Workers, job: &Job) -> Result<Vec<Batch>> {
        let (plan, run_samples) = (&self.plan, self.plan.graph.batch());
        let samples = Batch::check(inputs, &plan.inputs, run_samples)?;
        let runs = samples.div_ceil(run_samples);
        let chunk = self.chunk.min(runs.div_ceil(workers.threads())).max(1);
        let lens: Vec<_> = plan.outputs.iter().map(|port| plan.slots[port.slot].len).collect();
        let mut outputs: Vec<_> = lens.iter().map(|len| vec![0.0; runs * len]).collect();
        let mut parts: Vec<_> =
            outputs.iter_mut().zip(&lens).map(|(output, len)| output.chunks_mut(chunk * len.max(&1))).collect();
        let mut tasks: Vec<(Range<usize>, Vec<&mut [f32]>)> = Vec::new();
        for first in (0..runs).step_by(chunk) {
            let targets = parts.iter_mut().map(|part| part.next().unwrap_or_default()).collect();
            tasks.push((first..runs.min(first + chunk), targets));
        }
        workers.map(&mut tasks, &|(runs, targets)| {
            job.check()?;
            MEMORY.with_borrow_mut(|memory| self.run_chunk(inputs, runs, targets, memory))
        })?;
        plan.graph.model.check_files()?;
        let batch = |(port, data)| Batch::of_output(port, samples, run_samples, data);
        Ok(plan.outputs.iter().zip(outputs).map(batch).collect())
    }

    fn run_chunk(
        &self,
        inputs: &[&Batch],
        runs: &Range<usize>,
        outputs: &mut [&mut [f32]],
        memory: &mut Buffer,
    ) -> Result<()> {
        let Self { plan, weights, arena, .. } = self;
        let all = 0..runs.len();
        memory.reserve(arena.len);
        for (input, port) in inputs.iter().zip(&plan.inputs) {
            input.feed(port, runs.start, &mut memory[arena.range(plan, port.slot, &all)]);
        }
        for stage in &self.stages {
            for first in all.clone().step_by(stage.runs) {
                let piece = first..all.end.min(first + stage.runs);
                for step in stage.steps.clone() {
                    arena.run(plan, weights, (step, &weights.prepared[step]), &piece, memory)?;
                }
            }
        }
        for (output, port) in outputs.iter_mut().zip(&plan.outputs) {
            output.copy_from_slice(&memory[arena.range(plan, port.slot, &all)]);
        }
        Ok(())
    }
}
