//! Operators that pick or place elements by index.

use super::call::resolve_axis;
use super::reduce::{doubles, numbers};
use super::{Call, Elements, Fault, Operator, Outcome, Type, ensure, floats, integers, like_input};
use crate::flow::Flow;
use crate::tensor::{Offsets, around, strides_of};
use crate::{DType, Tensor};

pub const Gather: Operator = Operator::new(infer_gather, gather).channels(gather_channels).elements(Elements::Moved);
pub const GatherElements: Operator = Operator::new(infer_elements, gather_elements);
pub const GatherND: Operator = Operator::new(infer_slices, gather_slices);
pub const ScatterND: Operator = Operator::new(infer_scatter, scatter_slices);
pub const ScatterElements: Operator = Operator::new(infer_scattered, scatter_elements);
pub const OneHot: Operator = Operator::new(infer_one_hot, one_hot);
pub const Compress: Operator = Operator::new(infer_compress, compress);
pub const Trilu: Operator = Operator::new(infer_triangle, triangle);
pub const NonZero: Operator = Operator::new(infer_nonzero, nonzero);

/// Counts a negative index from the end.
fn resolve_index(index: i64, size: usize) -> Outcome<usize> {
    ensure!((-(size as i64)..size as i64).contains(&index), "the index {index} is outside an axis of {size}");
    Ok(index.rem_euclid(size as i64) as usize)
}

fn infer_gather(call: &Call) -> Outcome<Vec<Type>> {
    let (shape, axis) = (call.shape(0)?, call.axis()?);
    call.output([&shape[..axis], call.shape(1)?, &shape[axis + 1..]].concat())
}

fn gather(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (input, axis) = (call.tensor(0)?, call.axis()?);
    let indices: Outcome<Vec<_>> = call.integers(1)?.iter().map(|&at| resolve_index(at, input.shape()[axis])).collect();
    Ok(vec![input.select(axis, &indices?).reshaped(&outputs[0].shape)])
}

fn gather_channels(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("picks channels by their index");
    let (axis, index_rank) = (call.axis()?, call.shape(1)?.len());
    flow.pass_all(0..axis);
    for later in axis + 1..call.shape(0)?.len() {
        flow.pass(later, later + index_rank - 1);
    }
    Ok(())
}

fn infer_elements(call: &Call) -> Outcome<Vec<Type>> {
    let (shape, indices, axis) = (call.shape(0)?, call.shape(1)?, call.axis()?);
    let fits = indices.len() == shape.len() && (0..shape.len()).all(|at| at == axis || indices[at] <= shape[at]);
    ensure!(fits, "the indices {indices:?} do not fit {shape:?}");
    call.output(indices.to_vec())
}

fn gather_elements(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    Ok(vec![call.tensor(0)?.copy_runs(&outputs[0].shape, 1, &mut indexed_elements(call)?.into_iter())])
}

/// The offset in the first input that each of the indices stands for.
fn indexed_elements(call: &Call) -> Outcome<Vec<usize>> {
    let (input, axis, shape) = (call.tensor(0)?, call.axis()?, call.shape(1)?);
    let mut strides = strides_of(input.shape());
    let stride = std::mem::take(&mut strides[axis]) as usize;
    let source = |(offset, &index): (usize, &i64)| Ok(offset + resolve_index(index, input.shape()[axis])? * stride);
    Offsets::new(shape, 0, &strides).zip(call.integers(1)?.iter()).map(source).collect()
}

fn infer_scattered(call: &Call) -> Outcome<Vec<Type>> {
    ensure!(
        infer_elements(call)?[0].shape == call.shape(2)?,
        "its updates {:?} do not fit its indices",
        call.shape(2)?
    );
    like_input(call)
}

fn scatter_elements(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let combine: fn(f64, f64) -> f64 = match call.node.text("reduction", "none") {
        "add" => |old, new| old + new,
        "mul" => |old, new| old * new,
        "max" => f64::max,
        "min" => f64::min,
        _ => |_, new| new,
    };
    let mut values = doubles(call.tensor(0)?);
    for (at, update) in indexed_elements(call)?.into_iter().zip(doubles(call.tensor(2)?)) {
        values[at] = combine(values[at], update);
    }
    numbers(outputs, values.into_iter())
}

fn infer_one_hot(call: &Call) -> Outcome<Vec<Type>> {
    let depth = call.scalar(1)?.map_or(0, |depth| depth.i64s()[0]);
    ensure!(depth > 0 && call.len(2)? == 2, "it needs a depth and two values");
    let mut shape = call.shape(0)?.to_vec();
    shape.insert(resolve_axis(call.node.attributes.axis, shape.len() + 1)?, depth as usize);
    Ok(vec![Type { dtype: call.dtype(2)?, shape }])
}

fn one_hot(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (shape, indices) = (&outputs[0].shape, call.integers(0)?);
    let (_, depth, inner) = around(shape, resolve_axis(call.node.attributes.axis, shape.len())?);
    let is_hot = |at: usize| {
        resolve_index(indices[at / inner / depth * inner + at % inner], depth).ok() == Some(at / inner % depth)
    };
    Ok(vec![call.tensor(2)?.copy_runs(shape, 1, &mut (0..outputs[0].len()).map(|at| is_hot(at).into()))])
}

