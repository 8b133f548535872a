//! About how long a step takes with a tiling. It only ranks the choices: cycles come from the simulation.

use espalier_array::Device;

use super::demand::Demand;
use super::memory::Memory;
use super::tiling::{Chooser, Home, Tiling};
use crate::overlay::BURST_BYTES;

/// Parts that are nearly as busy as the busiest get in its way at times, so each counts by this share too.
const CROWDING: f64 = 0.05;
/// A step's first weights are fetched during the step before, which is taken to leave this share of them over.
const UNFETCHED_SHARE: f64 = 0.5;

/// The cycles for which a move holds its bus.
#[derive(Clone, Copy)]
pub struct Rate {
    pub per_move: f64,
    pub per_byte: f64,
    /// The cycles of DDR that each byte takes.
    pub ddr_per_byte: f64,
}

impl Rate {
    pub fn of(memory: Memory, device: &Device) -> Self {
        let (timing, noc) = (device.timing, device.noc);
        let header = f64::from(1 + timing.packet_cycles);
        match memory {
            Memory::Hub => {
                Self { per_move: header + f64::from(timing.dma_setup_cycles), per_byte: 0.25, ddr_per_byte: 0.0 }
            }
            Memory::Ddr => Self {
                per_move: header + f64::from(noc.task_cycles),
                per_byte: 0.25 + f64::from(noc.burst_gap_cycles) / f64::from(BURST_BYTES),
                ddr_per_byte: device.clock_mhz / noc.ddr_megabytes_per_second,
            },
        }
    }

    fn cycles(self, bytes: usize) -> f64 {
        self.per_move + self.per_byte * bytes as f64
    }
}

impl Chooser<'_> {
    /// The busiest of a lane's three buses, its cores and DDR, with what must come before and after it.
    pub fn estimate(&self, tiling: &Tiling, demand: &Demand, load: &Load) -> f64 {
        let (tasks, parts) = (load.tasks as f64, demand.parts as f64);
        let (blocks, rounds) =
            ((tiling.pixel_ways * tiling.channel_ways) as f64, demand.parts.div_ceil(tiling.cascade) as f64);
        let readers = if demand.shares_input { tiling.pixel_ways as f64 } else { blocks };
        let (input_moves, output_moves) = (load.input_loads as f64 * readers * parts, tasks * blocks);
        let (input_move, output_move) =
            (self.input.cycles(demand.input_bytes), self.output.cycles(demand.output_bytes));
        let operand_move: f64 = self.operands.iter().map(|rate| rate.cycles(demand.output_bytes)).sum();
        let joined = if tiling.joins_operands { blocks * operand_move } else { 0.0 };
        let first_round = readers * tiling.cascade as f64 * input_move + joined;
        let task = rounds * demand.part_cycles + demand.closing_cycles;
        let kept_out = if self.operands.is_empty() || tiling.joins_operands { 0.0 } else { (tasks - 1.0) * input_move };

        let weight_rate = Rate::of(if tiling.home == Home::Ddr { Memory::Ddr } else { Memory::Hub }, self.device);
        let cores = tiling.pixel_ways * tiling.channel_ways * tiling.cascade;
        let pieces = match tiling.home {
            _ if demand.weight_bytes == 0 => 0.0,
            Home::Core => 0.0,
            Home::MemoryTile => {
                cores.div_ceil(self.layout.feeds).min(tiling.channel_ways * tiling.cascade) as f64 * rounds
            }
            Home::Ddr => tiling.channel_ways as f64 * parts,
        };
        let weights = load.weight_loads as f64 * pieces * weight_rate.cycles(demand.weight_bytes);
        let first_weights = weights / (load.weight_loads as f64 * rounds);
        let exposed_weights = if self.is_first { first_weights } else { UNFETCHED_SHARE * first_weights };

        let last_part = demand.part_cycles + demand.closing_cycles + output_move;
        let ddr_per_output: f64 = self.operands.iter().chain([&self.output]).map(|rate| rate.ddr_per_byte).sum();
        let ddr = input_moves * demand.input_bytes as f64 * self.input.ddr_per_byte
            + output_moves * demand.output_bytes as f64 * ddr_per_output
            + load.weight_loads as f64 * pieces * demand.weight_bytes as f64 * weight_rate.ddr_per_byte;
        let inputs = input_moves * input_move;
        let bounds = [
            (inputs + tasks * joined + last_part).max(inputs + output_moves * operand_move + output_move),
            first_round.max(exposed_weights) + tasks * task + kept_out + tiling.channel_ways as f64 * output_move,
            input_move + task + output_moves * output_move,
            weights - first_weights + exposed_weights + last_part,
            ddr * load.lanes as f64 + last_part,
        ];
        bounds.iter().copied().fold(0.0, f64::max) + CROWDING * bounds.iter().sum::<f64>()
    }
}

/// What the busiest lane does.
pub struct Load {
    tasks: usize,
    /// How many lanes have work.
    lanes: usize,
    /// The tasks that fetch their input, and their weights.
    input_loads: usize,
    weight_loads: usize,
    /// How many different weights its tasks have.
    pub weight_sets: usize,
}

impl Load {
    pub fn new(tiling: &Tiling, demand: &Demand, blocks: [usize; 2], lanes: usize) -> Self {
        let (along_pixels, along_channels) =
            (blocks[0].div_ceil(tiling.pixel_ways), blocks[1].div_ceil(tiling.channel_ways));
        let tasks = (along_pixels * along_channels).div_ceil(lanes);
        let run = if tiling.keeps_input { along_channels } else { along_pixels };
        let is_aligned = tasks.is_multiple_of(run) || run.is_multiple_of(tasks);
        let runs = tasks.min(tasks.div_ceil(run) + usize::from(!is_aligned));
        let (inputs, weights) = if tiling.keeps_input { (runs, tasks) } else { (tasks, runs) };
        // Only a core that takes one part of each block still holds that part for the next.
        let holds = demand.parts == tiling.cascade;
        Self {
            tasks,
            lanes: (along_pixels * along_channels).div_ceil(tasks),
            input_loads: if holds && demand.shares_input && !demand.has_operands { inputs } else { tasks },
            weight_loads: if holds { weights } else { tasks },
            weight_sets: weights.min(along_channels),
        }
    }
}
