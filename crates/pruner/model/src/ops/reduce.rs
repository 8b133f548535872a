//! Operators that sum up or search along axes.

use super::call::{resolve_axes, resolve_axis, sizes};
use super::{Call, Evaluate, Fault, Operator, Outcome, Type, ensure, floats, integers, like_input};
use crate::flow::Flow;
use crate::tensor::around;
use crate::{DType, Op, Tensor};

pub const ReduceSum: Operator = reduction(|call, out| reduce(call, out, |line| line.iter().sum()));
pub const ReduceMean: Operator =
    reduction(|call, out| reduce(call, out, |line| line.iter().sum::<f64>() / line.len() as f64));
pub const ReduceProd: Operator = reduction(|call, out| reduce(call, out, |line| line.iter().product()));
pub const ReduceMax: Operator = reduction(|call, out| reduce(call, out, maximum));
pub const ReduceMin: Operator =
    reduction(|call, out| reduce(call, out, |line| line.iter().copied().fold(f64::INFINITY, f64::min)));
pub const ReduceL1: Operator = reduction(|call, out| reduce(call, out, |line| line.iter().map(|x| x.abs()).sum()));
pub const ReduceL2: Operator = reduction(|call, out| reduce(call, out, |line| sum_of_squares(line).sqrt()));
pub const ReduceSumSquare: Operator = reduction(|call, out| reduce(call, out, sum_of_squares));
pub const ReduceLogSum: Operator = reduction(|call, out| reduce(call, out, |line| line.iter().sum::<f64>().ln()));
pub const ReduceLogSumExp: Operator = reduction(|call, out| {
    reduce(call, out, |line| {
        let shift = maximum(line);
        if shift.is_finite() { shift + line.iter().map(|x| (x - shift).exp()).sum::<f64>().ln() } else { shift }
    })
});
pub const ArgMax: Operator = Operator::new(infer_position, |call, out| position(call, out, 1.0)).channels(pass_others);
pub const ArgMin: Operator = Operator::new(infer_position, |call, out| position(call, out, -1.0)).channels(pass_others);
pub const CumSum: Operator = Operator::new(like_input, cumulative_sum);
pub const TopK: Operator = Operator::new(infer_top, top);

const fn reduction(evaluate: Evaluate) -> Operator {
    Operator::new(infer, evaluate).channels(pass_others)
}

