//! The arithmetic of a job, on the bytes that its buffers hold.

use espalier_engine::MATRIX_SIDE;

use super::lanes::{self, vectorised};
use super::matrix::{self, Patches};
use super::pieces;
use crate::network::{Axis, Main, Operand, Pooling, Source, Step, Window};
use crate::plan::{Block, Job, Region};
use crate::quantize::{Channel, Factor, MainNumbers, PostNumbers, Rounding, Scale, StepNumbers};

/// A step with its numbers, and those of all tensors.
#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub step: &'a Step,
    pub numbers: &'a StepNumbers,
    pub scales: &'a [Scale],
}

/// What a core keeps between the parts of a block, and room for the host's loops.
#[derive(Default)]
pub struct Registers {
    /// By pixel and channel of the block.
    pub sums: Vec<i32>,
    /// The latest input, less its zero point and with its padding.
    input: Vec<i16>,
    channels: Vec<Channel>,
    pixels: Vec<usize>,
    taps: Vec<usize>,
}

impl Registers {
    /// Takes a part's input from its buffer.
    pub fn load_part(&mut self, work: Work, job: &Job, bytes: &[u8]) {
        let region = &job.part.region;
        let (width, padding) = match &work.step.main {
            Main::Filter(filter) if !filter.is_depthwise => (region.channels.len, 0),
            Main::Select { .. } => (region.channels.len, 0),
            Main::Pool { kind: Pooling::Max, .. } => (job.block.channels.len, i16::MIN),
            _ => (job.block.channels.len, 0),
        };
        self.load(region, work.scales[region.operand.tensor].zero, bytes, width, padding);
    }

    fn load(&mut self, region: &Region, zero: i8, bytes: &[u8], width: usize, padding: i16) {
        self.input.clear();
        self.input.resize(region.rows.count * region.columns.count * width, padding);
        if region.bytes() == 0 {
            return;
        }
        let shape = region.operand.shape;
        let (rows, columns, depth) =
            (region.rows.inside(shape.rows), region.columns.inside(shape.columns), region.channels.len);
        vectorised(
            #[inline(always)]
            || {
                for (row, bytes) in rows.range().zip(bytes.chunks_exact(columns.len * depth)) {
                    let numbers = &mut self.input[(row * region.columns.count + columns.start) * width..];
                    let (run, pitch) = if width == depth { (bytes.len(), bytes.len()) } else { (depth, width) };
                    for (numbers, bytes) in numbers.chunks_mut(pitch).zip(bytes.chunks(run)) {
                        for (number, &byte) in numbers.iter_mut().zip(bytes) {
                            *number = i16::from(byte as i8) - i16::from(zero);
                        }
                    }
                }
            },
        );
    }

    /// Adds the loaded part to the sums.
    pub fn accumulate(&mut self, work: Work, job: &Job, weights: &[u8]) {
        let outputs = job.block.channels.len;
        if job.role.is_first {
            self.sums.clear();
            self.sums
                .resize(job.block.outputs(), if matches!(work.numbers.main, MainNumbers::Max) { i32::MIN } else { 0 });
        }
        match (&work.step.main, &work.numbers.main) {
            (Main::Filter(filter), _) => {
                let depth = if filter.is_depthwise { outputs } else { job.part.region.channels.len };
                let weights = &weights[..filter.piece_bytes(outputs, depth, job.part.kernel_rows.len)];
                self.channels.clear();
                self.channels.extend(pieces::channels(weights, outputs));
                self.locate(filter.window, job, depth);
                if filter.is_depthwise {
                    self.each_tap(outputs, Some(weights), |sum, number, weight| sum + i32::from(number * weight));
                } else {
                    let patches = Patches { numbers: &self.input, pixels: &self.pixels, taps: &self.taps, depth };
                    matrix::accumulate(&patches, weights, &mut self.sums);
                }
            }
            (&Main::Pool { window, kind, .. }, _) => {
                self.locate(window, job, outputs);
                match kind {
                    Pooling::Max => self.each_tap(outputs, None, |most, number, _| most.max(number.into())),
                    _ => self.each_tap(outputs, None, |sum, number, _| sum.wrapping_add(number.into())),
                }
            }
            (Main::Select { sources, picks }, MainNumbers::Select(factors)) => {
                self.select(job, &sources[job.part.source], picks, factors[job.part.source]);
            }
            _ => unreachable!("a step's numbers are of its own kind"),
        }
    }

    /// Finds where each pixel's window, and each tap within it, starts in the loaded part.
    fn locate(&mut self, window: Window, job: &Job, width: usize) {
        let Job { block, part, .. } = job;
        let row_len = part.region.columns.count * width;
        let down = window.rows.stride / part.region.rows.step * row_len;
        let across = window.columns.stride / part.region.columns.step * width;
        let fill = |starts: &mut Vec<usize>, [rows, columns]: [usize; 2], [down, across]: [usize; 2]| {
            starts.clear();
            (0..rows).for_each(|row| starts.extend((0..columns).map(|column| row * down + column * across)));
        };
        let tap_steps = [window.rows.dilation * row_len, window.columns.dilation * width];
        fill(&mut self.pixels, [block.rows.len, block.columns.len], [down, across]);
        fill(&mut self.taps, [part.kernel_rows.len, window.columns.kernel], tap_steps);
    }

