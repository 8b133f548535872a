//! Pools of any rank.

use super::{Call, Evaluate, Operator, Outcome, Type, Window, floats};
use crate::Tensor;

pub const MaxPool: Operator = pool(maximum);
pub const GlobalMaxPool: Operator = pool(maximum);
pub const AveragePool: Operator = pool(average);
pub const GlobalAveragePool: Operator = pool(average);

const fn pool(evaluate: Evaluate) -> Operator {
    Operator::new(infer, evaluate).channels(|_, _, flow| {
        flow.otherwise("pools across channels");
        flow.pass_all(0..2);
        Ok(())
    })
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let window = Window::of(call)?;
    call.output([&call.shape(0)?[..2], window.output.as_slice()].concat())
}

fn accumulate(call: &Call, window: &Window, start: f32, combine: impl Fn(f32, f32) -> f32) -> Outcome<Vec<f32>> {
    let (shape, input) = (call.shape(0)?, call.floats(0)?);
    let stretches = window.stretches(&shape[2..], &window.output).concat();
    let area: usize = window.output.iter().product();
    let mut result = vec![start; shape[0] * shape[1] * area];
    for (plane, source) in result.chunks_exact_mut(area).zip(input.chunks_exact(shape[2..].iter().product())) {
        for stretch in &stretches {
            let values = source[stretch.read..].iter().step_by(window.last_stride());
            for (pooled, &value) in plane[stretch.stepped..][..stretch.length].iter_mut().zip(values) {
                *pooled = combine(*pooled, value);
            }
        }
    }
    Ok(result)
}

fn maximum(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    floats(outputs, accumulate(call, &Window::of(call)?, f32::NEG_INFINITY, f32::max)?)
}

fn average(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let window = Window::of(call)?;
    let mut counted = window.clone();
    let mut extent = call.shape(0)?[2..].to_vec();
    if call.node.flag("count_include_pad") {
        for (axis, size) in extent.iter_mut().enumerate() {
            *size += std::mem::take(&mut counted.pads_begin[axis]) + window.pads_end[axis];
        }
    }
    let mut counts = vec![0.0; window.output.iter().product()];
    for stretch in counted.stretches(&extent, &window.output).concat() {
        counts[stretch.stepped..][..stretch.length].iter_mut().for_each(|count| *count += 1.0);
    }
    let sums = accumulate(call, &window, 0.0, |sum, value| sum + value)?;
    floats(outputs, sums.iter().zip(counts.iter().cycle()).map(|(sum, count)| sum / count).collect())
}
