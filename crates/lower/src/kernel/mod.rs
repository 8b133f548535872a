//! The kernel on each core of the overlay. A call does one job.
//!
//! It takes the same locks and cycles with and without numbers, so timing alone gives the cycles of the full run.

mod compute;
mod lanes;
mod matrix;
mod pieces;

use std::sync::Arc;

use compute::{Registers, Work};
use espalier_engine::{Core, KernelBody};
pub use pieces::image;

use crate::Mapping;
use crate::network::{Post, Step};
use crate::overlay::{INPUT_PORT, LaneCore, OUTPUT_PORT, WEIGHT_PORT};
use crate::plan::{Clock, Job, SUM_BYTES};
use crate::quantize::Numbers;

/// What turns a timed run into one that computes.
pub struct Constants {
    pub numbers: Numbers,
    pub image: Vec<u8>,
}

pub struct Kernel {
    mapping: Arc<Mapping>,
    constants: Option<Arc<Constants>>,
    /// Among the plan's cores.
    index: usize,
    ports: LaneCore,
    next: usize,
    registers: Registers,
}

impl Kernel {
    pub fn new(mapping: Arc<Mapping>, constants: Option<Arc<Constants>>, index: usize, ports: LaneCore) -> Self {
        Self { mapping, constants, index, ports, next: 0, registers: Registers::default() }
    }
}

impl KernelBody for Kernel {
    fn call(&mut self, core: &mut Core) {
        let Self { mapping, constants, registers, .. } = self;
        let jobs = &mapping.plan.jobs[self.index];
        let job = &jobs[self.next];
        self.next = (self.next + 1) % jobs.len();
        let (step, clock) = (&mapping.network.steps[job.step], Clock::new(mapping.overlay.device()));
        let work = constants.as_deref().map(|Constants { numbers, .. }| Work {
            step,
            numbers: &numbers.steps[job.step],
            scales: &numbers.scales,
        });

        for (port, acquires) in
            [(WEIGHT_PORT, job.weights.acquires), (INPUT_PORT, job.input.acquires), (OUTPUT_PORT, job.role.rounds)]
        {
            if acquires {
                core.acquire(port);
            }
        }
        if let (Some(work), Some(constants)) = (work, constants.as_deref()) {
            registers.load_part(work, job, core.bytes(INPUT_PORT));
            let weights = job.resident.map_or_else(|| &*core.bytes(WEIGHT_PORT), |offset| &constants.image[offset..]);
            registers.accumulate(work, job, weights);
        }
        core.advance(job.cycles);
        for (port, releases) in
            [(INPUT_PORT, job.input.releases && job.operands_at.is_none()), (WEIGHT_PORT, job.weights.releases)]
        {
            if releases {
                core.release(port);
            }
        }
        pass_sums(core, self.ports, job, &clock, &mut registers.sums);
        if job.role.rounds {
            work.inspect(|&work| registers.round(work, &job.block, core.bytes(OUTPUT_PORT)));
            run_posts(core, step, work, job, &clock, registers);
            core.release(OUTPUT_PORT);
        }
    }
}

fn run_posts(core: &mut Core, step: &Step, work: Option<Work>, job: &Job, clock: &Clock, registers: &mut Registers) {
    let (outputs, mut operand_at) = (job.block.outputs(), job.operands_at);
    for (index, (post, _)) in step.posts.iter().enumerate() {
        let has_own_buffer = matches!(post, Post::Combine { .. }) && operand_at.is_none();
        if has_own_buffer {
            core.acquire(INPUT_PORT);
        }
        if let Some(work @ Work { numbers, .. }) = work {
            if let Post::Combine { operand, .. } = *post {
                registers.load_operand(work, &job.block, operand, &core.bytes(INPUT_PORT)[operand_at.unwrap_or(0)..]);
                operand_at = operand_at.map(|at| at + outputs);
            }
            let before = index.checked_sub(1).map_or(numbers.rounding, |before| numbers.posts[before].1);
            let (post, rounding) = &numbers.posts[index];
            registers.apply_post(post, before.zero, *rounding, &mut core.bytes(OUTPUT_PORT)[..outputs]);
        }
        core.advance(clock.post(post, outputs));
        if has_own_buffer {
            core.release(INPUT_PORT);
        }
    }
    if job.operands_at.is_some() {
        core.release(INPUT_PORT);
    }
}

/// Without numbers there are no sums, and only the beats pass.
fn pass_sums(core: &mut Core, ports: LaneCore, job: &Job, clock: &Clock, sums: &mut [i32]) {
    let beats = clock.cascade_beats(job.block.outputs()) as u32;
    if let Some(port) = ports.cascade_in.filter(|_| job.takes_sums) {
        let mut bytes = vec![0; size_of_val(sums)];
        core.read_cascade(port, &mut bytes, beats);
        core.advance(clock.cascade_overhead());
        for (sum, &bytes) in sums.iter_mut().zip(bytes.as_chunks::<SUM_BYTES>().0) {
            *sum = sum.wrapping_add(i32::from_le_bytes(bytes));
        }
    }
    if let Some(port) = ports.cascade_out.filter(|_| job.gives_sums) {
        core.write_cascade(port, &sums.iter().flat_map(|sum| sum.to_le_bytes()).collect::<Vec<_>>(), beats);
    }
}
