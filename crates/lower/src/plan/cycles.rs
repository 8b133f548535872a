//! The time of each kernel's loops, by the rules that time C++ loops too.

use espalier_array::{Device, Generation};
use espalier_engine::{MATRIX_SIDE, MatrixProduct, VECTOR_BYTES, matrix_rows};
use espalier_timing::{CoreTiming, LoopMix};

use super::geometry::Block;
use crate::network::{Filter, Main, Pooling, Post, Step};

pub const SUM_BYTES: usize = size_of::<i32>();
/// AIE-ML has a load that looks up several entries of a table at once. AIE1 has only its scalar unit for that.
const ML_LOOKUPS_PER_LOAD: u32 = 2;

/// Where a part's sums come from, and whether it rounds them to int8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Role {
    /// It starts from nothing, and not from the sums of earlier parts.
    pub is_first: bool,
    pub rounds: bool,
}

/// How much a part reads.
#[derive(Clone, Copy, Debug)]
pub struct Depth {
    pub channels: usize,
    pub kernel_rows: usize,
}

pub struct Clock<'a> {
    core: &'a CoreTiming,
    generation: Generation,
    /// Of an accumulator, and so of each operation that goes number by number.
    lanes: usize,
}

impl<'a> Clock<'a> {
    pub fn new(device: &'a Device) -> Self {
        Self { core: &device.core, generation: device.generation, lanes: matrix_rows(&device.core) * MATRIX_SIDE }
    }

    /// A call's own cost, and the main loop over one part.
    pub fn part(&self, step: &Step, block: &Block, depth: Depth, role: Role) -> u64 {
        let work = match &step.main {
            Main::Filter(filter) if !filter.is_depthwise => self.matrices(filter, block, depth, role),
            Main::Filter(filter) => {
                let taps = depth.kernel_rows * filter.window.columns.kernel;
                // A register holds the weights of two taps, or of one tap for two trips.
                self.taps(block.outputs(), taps, taps.div_ceil(2), self.finish(role, filter.slopes.is_some()))
            }
            Main::Pool { window, kind, .. } => {
                let sums = self.finish(role, false);
                let finish = if *kind == Pooling::Max { LoopMix { stores: 1, ..LoopMix::default() } } else { sums };
                self.taps(block.outputs(), depth.kernel_rows * window.columns.kernel, 0, finish)
            }
            Main::Select { .. } => {
                let mix = LoopMix { loads: 2, stores: 1, vector: 2, moves: 1, ..LoopMix::default() };
                self.pass(block.pixels() * depth.channels.clamp(1, block.channels.len), mix)
            }
        };
        u64::from(self.core.call_cycles) + work
    }

    /// Filling in the padding around a part.
    pub fn padding(&self, bytes: usize) -> u64 {
        self.core.loop_cycles(&LoopMix { stores: 1, ..LoopMix::default() }, bytes.div_ceil(VECTOR_BYTES) as u64)
    }

    pub fn post(&self, post: &Post, outputs: usize) -> u64 {
        let lanes = self.lanes as u32;
        let mix = match (post, self.generation) {
            (Post::Combine { .. }, _) => LoopMix { loads: 2, stores: 1, vector: 2, ..LoopMix::default() },
            (Post::Table { .. }, Generation::AieMl) => {
                LoopMix { loads: 1 + lanes / ML_LOOKUPS_PER_LOAD, stores: 1, vector: 1, ..LoopMix::default() }
            }
            (Post::Table { .. }, Generation::Aie1) => LoopMix { loads: 2 * lanes, stores: lanes, ..LoopMix::default() },
        };
        self.pass(outputs, mix)
    }

    /// A cascade carries half an accumulator in a cycle.
    pub fn cascade_beats(&self, sums: usize) -> u64 {
        (2 * sums).div_ceil(self.lanes) as u64
    }

    /// What a pass along a cascade costs beside its beats, during which the sums are added and rounded.
    pub fn cascade_overhead(&self) -> u64 {
        self.core.loop_overhead(1, self.core.latency.stream_read + self.core.multiply_depth()).into()
    }

    fn matrices(&self, filter: &Filter, block: &Block, depth: Depth, role: Role) -> u64 {
        let (across, rows) = (filter.window.columns, matrix_rows(self.core));
        // A matrix's rows are neighbouring pixels, which go on into the next row only where no window lies between.
        let row_blocks = match across.kernel == 1 || block.columns.len == 1 {
            true => block.pixels().div_ceil(rows),
            false => block.rows.len * block.columns.len.div_ceil(rows),
        };
        let row_steps = match across.dilation {
            1 => (across.kernel * depth.channels).div_ceil(MATRIX_SIDE),
            _ => across.kernel * depth.channels.div_ceil(MATRIX_SIDE),
        };
        let product = MatrixProduct {
            row_blocks,
            depth_steps: depth.kernel_rows * row_steps,
            column_blocks: block.channels.len / MATRIX_SIDE,
            finish: self.finish(role, filter.slopes.is_some()),
        };
        product.cycles(self.core)
    }

    /// What one accumulator takes beside its products: a bias or earlier sums in, and a result or its sums out.
    fn finish(&self, role: Role, has_slopes: bool) -> LoopMix {
        let sum_vectors = (self.lanes * SUM_BYTES).div_ceil(VECTOR_BYTES) as u32;
        let loads = if role.is_first { 1 } else { sum_vectors };
        if !role.rounds {
            return LoopMix { loads, stores: sum_vectors, ..LoopMix::default() };
        }
        let scaling = self.core.multiply_issues(self.lanes as u64, 32, 16) as u32;
        // Slopes take a second product, and a choice between the two.
        LoopMix { loads, stores: 1, vector: if has_slopes { 2 * scaling + 1 } else { scaling }, ..LoopMix::default() }
    }

    fn taps(&self, outputs: usize, taps: usize, weight_loads: usize, finish: LoopMix) -> u64 {
        let (loads, vector) = (finish.loads + (taps + weight_loads) as u32, finish.vector + taps as u32);
        self.pass(outputs, LoopMix { loads, vector, ..finish })
    }

    /// One trip for each accumulator's worth of numbers.
    fn pass(&self, numbers: usize, mix: LoopMix) -> u64 {
        let depth = self.core.multiply_depth() + self.core.initiation_interval(&mix) - 1;
        self.core.loop_cycles(&LoopMix { depth, ..mix }, numbers.div_ceil(self.lanes) as u64)
    }
}
