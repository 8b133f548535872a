//! What one block takes of a core: its parts, its buffers and its cycles.

use espalier_engine::MATRIX_SIDE;

use super::cycles::{Depth, Role, SUM_BYTES};
use super::geometry::{Block, Cut, Reach, Span};
use super::tiling::Chooser;
use crate::network::{Main, Operand, Pooling, Window};

#[derive(Clone, Copy)]
pub struct Demand {
    pub cut: Cut,
    pub parts: usize,
    /// Of one part.
    pub padded_bytes: usize,
    pub input_bytes: usize,
    pub weight_bytes: usize,
    pub part_cycles: f64,
    /// Once for the block.
    pub closing_cycles: f64,
    pub output_bytes: usize,
    /// The block's channels do not change what it reads.
    pub shares_input: bool,
    pub has_operands: bool,
}

/// How a block's input is cut.
struct Parts {
    cut: Cut,
    count: usize,
    /// The room that the largest takes, and what a usual one moves.
    padded_bytes: usize,
    input_bytes: usize,
}

impl Chooser<'_> {
    /// The most input channels that a block of this many reads of one source.
    pub fn widest_input(&self, channels: usize) -> usize {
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

    /// None if the block does not fit.
    pub fn demand(&self, block: &Block, inputs: usize, cascade: usize) -> Option<Demand> {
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
