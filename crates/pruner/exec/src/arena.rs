//! Where each slot lies while a chunk of runs goes through a plan.
//!
//! Early layers have large images and small weights, and go fastest on one or two runs, which stay in cache. Late
//! layers have the opposite, and want many runs for each pass over their weights. So the steps are cut into stages, and
//! each stage takes the chunk in pieces of its own size.

use std::ops::Range;

use espalier_support::Result;

use crate::plan::{Operands, Plan, Prepared};
use crate::weights::Weights;

const LINE: usize = 16;
const MOST_RUNS: usize = 16;

pub(crate) struct Stage {
    pub steps: Range<usize>,
    pub runs: usize,
}

/// Cuts the steps into stages whose sizes are rising powers of two.
pub(crate) fn stages(plan: &Plan, weights: &Weights) -> Vec<Stage> {
    /// Floats of one slot that leave room in a second-level cache for its neighbours and the weights.
    const CACHED: usize = 32 << 10;
    /// Floats of weights above which they come from further away for each piece.
    const HEAVY: usize = 96 << 10;
    /// Rows whose multiplication takes longer than fetching the weights.
    const ROWS: usize = 48;
    let mut sizes: Vec<_> = plan
        .steps
        .iter()
        .map(|step| {
            let activations = step.reads().chain([step.output.slot]).map(|slot| &plan.slots[slot]);
            let largest = activations.filter(|slot| slot.constant.is_none()).map(|slot| slot.len).max().unwrap_or(0);
            1 << (CACHED / largest.max(1)).clamp(1, MOST_RUNS).ilog2()
        })
        .collect();
    for index in (1..sizes.len()).rev() {
        sizes[index - 1] = sizes[index - 1].min(sizes[index]);
    }
    let mut stages: Vec<Stage> = Vec::new();
    for (index, (size, prepared)) in sizes.into_iter().zip(&weights.prepared).enumerate() {
        let wanted = match prepared.conv.as_ref().map(|conv| conv.reuse()) {
            Some((floats, rows)) if floats > HEAVY => ROWS.div_ceil(rows).next_power_of_two().min(MOST_RUNS),
            _ => 1,
        };
        match stages.last_mut() {
            Some(stage) if stage.runs >= wanted.max(size) => stage.steps.end += 1,
            _ => stages.push(Stage { steps: index..index + 1, runs: wanted.max(size) }),
        }
    }
    stages
}

#[derive(Clone, Copy, Default)]
struct Place {
    start: usize,
    /// The distance between runs of the chunk; zero for a slot that only holds the current piece.
    run_stride: usize,
}

pub(crate) struct Arena {
    places: Vec<Place>,
    pub len: usize,
}

impl Arena {
    /// Reuses a slot's memory once its last reader has run.
    pub fn new(plan: &Plan, stages: &[Stage], chunk: usize) -> Self {
        // Times count the steps from one; inputs are written at zero, and outputs read after the last step.
        let end = plan.steps.len() + 1;
        let mut lives: Vec<Option<(usize, usize)>> = vec![None; plan.slots.len()];
        let mut touch = |slot: usize, time| lives[slot].get_or_insert((time, time)).1 = time;
        plan.inputs.iter().for_each(|port| touch(port.slot, 0));
        for (index, step) in plan.steps.iter().enumerate() {
            step.reads().chain([step.output.slot]).for_each(|slot| touch(slot, index + 1));
        }
        plan.outputs.iter().for_each(|port| touch(port.slot, end));

        let stage_at = |time: usize| stages.iter().find(|stage| stage.steps.contains(&time.wrapping_sub(1)));
        let mut requests = Vec::new();
        for (slot, life) in lives.into_iter().enumerate().filter(|(slot, _)| plan.slots[*slot].constant.is_none()) {
            let Some((born, dies)) = life else { continue };
            let len = plan.slots[slot].len;
            // A stage runs once for each piece, so what enters or leaves it must last through all its steps.
            let through =
                |time, edge: fn(&Stage) -> usize| stage_at(time).filter(|stage| stage.runs < chunk).map_or(time, edge);
            requests.push(match stage_at(born).filter(|stage| dies <= stage.steps.end) {
                Some(stage) => (born, dies, slot, len * stage.runs.min(chunk), 0),
                None => (
                    through(born, |stage| stage.steps.start + 1),
                    through(dies, |stage| stage.steps.end),
                    slot,
                    len * chunk,
                    len,
                ),
            });
        }
        requests.sort_unstable();

        let mut arena = Self { places: vec![Place::default(); plan.slots.len()], len: 0 };
        let mut taken: Vec<(Range<usize>, usize)> = Vec::new();
        for (born, dies, slot, len, run_stride) in requests {
            taken.retain(|&(_, until)| until >= born);
            let len = len.max(1).next_multiple_of(LINE);
            let (mut start, mut position) = (0, 0);
            while let Some((range, _)) = taken.get(position).filter(|(range, _)| range.start < start + len) {
                (start, position) = (range.end, position + 1);
            }
            taken.insert(position, (start..start + len, dies));
            arena.places[slot] = Place { start, run_stride };
            arena.len = arena.len.max(start + len);
        }
        arena
    }

    pub fn range(&self, plan: &Plan, slot: usize, runs: &Range<usize>) -> Range<usize> {
        let start = self.places[slot].start + runs.start * self.places[slot].run_stride;
        start..start + runs.len() * plan.slots[slot].len
    }

    /// Runs one step on some runs of the chunk in `memory`.
    pub fn run(
        &self,
        plan: &Plan,
        weights: &Weights,
        (step, prepared): (usize, &Prepared),
        runs: &Range<usize>,
        memory: &mut [f32],
    ) -> Result<()> {
        let step = &plan.steps[step];
        let written = self.range(plan, step.output.slot, runs);
        let (before, rest) = memory.split_at_mut(written.start);
        let (output, after) = rest.split_at_mut(written.len());
        let (before, after) = (&*before, &*after);
        let slot = |slot: usize| match self.range(plan, slot, runs).start {
            _ if plan.slots[slot].constant.is_some() => &weights.constants[slot][..],
            start if start < written.start => &before[start..],
            start => &after[start - written.end..],
        };
        step.forward(prepared, &Operands { plan, runs: runs.len(), slot: &slot }, output)
    }
}
