//! The integers of each step. Activations have one scale and zero point for a tensor, and weights one scale for an
//! output channel.

mod calibrate;
mod filter;

use std::collections::HashMap;

use calibrate::Ranges;
pub use calibrate::calibrate;
use espalier_model::{Graph, NodeId, Tensor, ValueId};
use espalier_support::Result;
pub use filter::{Channel, FilterNumbers};

use crate::network::{Main, Network, Operation, Pooling, Post, Stage, Step};

/// Leaves a double room for an int8 and every bit that is shifted out.
const MOST_SHIFT: u32 = 42;

pub struct Numbers {
    /// By tensor.
    pub scales: Vec<Scale>,
    pub steps: Vec<StepNumbers>,
}

/// The int8 `q` stands for `(q - zero) * unit`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub unit: f32,
    pub zero: i8,
}

pub struct StepNumbers {
    pub main: MainNumbers,
    pub rounding: Rounding,
    pub posts: Vec<(PostNumbers, Rounding)>,
}

pub enum MainNumbers {
    Filter(FilterNumbers),
    Max,
    /// The input's unit over the output's.
    Average(f64),
    /// By source.
    Select(Vec<Factor>),
}

pub enum PostNumbers {
    /// By the input's byte.
    Table(Box<[i8; 256]>),
    /// The step's own number and the operand's, less their zero points, are weighted and added.
    Add {
        multipliers: [i16; 2],
        shift: u32,
    },
    Multiply(Factor),
}

/// A product with 16 bits, and then a shift that rounds to the nearest, with ties upwards.
#[derive(Clone, Copy, Debug)]
pub struct Factor {
    pub multiplier: i16,
    pub shift: u32,
}

/// Adds the zero point and saturates, which also does a ReLU or a clip.
#[derive(Clone, Copy, Debug)]
pub struct Rounding {
    pub zero: i8,
    pub least: i8,
    pub most: i8,
}

impl Scale {
    fn covering((least, most): (f32, f32)) -> Self {
        let unit = Some(most / 255.0 - least / 255.0).filter(|unit| unit.is_normal()).unwrap_or(1.0);
        Self { unit, zero: (-128.0 - least / unit).round() as i8 }
    }

    #[inline]
    pub fn quantize(self, number: f32) -> i8 {
        ((number / self.unit).round_ties_even() + f32::from(self.zero)) as i8
    }

    #[inline]
    pub fn dequantize(self, number: i8) -> f32 {
        (f32::from(number) - f32::from(self.zero)) * self.unit
    }

    fn rounding(self, stage: &Stage) -> Rounding {
        let (least, most) = stage.clamp.unwrap_or((f32::NEG_INFINITY, f32::INFINITY));
        Rounding { zero: self.zero, least: self.quantize(least), most: self.quantize(most) }
    }

    fn over(self, output: Self) -> f64 {
        f64::from(self.unit) / f64::from(output.unit)
    }
}

/// The longest shift with which this ratio's multiplier still has 16 bits.
fn shift_for(ratio: f64) -> u32 {
    ((f64::from(i16::MAX) / ratio.abs()).log2().floor() as u32).clamp(1, MOST_SHIFT)
}

fn multiplier_for(ratio: f64, shift: u32) -> i16 {
    (ratio * (1u64 << shift) as f64).round() as i16
}

#[inline(always)]
pub fn shifted(product: i64, shift: u32) -> i64 {
    (product + (1 << (shift - 1))) >> shift
}

impl Factor {
    pub fn new(ratio: f64) -> Self {
        let shift = shift_for(ratio);
        Self { multiplier: multiplier_for(ratio, shift), shift }
    }

    #[inline(always)]
    pub fn apply(self, number: i32) -> i64 {
        shifted(i64::from(number) * i64::from(self.multiplier), self.shift)
    }
}

impl Rounding {
    #[inline(always)]
    pub fn apply(self, number: i64) -> i8 {
        (number + i64::from(self.zero)).max(self.least.into()).min(self.most.into()) as i8
    }
}