fn maximum(line: &[f64]) -> f64 {
    line.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

fn sum_of_squares(line: &[f64]) -> f64 {
    line.iter().map(|x| x * x).sum()
}

/// The axes that remain, and those that are reduced.
fn part_axes(call: &Call) -> Outcome<(Vec<usize>, Vec<usize>)> {
    let rank = call.shape(0)?.len();
    let reduced = match call.list("axes", 1)?.unwrap_or_default().as_slice() {
        _ if matches!(call.node.op, Op::ArgMax | Op::ArgMin) => vec![call.axis()?],
        [] if !call.node.flag("noop_with_empty_axes") => (0..rank).collect(),
        axes => resolve_axes(axes, rank)?,
    };
    Ok((0..rank).partition(|axis| !reduced.contains(axis)))
}

fn keeps_axes(call: &Call) -> bool {
    call.node.int("keepdims", 1) != 0
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let (remaining, _) = part_axes(call)?;
    let size = |(axis, &size): (usize, &usize)| {
        if remaining.contains(&axis) { Some(size) } else { keeps_axes(call).then_some(1) }
    };
    call.output(call.shape(0)?.iter().enumerate().filter_map(size).collect())
}

fn pass_others(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("reduces across channels");
    for (place, axis) in part_axes(call)?.0.into_iter().enumerate() {
        flow.pass(axis, if keeps_axes(call) { axis } else { place });
    }
    Ok(())
}

/// Doubles hold every float, and every integer that shapes and token ids reach.
pub fn doubles(tensor: &Tensor) -> Vec<f64> {
    match tensor.dtype().is_float() {
        true => tensor.f32s().iter().map(|&x| x.into()).collect(),
        false => tensor.i64s().iter().map(|&x| x as f64).collect(),
    }
}

pub fn numbers(outputs: &[Type], values: impl Iterator<Item = f64>) -> Outcome<Vec<Tensor>> {
    match outputs[0].dtype {
        DType::Bool => integers(outputs, values.map(|x| (x > 0.0).into()).collect()),
        dtype if dtype.is_float() => floats(outputs, values.map(|x| x as f32).collect()),
        _ => integers(outputs, values.map(|x| x as i64).collect()),
    }
}

fn reduce_with(call: &Call, outputs: &[Type], function: &dyn Fn(&[f64]) -> f64) -> Outcome<Vec<Tensor>> {
    let (remaining, reduced) = part_axes(call)?;
    let values = doubles(&call.tensor(0)?.transposed(&[remaining, reduced].concat()));
    let size = values.len() / outputs[0].len();
    numbers(outputs, (0..outputs[0].len()).map(|line| function(&values[line * size..][..size])))
}

fn reduce(call: &Call, outputs: &[Type], function: fn(&[f64]) -> f64) -> Outcome<Vec<Tensor>> {
    reduce_with(call, outputs, &function)
}

fn infer_position(call: &Call) -> Outcome<Vec<Type>> {
    Ok(vec![Type { dtype: DType::I64, shape: infer(call)?.swap_remove(0).shape }])
}

/// The place of the greatest element after multiplying by `sign`.
fn position(call: &Call, outputs: &[Type], sign: f64) -> Outcome<Vec<Tensor>> {
    let prefers_last = call.node.flag("select_last_index");
    reduce_with(call, outputs, &|line| {
        let better =
            |at: usize, best: usize| sign * line[at] > sign * line[best] || prefers_last && line[at] == line[best];
        (0..line.len()).fold(0, |best, at| if better(at, best) { at } else { best }) as f64
    })
}

fn cumulative_sum(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let axis = call.scalar(1)?.ok_or_else(|| Fault::Invalid("its axis is missing".into()))?.i64s()[0];
    let (outer, size, inner) = around(&outputs[0].shape, resolve_axis(axis, outputs[0].shape.len())?);
    let (exclusive, reverse) = (call.node.flag("exclusive"), call.node.flag("reverse"));
    let mut values = doubles(call.tensor(0)?);
    for line in 0..outer * inner {
        let mut sum = 0.0;
        for step in (0..size).map(|step| if reverse { size - 1 - step } else { step }) {
            let value = &mut values[(line / inner * size + step) * inner + line % inner];
            let before = sum;
            sum += *value;
            *value = if exclusive { before } else { sum };
        }
    }
    numbers(outputs, values.into_iter())
}

fn infer_top(call: &Call) -> Outcome<Vec<Type>> {
    let count = sizes(&[call.scalar(1)?.map_or(call.node.int("k", -1), |count| count.i64s()[0])])?[0];
    let (axis, mut shape) = (call.axis()?, call.shape(0)?.to_vec());
    ensure!(count <= shape[axis], "cannot take {count} of {} elements", shape[axis]);
    shape[axis] = count;
    Ok(vec![Type { dtype: call.dtype(0)?, shape: shape.clone() }, Type { dtype: DType::I64, shape }])
}

fn top(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (input, axis, shape) = (call.tensor(0)?, call.axis()?, &outputs[0].shape);
    let ((outer, size, inner), values) = (around(input.shape(), axis), doubles(input));
    let sign = if call.node.int("largest", 1) != 0 { -1.0 } else { 1.0 };
    let mut sources = vec![0; outputs[0].len()];
    for (block, offset) in (0..outer * inner).map(|line| (line / inner, line % inner)) {
        let mut line: Vec<_> = (0..size).map(|step| (block * size + step) * inner + offset).collect();
        line.sort_by(|&a, &b| (sign * values[a] + 0.0).total_cmp(&(sign * values[b] + 0.0)));
        for (rank, &source) in line[..shape[axis]].iter().enumerate() {
            sources[(block * shape[axis] + rank) * inner + offset] = source;
        }
    }
    let indices = Tensor::from_i64(shape, sources.iter().map(|source| (source / inner % size) as i64).collect());
    Ok(vec![input.copy_runs(shape, 1, &mut sources.into_iter()), indices])
}
