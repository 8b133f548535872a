//! Chooses how a step is cut and shared out.

use espalier_array::Device;
use espalier_engine::{MATRIX_SIDE, matrix_rows};
use serde::Serialize;
use ts_rs::TS;

use super::cycles::Clock;
use super::demand::Demand;
use super::estimate::{Load, Rate};
use super::geometry::{Block, Cut, Span};
use super::memory::{Addresses, Memory};
use crate::network::{Operand, Step};
use crate::overlay::{CASCADE_LENGTH, Layout};

/// Where a step's weights are between samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Home {
    Core,
    MemoryTile,
    Ddr,
}

/// A lane does one *task* at a time: a block for each of its cores, or of its cascades.
#[derive(Clone, Copy, Debug)]
pub struct Tiling {
    /// Of a block.
    pub rows: usize,
    pub columns: usize,
    pub channels: usize,
    pub cut: Cut,
    /// The most that a block has.
    pub parts: usize,
    /// A task's blocks along the pixels and along the channels, and the cores that share each block's parts.
    pub pixel_ways: usize,
    pub channel_ways: usize,
    pub cascade: usize,
    /// Tasks on the same pixels follow each other, so that the input stays. Otherwise the weights do.
    pub keeps_input: bool,
    /// The operands of posts arrive in one buffer with a block's last part. In one of their own they would arrive
    /// while that part is computed, but keep the next block's input out.
    pub joins_operands: bool,
    pub home: Home,
}

/// The bytes that every core, and every lane's store, still has for weights.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub core: usize,
    pub store: usize,
    /// The model's weights may not all fit the stores, so each second copy pushes others out into DDR.
    pub is_short: bool,
}

pub(super) struct Chooser<'a> {
    pub step: &'a Step,
    pub layout: &'a Layout,
    pub device: &'a Device,
    pub clock: Clock<'a>,
    pub room: Room,
    /// Nothing comes before it, during which its first weights could be fetched.
    pub is_first: bool,
    pub input: Rate,
    pub operands: Vec<Rate>,
    pub output: Rate,
}

/// The lengths that cut `total` into 1, 2, 3 ... even pieces of whole units, a little sparser where they are many.
fn lengths(total: usize, unit: usize) -> Vec<usize> {
    let counts = std::iter::successors(Some(1usize), |&count| Some(count + (count.next_power_of_two() / 8).max(1)));
    let units = total.div_ceil(unit);
    let mut lengths: Vec<_> = counts
        .take_while(|&count| count < units)
        .chain([units])
        .map(|count| total.min(units.div_ceil(count) * unit))
        .collect();
    lengths.dedup();
    lengths
}

impl<'a> Chooser<'a> {
    pub fn new(
        step: &'a Step,
        layout: &'a Layout,
        device: &'a Device,
        addresses: &Addresses,
        room: Room,
        is_first: bool,
    ) -> Self {
        let rate = |operand: Operand| Rate::of(addresses.tensors[operand.tensor].memory, device);
        let (input, output) = (rate(step.operands()[0]), rate(step.output));
        let operands = step.post_operands().map(rate).collect();
        Self { step, layout, device, clock: Clock::new(device), room, is_first, input, operands, output }
    }

    /// None if not even the smallest block fits a core.
    pub fn choose(&self) -> Option<Tiling> {
        let shape = self.step.output.shape;
        let is_matrix = self.step.filter().is_some_and(|filter| !filter.is_depthwise && filter.groups == 1);
        let longest_cascade = if is_matrix { CASCADE_LENGTH.min(self.layout.width) } else { 1 };
        let (all_rows, mut all_columns) =
            (lengths(shape.rows, 1), lengths(shape.columns, matrix_rows(&self.device.core)));
        all_columns.extend((all_columns.last() > Some(&1)).then_some(1));
        let mut best = (f64::INFINITY, None);
        for channels in lengths(shape.pitch, MATRIX_SIDE) {
            let inputs = self.widest_input(channels);
            for &columns in &all_columns {
                for &rows in all_rows.iter().filter(|&&rows| rows * columns * channels <= self.layout.core.output) {
                    let block = Block {
                        rows: Span::new(0, rows),
                        columns: Span::new(0, columns),
                        channels: Span::new(0, channels),
                    };
                    for cascade in [1, 2, CASCADE_LENGTH].into_iter().filter(|&cascade| cascade <= longest_cascade) {
                        if let Some(demand) = self.demand(&block, inputs, cascade) {
                            self.try_sharing(&block, cascade, &demand, &mut best);
                        }
                    }
                }
            }
        }
        best.1
    }

    fn try_sharing(&self, block: &Block, cascade: usize, demand: &Demand, best: &mut (f64, Option<Tiling>)) {
        let shape = self.step.output.shape;
        let (rows, columns, channels) = (block.rows.len, block.columns.len, block.channels.len);
        let blocks = [shape.rows.div_ceil(rows) * shape.columns.div_ceil(columns), shape.pitch.div_ceil(channels)];
        let teams = self.layout.width / cascade;
        let least_rounds = (blocks[0] * blocks[1]).div_ceil(teams * self.layout.lanes) * demand.parts.div_ceil(cascade);
        if least_rounds as f64 * demand.part_cycles >= best.0 {
            return;
        }
        let joined_bytes = demand.padded_bytes + self.operands.len() * demand.output_bytes;
        let can_join = !self.operands.is_empty() && joined_bytes <= self.layout.core.input;
        for channel_ways in 1..=teams.min(blocks[1]) {
            let pixel_ways = (teams / channel_ways).min(blocks[0]);
            for (keeps_input, joins_operands) in
                [(false, false), (true, false), (false, true)].into_iter().take(2 + usize::from(can_join))
            {
                let (cut, parts, home) = (demand.cut, demand.parts, Home::Ddr);
                let tiling = Tiling {
                    rows,
                    columns,
                    channels,
                    cut,
                    parts,
                    pixel_ways,
                    channel_ways,
                    cascade,
                    keeps_input,
                    joins_operands,
                    home,
                };
                self.try_homes(tiling, demand, &Load::new(&tiling, demand, blocks, self.layout.lanes), best);
            }
        }
    }

    fn try_homes(&self, tiling: Tiling, demand: &Demand, load: &Load, best: &mut (f64, Option<Tiling>)) {
        let core_bytes = load.weight_sets * demand.parts.div_ceil(tiling.cascade) * demand.weight_bytes;
        let store_bytes = load.weight_sets * tiling.channel_ways * demand.parts * demand.weight_bytes;
        let fits_store = self.layout.feeds > 0 && store_bytes <= self.room.store;
        // A core's own memory is scarce, so it comes last and must win outright.
        let homes = [
            (Home::MemoryTile, fits_store),
            (Home::Ddr, !fits_store || self.room.is_short),
            (Home::Core, core_bytes <= self.room.core),
        ];
        for (home, _) in homes.into_iter().filter(|(_, is_possible)| *is_possible) {
            let tiling = Tiling { home, ..tiling };
            let mut cycles = self.estimate(&tiling, demand, load);
            if home == Home::MemoryTile && self.room.is_short {
                let copies = (store_bytes * self.layout.lanes).saturating_sub(self.step.weight_bytes());
                cycles += copies as f64 * Rate::of(Memory::Ddr, self.device).ddr_per_byte;
            }
            if cycles < best.0 {
                *best = (cycles, Some(tiling));
            }
        }
    }
}
