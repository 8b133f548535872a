//! The quantised network, plainly: whole tensors and one number at a time. The simulated array must equal it.

use espalier_support::{Job, Result};

use crate::network::{Main, Network, Operand, Pooling, Post, Step, Window};
use crate::quantize::{Factor, MainNumbers, Numbers, PostNumbers, StepNumbers, shifted};

struct Reference<'a> {
    numbers: &'a Numbers,
    /// By tensor, pixel and channel.
    tensors: Vec<Vec<i8>>,
}

/// From the tensors of the entries to those of the exits.
pub fn run(network: &Network, numbers: &Numbers, inputs: &[Vec<i8>], job: &Job) -> Result<Vec<Vec<i8>>> {
    let mut reference = Reference { numbers, tensors: vec![Vec::new(); network.tensors.len()] };
    network.entries.iter().zip(inputs).for_each(|(entry, input)| reference.tensors[entry.tensor] = input.clone());
    for (step, numbers) in network.steps.iter().zip(&numbers.steps) {
        let shape = step.output.shape;
        let mut output = Vec::with_capacity(shape.bytes());
        for pixel in 0..shape.pixels() {
            job.check()?;
            output.extend((0..shape.channels).map(|channel| reference.number(step, numbers, pixel, channel)));
        }
        reference.tensors[step.output.tensor] = output;
    }
    Ok(network.exits.iter().map(|exit| reference.tensors[exit.tensor].clone()).collect())
}

impl Reference<'_> {
    fn number(&self, step: &Step, numbers: &StepNumbers, pixel: usize, channel: usize) -> i8 {
        let columns = step.output.shape.columns;
        let mut rounding = numbers.rounding;
        let mut result = rounding.apply(self.main(step, &numbers.main, (pixel / columns, pixel % columns), channel));
        for ((post, _), (post_numbers, next)) in step.posts.iter().zip(&numbers.posts) {
            let own = i32::from(result) - i32::from(rounding.zero);
            let other = match *post {
                Post::Combine { operand, .. } => {
                    self.at(operand, pixel % operand.shape.pixels(), channel % operand.shape.channels)
                }
                Post::Table { .. } => 0,
            };
            rounding = *next;
            result = rounding.apply(match *post_numbers {
                PostNumbers::Table(ref table) => i64::from(table[usize::from(result as u8)]) - i64::from(rounding.zero),
                PostNumbers::Add { multipliers: [first, second], shift } => {
                    shifted((own * i32::from(first) + other * i32::from(second)).into(), shift)
                }
                PostNumbers::Multiply(factor) => factor.apply(own * other),
            });
        }
        result
    }

    fn main(&self, step: &Step, numbers: &MainNumbers, (row, column): (usize, usize), channel: usize) -> i64 {
        match (&step.main, numbers) {
            (Main::Filter(filter), MainNumbers::Filter(numbers)) => {
                let (inputs, first, mut sum) = (filter.group_inputs(), filter.first_input(channel), 0i32);
                let (tensor, zero) =
                    (&self.tensors[filter.input.tensor], self.numbers.scales[filter.input.tensor].zero);
                for (tap, pixel) in taps(filter.input, filter.window, row, column) {
                    let weights = &numbers.weights[(channel * filter.window.taps() + tap) * inputs..][..inputs];
                    for (&weight, &input) in weights.iter().zip(&tensor[pixel * filter.input.shape.channels + first..])
                    {
                        sum = sum.wrapping_add(i32::from(weight) * (i32::from(input) - i32::from(zero)));
                    }
                }
                numbers.channels[channel].apply(sum, numbers.shift)
            }
            (&Main::Pool { input, window, kind }, _) => {
                let inputs = taps(input, window, row, column).map(|(_, pixel)| self.at(input, pixel, channel));
                let (Pooling::Average { counts_padding }, MainNumbers::Average(ratio)) = (kind, numbers) else {
                    return inputs.max().unwrap_or(i32::MIN).into();
                };
                let count = window.rows.counted_taps(row, input.shape.rows, counts_padding).max(1)
                    * window.columns.counted_taps(column, input.shape.columns, counts_padding).max(1);
                Factor::new(ratio / count as f64).apply(inputs.fold(0, i32::wrapping_add))
            }
            (Main::Select { sources, picks }, MainNumbers::Select(factors)) => {
                let picked = picks[channel].and_then(|(index, channel)| {
                    let source = &sources[index];
                    let pixel = source.rows[row]? * source.input.shape.columns + source.columns[column]?;
                    Some(factors[index].apply(self.at(source.input, pixel, channel)))
                });
                picked.unwrap_or(0)
            }
            _ => unreachable!("a step's numbers are of its own kind"),
        }
    }

    /// Less its zero point.
    fn at(&self, operand: Operand, pixel: usize, channel: usize) -> i32 {
        let number = self.tensors[operand.tensor][pixel * operand.shape.channels + channel];
        i32::from(number) - i32::from(self.numbers.scales[operand.tensor].zero)
    }
}

/// The taps of an output's window that lie inside the input, each with its pixel.
fn taps(input: Operand, window: Window, row: usize, column: usize) -> impl Iterator<Item = (usize, usize)> {
    let inside = |position: isize, size: usize| usize::try_from(position).ok().filter(|&position| position < size);
    (0..window.taps()).filter_map(move |tap| {
        let row = inside(window.rows.position(row, tap / window.columns.kernel), input.shape.rows)?;
        let column = inside(window.columns.position(column, tap % window.columns.kernel), input.shape.columns)?;
        Some((tap, row * input.shape.columns + column))
    })
}
