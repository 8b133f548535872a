//! Chooses how a step is cut and shared out. Its estimates only rank the choices: cycles come from the simulation.

use espalier_array::Device;
use espalier_sim::{MATRIX_SIDE, matrix_rows};
use serde::Serialize;

use super::cycles::{Clock, Depth, Role, SUM_BYTES};
use super::geometry::{Block, Cut, Reach, Span};
use super::memory::{Addresses, Memory};
use crate::network::{Main, Operand, Pooling, Step, Window};
use crate::overlay::{BURST_BYTES, CASCADE_LENGTH, Layout};

/// Where a step's weights are between samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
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

/// What one block takes.
#[derive(Clone, Copy)]
struct Demand {
    cut: Cut,
    parts: usize,
    /// Of one part.
    padded_bytes: usize,
    input_bytes: usize,
    weight_bytes: usize,
    part_cycles: f64,
    /// Once for the block.
    closing_cycles: f64,
    output_bytes: usize,
    /// The block's channels do not change what it reads.
    shares_input: bool,
    has_operands: bool,
}

/// How a block's input is cut.
struct Parts {
    cut: Cut,
    count: usize,
    /// The room that the largest takes, and what a usual one moves.
    padded_bytes: usize,
    input_bytes: usize,
}

/// The cycles for which a move holds its bus.
#[derive(Clone, Copy)]
struct Rate {
    per_move: f64,
    per_byte: f64,
    /// The cycles of DDR that each byte takes.
    ddr_per_byte: f64,
}

pub struct Chooser<'a> {
    step: &'a Step,
    layout: &'a Layout,
    device: &'a Device,
    clock: Clock<'a>,
    room: Room,
    /// Nothing comes before it, during which its first weights could be fetched.
    is_first: bool,
    input: Rate,
    operands: Vec<Rate>,
    output: Rate,
}