    /// Folds each tap's number into its sum, with its weight or with zero.
    #[inline(always)]
    fn each_tap(&mut self, width: usize, weights: Option<&[u8]>, fold: impl Fn(i32, i16, i16) -> i32) {
        fn lanes_at<T: Copy>(all: &[T], start: usize) -> [T; MATRIX_SIDE] {
            *all[start..].first_chunk().expect("channels come in whole steps")
        }
        vectorised(
            #[inline(always)]
            || {
                for (sums, pixel) in self.sums.chunks_exact_mut(width).zip(&self.pixels) {
                    for (sums, first) in
                        sums.as_chunks_mut::<MATRIX_SIDE>().0.iter_mut().zip((0..).step_by(MATRIX_SIDE))
                    {
                        let mut lanes = *sums;
                        for (index, tap) in self.taps.iter().enumerate() {
                            let numbers = lanes_at(&self.input, pixel + tap + first);
                            let weights = weights.map_or([0; MATRIX_SIDE], |all| lanes_at(all, index * width + first));
                            for lane in 0..MATRIX_SIDE {
                                lanes[lane] = fold(lanes[lane], numbers[lane], (weights[lane] as i8).into());
                            }
                        }
                        *sums = lanes;
                    }
                }
            },
        );
    }

    fn select(&mut self, job: &Job, source: &Source, picks: &[Option<(usize, usize)>], factor: Factor) {
        let (block, region) = (&job.block, &job.part.region);
        let is_here = |&(source, channel): &(usize, usize)| {
            source == job.part.source && region.channels.range().contains(&channel)
        };
        let lane = |(lane, output): (usize, usize)| {
            Some((lane, (*picks.get(output)?).filter(is_here)?.1 - region.channels.start))
        };
        let lanes: Vec<_> = block.channels.range().enumerate().filter_map(lane).collect();
        for ((row, column), sums) in pixels(block).zip(self.sums.chunks_exact_mut(block.channels.len)) {
            let (Some(row), Some(column)) = (source.rows[row], source.columns[column]) else { continue };
            let pixel = (row - region.rows.at(0)) * region.columns.count + column - region.columns.at(0);
            for &(lane, channel) in &lanes {
                sums[lane] = factor.apply(self.input[pixel * region.channels.len + channel].into()) as i32;
            }
        }
    }

    /// Turns the sums into the block's int8 result.
    pub fn round(&self, work: Work, block: &Block, output: &mut [u8]) {
        let (rounding, width) = (work.numbers.rounding, block.channels.len);
        match (&work.step.main, &work.numbers.main) {
            (_, MainNumbers::Filter(numbers)) => vectorised(
                #[inline(always)]
                || lanes::scale_sums(&self.sums, &self.channels, numbers.shift, rounding, output),
            ),
            (&Main::Pool { input, window, kind: Pooling::Average { counts_padding } }, MainNumbers::Average(ratio)) => {
                let taps =
                    |axis: Axis, at: usize, size: usize| axis.counted_taps(at, size, counts_padding).max(1) as f64;
                let rows = output.chunks_exact_mut(width).zip(self.sums.chunks_exact(width));
                for ((row, column), (bytes, sums)) in pixels(block).zip(rows) {
                    let down = taps(window.rows, row, input.shape.rows);
                    let factor = Factor::new(ratio / (down * taps(window.columns, column, input.shape.columns)));
                    bytes.iter_mut().zip(sums).for_each(|(byte, &sum)| *byte = rounding.apply(factor.apply(sum)) as u8);
                }
            }
            _ => output.iter_mut().zip(&self.sums).for_each(|(byte, &sum)| *byte = rounding.apply(sum.into()) as u8),
        }
    }

    /// Takes the operand of a post from its buffer, repeated to the size of the block.
    pub fn load_operand(&mut self, work: Work, block: &Block, operand: Operand, bytes: &[u8]) {
        let width = block.channels.len;
        self.load(&block.region_of(operand, work.step.output), work.scales[operand.tensor].zero, bytes, width, 0);
        if operand.shape.channels < work.step.output.shape.channels {
            self.input.chunks_exact_mut(width).for_each(|pixel| pixel.fill(pixel[0]));
        }
        while self.input.len() < block.outputs() {
            self.input.extend_from_within(..width);
        }
    }

    /// Changes the result in place. `zero` is its zero point so far.
    pub fn apply_post(&self, post: &PostNumbers, zero: i8, rounding: Rounding, output: &mut [u8]) {
        let own = |byte: u8| i32::from(byte as i8) - i32::from(zero);
        match *post {
            PostNumbers::Table(ref table) => {
                output
                    .iter_mut()
                    .for_each(|byte| *byte = table[usize::from(*byte)].max(rounding.least).min(rounding.most) as u8);
            }
            PostNumbers::Add { multipliers, shift } => vectorised(
                #[inline(always)]
                || lanes::add(output, zero, &self.input, multipliers, shift, rounding),
            ),
            PostNumbers::Multiply(factor) => {
                for (byte, &other) in output.iter_mut().zip(&self.input) {
                    *byte = rounding.apply(factor.apply(own(*byte) * i32::from(other))) as u8;
                }
            }
        }
    }
}

fn pixels(block: &Block) -> impl Iterator<Item = (usize, usize)> {
    block.rows.range().flat_map(|row| block.columns.range().map(move |column| (row, column)))
}
