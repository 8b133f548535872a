//! The time of an int8 matrix product in the device's own shapes. The built-in GEMM and mapped layers both use it.

use espalier_timing::{CoreTiming, LoopMix};

/// A matrix instruction multiplies a few rows of this many columns by a square of this side, on both generations.
pub const MATRIX_SIDE: usize = 8;
/// What one load or store moves.
pub const VECTOR_BYTES: usize = 32;
/// Accumulators that are filled together, and share each load of the second matrix.
const ACCUMULATORS: usize = 4;

/// The rows of a matrix instruction: 2 on AIE1 and 4 on AIE-ML.
pub fn matrix_rows(core: &CoreTiming) -> usize {
    (core.int8_products as usize / (MATRIX_SIDE * MATRIX_SIDE)).max(1)
}

/// A product, counted in matrix instructions.
#[derive(Clone, Copy, Debug)]
pub struct MatrixProduct {
    /// Blocks of [`matrix_rows`] rows.
    pub row_blocks: usize,
    /// Steps of [`MATRIX_SIDE`] along the dimension that is summed over.
    pub depth_steps: usize,
    /// Blocks of [`MATRIX_SIDE`] columns.
    pub column_blocks: usize,
    /// What each accumulator needs before and after its sum.
    pub finish: LoopMix,
}

impl MatrixProduct {
    /// One trip of the loop fills a set of accumulators, with the sum unrolled inside it.
    pub fn cycles(&self, core: &CoreTiming) -> u64 {
        let blocks = self.row_blocks * self.column_blocks;
        let accumulators = ACCUMULATORS.min(blocks).max(1);
        let first_bytes = accumulators * matrix_rows(core) * MATRIX_SIDE;
        let second_bytes = accumulators.div_ceil(self.row_blocks.max(1)) * MATRIX_SIDE * MATRIX_SIDE;
        let step_loads = (first_bytes + second_bytes).div_ceil(VECTOR_BYTES) as u32;
        let (steps, count) = (self.depth_steps as u32, accumulators as u32);
        let mix = LoopMix {
            loads: steps * step_loads + count * self.finish.loads,
            stores: count * self.finish.stores,
            vector: count * (steps + self.finish.vector),
            // An accumulator is free again only once its last product has been shifted out.
            recurrence: core.latency.multiply + core.latency.srs,
            ..LoopMix::default()
        };
        let interval = core.initiation_interval(&mix) + core.loop_back_cycles;
        let mix = LoopMix { recurrence: interval, depth: interval + core.multiply_depth(), ..mix };
        core.loop_cycles(&mix, blocks.div_ceil(accumulators) as u64)
    }
}