/// The shape that a Compress picks from, its axis, and the indices that stay.
fn compressed(call: &Call) -> Outcome<(Vec<usize>, usize, Vec<usize>)> {
    let (shape, axis) =
        if call.node.has("axis") { (call.shape(0)?.to_vec(), call.axis()?) } else { (vec![call.len(0)?], 0) };
    let kept =
        (0..shape[axis]).zip(call.integers(1)?.iter()).filter(|(_, flag)| **flag != 0).map(|(at, _)| at).collect();
    Ok((shape, axis, kept))
}

fn infer_compress(call: &Call) -> Outcome<Vec<Type>> {
    let (mut shape, axis, kept) = compressed(call)?;
    shape[axis] = kept.len();
    call.output(shape)
}

fn compress(call: &Call, _: &[Type]) -> Outcome<Vec<Tensor>> {
    let (shape, axis, kept) = compressed(call)?;
    Ok(vec![call.tensor(0)?.reshaped(&shape).select(axis, &kept)])
}

/// The batch axes, and the axes that each row of the indices addresses.
fn indexed_axes(call: &Call) -> Outcome<(usize, usize)> {
    let (shape, indices, batch) = (call.shape(0)?, call.shape(1)?, call.node.int("batch_dims", 0) as usize);
    let depth = indices.last().copied().unwrap_or(0);
    let fits = depth > 0 && batch < indices.len() && batch + depth <= shape.len() && shape[..batch] == indices[..batch];
    ensure!(fits, "the indices {indices:?} do not fit {shape:?}");
    Ok((batch, depth))
}

fn infer_slices(call: &Call) -> Outcome<Vec<Type>> {
    let ((batch, depth), indices) = (indexed_axes(call)?, call.shape(1)?);
    call.output([&indices[..indices.len() - 1], &call.shape(0)?[batch + depth..]].concat())
}

/// Where each addressed slice starts, and the length of one.
fn slice_starts(call: &Call) -> Outcome<(Vec<usize>, usize)> {
    let ((batch, depth), shape, indices) = (indexed_axes(call)?, call.shape(0)?, call.integers(1)?);
    let rows_per_sample = call.shape(1)?[batch..].iter().product::<usize>() / depth;
    let length: usize = shape[batch + depth..].iter().product();
    let start = |(row, indices): (usize, &[i64])| {
        let mut along = indices.iter().zip(&shape[batch..]);
        Ok(length
            * along
                .try_fold(row / rows_per_sample, |at, (&index, &size)| Ok(at * size + resolve_index(index, size)?))?)
    };
    Ok((indices.chunks_exact(depth).enumerate().map(start).collect::<Outcome<_>>()?, length))
}

fn gather_slices(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (starts, length) = slice_starts(call)?;
    Ok(vec![call.tensor(0)?.copy_runs(&outputs[0].shape, length, &mut starts.into_iter())])
}

fn infer_scatter(call: &Call) -> Outcome<Vec<Type>> {
    if call.node.text("reduction", "none") != "none" {
        return Err(Fault::Unsupported("a reduction".into()));
    }
    ensure!(infer_slices(call)?[0].shape == call.shape(2)?, "its updates {:?} do not fit its indices", call.shape(2)?);
    like_input(call)
}

fn scatter_slices(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    fn scatter<T: Copy>(mut values: Vec<T>, updates: &[T], (starts, length): (Vec<usize>, usize)) -> Vec<T> {
        for (start, update) in starts.into_iter().zip(updates.chunks_exact(length)) {
            values[start..start + length].copy_from_slice(update);
        }
        values
    }
    match outputs[0].dtype.is_float() {
        true => floats(outputs, scatter(call.floats(0)?.into(), &call.floats(2)?, slice_starts(call)?)),
        false => integers(outputs, scatter(call.integers(0)?.into(), &call.integers(2)?, slice_starts(call)?)),
    }
}

fn infer_triangle(call: &Call) -> Outcome<Vec<Type>> {
    ensure!(call.shape(0)?.len() >= 2, "its input is not a matrix");
    like_input(call)
}

fn triangle(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (shape, upper) = (&outputs[0].shape, call.node.int("upper", 1) != 0);
    let (rows, columns) = (shape[shape.len() - 2], shape[shape.len() - 1]);
    let diagonal = call.scalar(1)?.map_or(0, |diagonal| diagonal.i64s()[0]);
    let offsets = (0..outputs[0].len()).map(|at| (at % columns) as i64 - (at / columns % rows) as i64);
    let mask: Vec<_> = offsets.map(|offset| if upper { offset < diagonal } else { offset > diagonal }).collect();
    Ok(vec![call.tensor(0)?.zeroed(&mask)])
}

fn infer_nonzero(call: &Call) -> Outcome<Vec<Type>> {
    let count = call.floats(0)?.iter().filter(|&&x| x != 0.0).count();
    Ok(vec![Type { dtype: DType::I64, shape: vec![call.shape(0)?.len(), count] }])
}

fn nonzero(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (shape, values) = (call.shape(0)?, call.floats(0)?);
    let places: Vec<_> = (0..values.len()).filter(|&at| values[at] != 0.0).collect();
    let along = |(stride, &size): (isize, &usize)| places.iter().map(move |at| (at / stride as usize % size) as i64);
    integers(outputs, strides_of(shape).into_iter().zip(shape).flat_map(along).collect())
}
