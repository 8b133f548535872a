//! Cuts a network's steps into jobs for the cores and moves for the buses.

mod cycles;
mod demand;
mod estimate;
mod geometry;
pub(crate) mod memory;
mod schedule;
mod tiling;

use std::sync::Arc;

pub use cycles::{Clock, Role, SUM_BYTES};
use espalier_engine::Sequence;
use espalier_model::Graph;
use espalier_support::{Error, Result};
pub use geometry::{Block, PARAMETER_BYTES, Part, Region, Span};
pub use memory::Addresses;
use schedule::Scheduler;
use tiling::Chooser;
pub use tiling::{Home, Tiling};

use crate::network::{Network, Step};
use crate::overlay::Overlay;

/// A plan of this many takes about a gigabyte. ResNet-50 has a hundredth as many.
const MOST_JOBS: usize = 2_000_000;

/// A lane's chains, in the order of [`Sequence::chains`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bus {
    Inputs,
    Weights,
    Results,
}

pub const BUSES: [Bus; 3] = [Bus::Inputs, Bus::Weights, Bus::Results];

pub struct Plan {
    /// By step.
    pub tilings: Vec<Tiling>,
    /// By lane and then by core, in one list.
    pub jobs: Vec<Vec<Job>>,
    /// A step is a phase.
    pub sequence: Arc<Sequence>,
    /// By chain and move.
    pub cargo: Vec<Vec<Cargo>>,
    /// They lie end to end in the image of all weights.
    pub pieces: Vec<Piece>,
    pub addresses: Addresses,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cargo {
    Tensor(Region),
    /// From this offset in the image.
    Weights(usize),
}

/// The weights and parameters for one part of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Piece {
    pub step: usize,
    pub outputs: Span,
    pub inputs: Span,
    pub kernel_rows: Span,
}

/// One call of a core's kernel.
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub step: usize,
    pub block: Block,
    pub part: Part,
    pub role: Role,
    pub input: Hold,
    pub weights: Hold,
    /// Where its weights are in the image, if they live in the core.
    pub resident: Option<usize>,
    /// Where the operands of its posts start in its input buffer, if they came with the part.
    pub operands_at: Option<usize>,
    /// Before it ends, it adds the sums from the core before it, and hands the sums on to the next.
    pub takes_sums: bool,
    pub gives_sums: bool,
    /// Of its padding and its main loop.
    pub cycles: u64,
}

/// What a job does with a buffer. It may find it held, and leave it so.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hold {
    pub acquires: bool,
    pub releases: bool,
}

pub fn plan(graph: &Graph, network: &Network, overlay: &Overlay, job: &espalier_support::Job) -> Result<Plan> {
    let addresses = memory::allocate(network, overlay.layout.hub_bytes);
    let mut scheduler = Scheduler::new(overlay, &addresses);
    let weight_bytes: usize = network.steps.iter().map(Step::weight_bytes).sum();
    let is_short = 2 * weight_bytes > overlay.layout.lanes * overlay.layout.store_bytes;
    let (mut tilings, mut jobs) = (Vec::new(), 0);
    for (index, step) in network.steps.iter().enumerate() {
        job.check()?;
        let chooser =
            Chooser::new(step, &overlay.layout, overlay.device(), &addresses, scheduler.room(is_short), index == 0);
        let refuse = |cause: String| {
            Error::unsupported(format!("cannot map {}: {cause}", graph.nodes[step.nodes[0]])).at(graph.model.label())
        };
        let too_wide =
            || format!("one row of its window does not fit the buffers of a core of {}", overlay.device().name);
        let tiling = chooser.choose().ok_or_else(|| refuse(too_wide()))?;
        let blocks = step.output.shape.bytes().div_ceil(tiling.rows * tiling.columns * tiling.channels);
        jobs = blocks.saturating_mul(tiling.parts).saturating_add(jobs);
        if jobs > MOST_JOBS {
            return Err(refuse(format!(
                "with it, the model takes more than {MOST_JOBS} calls of kernels; try a smaller input"
            )));
        }
        scheduler.add_step(index, step, &tiling);
        tilings.push(tiling);
    }
    let Scheduler { cores, chains, cargo, pieces, .. } = scheduler;
    let (jobs, sequence) =
        (cores.into_iter().map(|core| core.jobs).collect(), Sequence { chains, phases: tilings.len() });
    Ok(Plan { tilings, jobs, sequence: Arc::new(sequence), cargo, pieces, addresses })
}