pub fn quantize(graph: &Graph, network: &Network, ranges: &Ranges) -> Result<Numbers> {
    let mut scales = vec![Scale { unit: 1.0, zero: 0 }; network.tensors.len()];
    network.entries.iter().for_each(|entry| scales[entry.tensor] = Scale::covering(ranges[&entry.value]));
    let mut steps = Vec::new();
    for step in &network.steps {
        let (main, mut scale) = quantize_main(graph, step, &scales, Scale::covering(ranges[&step.result.value]));
        let (rounding, mut posts) = (scale.rounding(&step.result), Vec::new());
        for (post, stage) in &step.posts {
            let output = Scale::covering(ranges[&stage.value]);
            posts.push((quantize_post(graph, post, &scales, scale, output)?, output.rounding(stage)));
            scale = output;
        }
        scales[step.output.tensor] = scale;
        steps.push(StepNumbers { main, rounding, posts });
    }
    Ok(Numbers { scales, steps })
}

/// Also gives the result's scale: what only picks among numbers of one scale keeps that.
fn quantize_main(graph: &Graph, step: &Step, scales: &[Scale], calibrated: Scale) -> (MainNumbers, Scale) {
    match &step.main {
        Main::Filter(filter) => (
            MainNumbers::Filter(FilterNumbers::new(graph, filter, scales[filter.input.tensor], calibrated)),
            calibrated,
        ),
        Main::Pool { input, kind: Pooling::Max, .. } => (MainNumbers::Max, scales[input.tensor]),
        Main::Pool { input, .. } => (MainNumbers::Average(scales[input.tensor].over(calibrated)), calibrated),
        Main::Select { sources, .. } => {
            let inputs: Vec<_> = sources.iter().map(|source| scales[source.input.tensor]).collect();
            let output = if inputs.iter().all(|&input| input == inputs[0]) { inputs[0] } else { calibrated };
            (MainNumbers::Select(inputs.iter().map(|input| Factor::new(input.over(output))).collect()), output)
        }
    }
}

fn quantize_post(graph: &Graph, post: &Post, scales: &[Scale], own: Scale, output: Scale) -> Result<PostNumbers> {
    Ok(match *post {
        Post::Table { input, ref nodes } => {
            let inputs = (0..=u8::MAX).map(|byte| own.dequantize(byte as i8)).collect();
            let results = evaluate(graph, nodes, input, Tensor::from_f32(&[256], inputs))?;
            let results = results.f32s();
            PostNumbers::Table(Box::new(std::array::from_fn(|byte| output.quantize(results[byte]))))
        }
        Post::Combine { operand, operation: Operation::Add(own_sign, other_sign) } => {
            let ratios =
                [own.over(output) * f64::from(own_sign), scales[operand.tensor].over(output) * f64::from(other_sign)];
            let shift = shift_for(ratios[0].abs().max(ratios[1].abs()));
            PostNumbers::Add { multipliers: ratios.map(|ratio| multiplier_for(ratio, shift)), shift }
        }
        Post::Combine { operand, operation: Operation::Multiply } => {
            PostNumbers::Multiply(Factor::new(own.over(output) * f64::from(scales[operand.tensor].unit)))
        }
    })
}

/// Gives the last node's output.
fn evaluate(graph: &Graph, nodes: &[NodeId], input: ValueId, mut latest: Tensor) -> Result<Tensor> {
    let mut known = HashMap::from([(input, latest.clone())]);
    for node in nodes.iter().map(|&node| &graph.nodes[node]) {
        let operand = |input: &Option<ValueId>| input.and_then(|value| known.get(&value).or(graph.constant(value)));
        latest = node.run(&node.inputs.iter().map(operand).collect::<Vec<_>>())?.swap_remove(0);
        known.insert(node.output(), latest.clone());
    }
    Ok(latest)
}