impl Rate {
    fn of(memory: Memory, device: &Device) -> Self {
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

    /// The most input channels that a block of this many reads of one source.
    fn widest_input(&self, channels: usize) -> usize {
        let pitch = self.step.output.shape.pitch;
        match &self.step.main {
            Main::Filter(filter) => {
                let blocks = (0..pitch.div_ceil(channels)).map(|index| Span::piece(index, channels, pitch));
                blocks.map(|outputs| filter.inputs_of(outputs).len).max().unwrap_or(0)
            }
            Main::Pool { input, .. } => channels.min(input.shape.pitch),
            Main::Select { sources, .. } => sources.iter().map(|source| source.input.shape.pitch).max().unwrap_or(0),
        }
    }

    fn demand(&self, block: &Block, inputs: usize, cascade: usize) -> Option<Demand> {
        let Parts { cut, count: parts, padded_bytes, input_bytes } = match &self.step.main {
            Main::Filter(filter) => self.cut_window(block, filter.input, filter.window, inputs, cascade)?,
            Main::Pool { input, window, .. } => self.cut_window(block, *input, *window, inputs, cascade)?,
            Main::Select { .. } => self.cut_selection(block, inputs)?,
        };
        let keeps_sums = !matches!(self.step.main, Main::Select { .. } | Main::Pool { kind: Pooling::Max, .. });
        if parts < cascade || (parts > 1 && keeps_sums && block.outputs() * SUM_BYTES > self.layout.core.sums) {
            return None;
        }
        let depth = Depth { channels: cut.channels, kernel_rows: cut.kernel_rows };
        let timing = self.device.timing;
        let call = timing.call_cycles + 2 * (timing.acquire_cycles + timing.release_cycles);
        let part = self.clock.part(self.step, block, depth, Role { is_first: parts == 1, rounds: parts == 1 });
        let posts: u64 = self.step.posts.iter().map(|(post, _)| self.clock.post(post, block.outputs())).sum();
        let beats = self.clock.cascade_beats(block.outputs());
        let filter = self.step.filter();
        Some(Demand {
            cut,
            parts,
            padded_bytes,
            input_bytes,
            weight_bytes: filter
                .map_or(0, |filter| filter.piece_bytes(block.channels.len, cut.channels, cut.kernel_rows)),
            part_cycles: (part + u64::from(call)) as f64,
            closing_cycles: (posts + (cascade as u64 - 1) * (beats + self.clock.cascade_overhead())) as f64,
            output_bytes: block.outputs(),
            shares_input: filter.is_some_and(|filter| filter.groups == 1),
            has_operands: !self.operands.is_empty(),
        })
    }

    /// The largest part that fits, evened out.
    fn cut_window(
        &self,
        block: &Block,
        input: Operand,
        window: Window,
        inputs: usize,
        cascade: usize,
    ) -> Option<Parts> {
        let (memory, filter) = (self.layout.core, self.step.filter());
        let columns = Reach::of_taps(window.columns, block.columns, Span::new(0, window.columns.kernel)).count;
        let rows = |kernel_rows: usize| Reach::of_taps(window.rows, block.rows, Span::new(0, kernel_rows)).count;
        let fits = |cut: Cut| {
            let weights =
                filter.map_or(0, |filter| filter.piece_bytes(block.channels.len, cut.channels, cut.kernel_rows));
            rows(cut.kernel_rows) * columns * cut.channels <= memory.input && weights <= memory.weights
        };
        let (steps, kernel) = (inputs.div_ceil(MATRIX_SIDE), window.rows.kernel);
        let of_steps = |steps: usize| Cut { channels: inputs.min(steps * MATRIX_SIDE), kernel_rows: kernel };
        let least_steps = if filter.is_some_and(|filter| !filter.is_depthwise) { 1 } else { steps };
        let cut = if fits(of_steps(least_steps)) {
            let most = largest(least_steps, steps, |steps| fits(of_steps(steps)));
            of_steps(steps.div_ceil(steps.div_ceil(most).next_multiple_of(cascade)))
        } else {
            let of_rows = |kernel_rows: usize| Cut { kernel_rows, ..of_steps(least_steps) };
            fits(of_rows(1)).then_some(())?;
            of_rows(kernel.div_ceil(kernel.div_ceil(largest(1, kernel, |rows| fits(of_rows(rows))))))
        };
        Some(Parts {
            cut,
            count: inputs.div_ceil(cut.channels) * kernel.div_ceil(cut.kernel_rows),
            padded_bytes: rows(cut.kernel_rows) * columns * cut.channels,
            input_bytes: rows(cut.kernel_rows).min(input.shape.rows) * columns.min(input.shape.columns) * cut.channels,
        })
    }

    /// As if every block read all of every source, which is the worst that can happen.
    fn cut_selection(&self, block: &Block, inputs: usize) -> Option<Parts> {
        let Main::Select { sources, .. } = &self.step.main else { return None };
        let widest = |map: &[Option<usize>], len: usize| {
            map.chunks(len).map(|chunk| Span::around(chunk.iter().flatten().copied()).len).max().unwrap_or(1)
        };
        let pixels = sources
            .iter()
            .map(|source| widest(&source.rows, block.rows.len) * widest(&source.columns, block.columns.len))
            .max()?;
        let channels = inputs.min(self.layout.core.input / pixels.max(1) / MATRIX_SIDE * MATRIX_SIDE);
        let pitches = || sources.iter().map(|source| source.input.shape.pitch);
        let count: usize = (channels > 0).then(|| pitches().map(|pitch| pitch.div_ceil(channels)).sum())?;
        let input_bytes = pixels * pitches().sum::<usize>() / count;
        Some(Parts { cut: Cut { channels, kernel_rows: 1 }, count, padded_bytes: pixels * channels, input_bytes })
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

    /// The busiest of a lane's three buses, its cores and DDR, with what must come before and after it.
    fn estimate(&self, tiling: &Tiling, demand: &Demand, load: &Load) -> f64 {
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
        // The first weights are fetched during the step before, as far as that lasts.
        let exposed_weights = if self.is_first { first_weights } else { 0.5 * first_weights };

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
        // Parts that are nearly as busy as the busiest get in its way at times.
        bounds.iter().copied().fold(0.0, f64::max) + 0.05 * bounds.iter().sum::<f64>()
    }
}

/// What the busiest lane does.
struct Load {
    tasks: usize,
    /// How many lanes have work.
    lanes: usize,
    /// The tasks that fetch their input, and their weights.
    input_loads: usize,
    weight_loads: usize,
    /// How many different weights its tasks have.
    weight_sets: usize,
}

impl Load {
    fn new(tiling: &Tiling, demand: &Demand, blocks: [usize; 2], lanes: usize) -> Self {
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

/// The last of `least..=most` that passes, given that the first does and that none passes after one that fails.
fn largest(mut least: usize, mut most: usize, passes: impl Fn(usize) -> bool) -> usize {
    if passes(most) {
        return most;
    }
    while least + 1 < most {
        let middle = least.midpoint(most);
        *(if passes(middle) { &mut least } else { &mut most }) = middle;
    }
    least
}
