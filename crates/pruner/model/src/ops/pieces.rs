//! Operators that join tensors, cut them, or pad them.

use super::call::{resolve_axes, sizes};
use super::{Call, Elements, Operator, Outcome, Type, ensure};
use crate::flow::{FIXED, Flow, Holder, LONGEST_LANE, Lane, Size, Sparse};
use crate::tensor::{around, strides_of};
use crate::{Mode, Tensor};

pub const Concat: Operator = Operator::new(infer_concat, concat).channels(concat_channels).elements(Elements::Joined);
pub const Split: Operator = Operator::new(infer_split, split).channels(split_channels).elements(Elements::Moved);
pub const Slice: Operator = Operator::new(infer_slice, slice).channels(slice_channels).elements(Elements::Moved);
pub const Pad: Operator = Operator::new(infer_pad, pad).channels(pad_channels);

fn infer_concat(call: &Call) -> Outcome<Vec<Type>> {
    let (axis, mut shape) = (call.axis()?, call.shape(0)?.to_vec());
    for slot in 1..call.inputs.len() {
        let other = call.shape(slot)?;
        let fits = other.len() == shape.len() && (0..shape.len()).all(|at| at == axis || other[at] == shape[at]);
        ensure!(fits, "cannot join {:?} and {other:?} along axis {axis}", call.shape(0)?);
        shape[axis] += other[axis];
    }
    call.output(shape)
}

/// Joins tensors that agree on all other axes.
fn join(parts: &[&Tensor], axis: usize) -> Tensor {
    fn interleave<T: Copy>(parts: &[impl AsRef<[T]>], rows: usize) -> Vec<T> {
        let mut joined = Vec::with_capacity(parts.iter().map(|part| part.as_ref().len()).sum());
        for (row, part) in (0..rows).flat_map(|row| parts.iter().map(move |part| (row, part.as_ref()))) {
            joined.extend_from_slice(&part[row * (part.len() / rows)..][..part.len() / rows]);
        }
        joined
    }
    let mut shape = parts[0].shape().to_vec();
    shape[axis] = parts.iter().map(|part| part.shape()[axis]).sum();
    let (rows, ..) = around(&shape, axis);
    match parts[0].dtype().is_float() {
        true => Tensor::from_f32(&shape, interleave(&parts.iter().map(|part| part.f32s()).collect::<Vec<_>>(), rows)),
        false => Tensor::from_i64(&shape, interleave(&parts.iter().map(|part| part.i64s()).collect::<Vec<_>>(), rows)),
    }
}

fn concat(call: &Call, _: &[Type]) -> Outcome<Vec<Tensor>> {
    let parts = (0..call.inputs.len()).map(|slot| call.tensor(slot)).collect::<Outcome<Vec<_>>>()?;
    Ok(vec![join(&parts, call.axis()?)])
}

fn concat_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let (axis, shape, slots) = (call.axis()?, &outputs[0].shape, 0..call.inputs.len());
    for other in (0..shape.len()).filter(|&other| other != axis) {
        flow.join(&slots.clone().map(|slot| (slot, other)).collect::<Vec<_>>(), other, Sparse::Unchanged);
    }
    if shape[axis] <= LONGEST_LANE && slots.clone().any(|slot| flow.peek(slot, axis).is_some()) {
        let mut joined = Vec::new();
        for slot in slots {
            match flow.take(slot, axis) {
                Some(lane) => joined.extend_from_slice(&lane),
                None => joined.resize(joined.len() + call.shape(slot)?[axis], FIXED),
            }
        }
        flow.put(0, axis, joined.into());
    }
    Ok(())
}

fn infer_split(call: &Call) -> Outcome<Vec<Type>> {
    let (axis, shape, count) = (call.axis()?, call.shape(0)?, call.node.outputs.len());
    let parts = match call.list("split", 1)? {
        Some(parts) if !parts.is_empty() => sizes(&parts)?,
        _ => {
            let each = shape[axis].div_ceil(count);
            (0..count).map(|part| shape[axis].saturating_sub(part * each).min(each)).collect()
        }
    };
    let fits = parts.len() == count && parts.iter().sum::<usize>() == shape[axis];
    ensure!(fits, "cannot split axis {axis} of {shape:?} into {count} parts of {parts:?}");
    let dtype = call.dtype(0)?;
    Ok(parts
        .iter()
        .map(|&size| Type { dtype, shape: [&shape[..axis], &[size], &shape[axis + 1..]].concat() })
        .collect())
}

/// Where each output of a Split starts along its axis.
fn starts(outputs: &[Type], axis: usize) -> impl Iterator<Item = usize> {
    outputs.iter().scan(0, move |end, output| Some(std::mem::replace(end, *end + output.shape[axis])))
}

fn split(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (input, axis) = (call.tensor(0)?, call.axis()?);
    let strides = strides_of(input.shape());
    let part = |(output, start): (&Type, usize)| input.strided(&output.shape, start * strides[axis] as usize, &strides);
    Ok(outputs.iter().zip(starts(outputs, axis)).map(part).collect())
}

fn split_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let split_axis = call.axis()?;
    for axis in 0..call.shape(0)?.len() {
        let Some(lane) = flow.take(0, axis) else { continue };
        if axis != split_axis {
            (0..outputs.len()).for_each(|output| flow.put(output, axis, lane.clone()));
            continue;
        }
        let mut sizes = Vec::new();
        for (output, start) in starts(outputs, axis).enumerate() {
            let part = start..start + outputs[output].shape[axis];
            flow.put(output, axis, lane[part.clone()].into());
            sizes.push(Size::Remaining(lane.clone(), part));
        }
        let holder = if call.node.opset < 13 { Holder::Attribute("split") } else { Holder::Input(1) };
        flow.resize(holder, sizes, Some("num_outputs"));
    }
    Ok(())
}

/// What a Slice takes from one axis.
struct Cut {
    axis: usize,
    start: usize,
    step: i64,
    count: usize,
}

/// One cut per entry of `starts`.
fn cuts(call: &Call) -> Outcome<Vec<Cut>> {
    let (shape, starts, ends) = (call.shape(0)?, call.required_list("starts", 1)?, call.required_list("ends", 2)?);
    let axes = resolve_axes(&call.list("axes", 3)?.unwrap_or_else(|| (0..starts.len() as i64).collect()), shape.len())?;
    let steps = call.list("steps", 4)?.unwrap_or_else(|| vec![1; starts.len()]);
    ensure!([ends.len(), axes.len(), steps.len()] == [starts.len(); 3], "its lists differ in length");
    ensure!(!steps.contains(&0), "a step is 0");
    let cut = |(entry, &axis): (usize, &usize)| {
        let size = shape[axis] as i64;
        let step = steps[entry].clamp(-size - 1, size + 1);
        let from_end = |index: i64| if index < 0 { index + size } else { index };
        let (start, end) = match step > 0 {
            true => (from_end(starts[entry]).clamp(0, size), from_end(ends[entry]).clamp(0, size)),
            false => (from_end(starts[entry]).max(0).min(size - 1), from_end(ends[entry]).clamp(-1, size - 1)),
        };
        let count = (((end - start) * step.signum()).max(0) as usize).div_ceil(step.unsigned_abs() as usize);
        Cut { axis, start: start.max(0) as usize, step, count }
    };
    Ok(axes.iter().enumerate().map(cut).collect())
}

fn infer_slice(call: &Call) -> Outcome<Vec<Type>> {
    let mut shape = call.shape(0)?.to_vec();
    cuts(call)?.iter().for_each(|cut| shape[cut.axis] = cut.count);
    call.output(shape)
}

fn slice(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (mut strides, mut offset) = (strides_of(call.shape(0)?), 0);
    for cut in cuts(call)? {
        offset += cut.start * strides[cut.axis] as usize;
        strides[cut.axis] *= cut.step as isize;
    }
    Ok(vec![call.tensor(0)?.strided(&outputs[0].shape, offset, &strides)])
}

fn slice_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("steps over channels");
    let (cuts, ends) = (cuts(call)?, call.required_list("ends", 2)?);
    flow.pass_all((0..outputs[0].shape.len()).filter(|&axis| cuts.iter().all(|cut| cut.axis != axis)));
    let mut bounds = [vec![Size::Unchanged; cuts.len()], vec![Size::Unchanged; cuts.len()]];
    for (entry, cut) in cuts.iter().enumerate().filter(|(_, cut)| cut.step == 1) {
        let Some(lane) = flow.take(0, cut.axis) else { continue };
        flow.put(0, cut.axis, lane[cut.start..cut.start + cut.count].into());
        bounds[0][entry] = Size::Remaining(lane.clone(), 0..cut.start);
        // An end far past the axis means "all the rest" at any width.
        if ends[entry] <= LONGEST_LANE as i64 {
            bounds[1][entry] = Size::Remaining(lane, 0..cut.start + cut.count);
        }
    }
    for (sizes, (name, slot)) in bounds.into_iter().zip([("starts", 1), ("ends", 2)]) {
        flow.resize(if call.has(slot) { Holder::Input(slot) } else { Holder::Attribute(name) }, sizes, None);
    }
    Ok(())
}

fn padded_axes(call: &Call) -> Outcome<Vec<usize>> {
    let rank = call.shape(0)?.len();
    call.list("axes", 3)?.map_or(Ok((0..rank).collect()), |axes| resolve_axes(&axes, rank))
}

/// The padding before and after each axis. Negative amounts crop.
fn paddings(call: &Call) -> Outcome<Vec<(i64, i64)>> {
    let (rank, pads) = (call.shape(0)?.len(), call.required_list("pads", 1)?);
    let axes = padded_axes(call)?;
    let fits = pads.len() == 2 * axes.len() && pads.iter().all(|pad| pad.unsigned_abs() < 1 << 31);
    ensure!(fits, "the pads {pads:?} are not for {} axes", axes.len());
    let mut paddings = vec![(0, 0); rank];
    axes.iter().enumerate().for_each(|(entry, &axis)| paddings[axis] = (pads[entry], pads[entry + axes.len()]));
    Ok(paddings)
}

fn infer_pad(call: &Call) -> Outcome<Vec<Type>> {
    match call.node.attributes.mode {
        Mode::Constant => {}
        Mode::Reflect | Mode::Edge | Mode::Wrap => {
            ensure!(call.len(0)? > 0, "its input is empty");
        }
        _ => return Err(call.unsupported_mode()),
    }
    let padded =
        call.shape(0)?.iter().zip(paddings(call)?).map(|(&size, (before, after))| size as i64 + before + after);
    call.output(sizes(&padded.collect::<Vec<_>>())?)
}

fn pad(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let mode = call.node.attributes.mode;
    let given = if call.has(2) && call.len(2)? > 0 { call.scalar(2)? } else { None };
    let filler = given.map_or(Tensor::from_f32(&[], vec![call.node.float("value", 0.0)]), |value| value.reshaped(&[]));
    let mut padded = call.tensor(0)?.clone();
    for (axis, (before, after)) in paddings(call)?.into_iter().enumerate().filter(|(_, padding)| *padding != (0, 0)) {
        // Cropping comes first, so what it takes away is never mirrored or wrapped round.
        let (start, end) = (-before.min(0), padded.shape()[axis] as i64 + after.min(0));
        let crops = mode != Mode::Constant && before.min(after) < 0;
        if crops {
            ensure!(start < end, "it crops all of axis {axis}, and has nothing to pad with");
            padded = padded.select(axis, &(start as usize..end as usize).collect::<Vec<_>>());
        }
        let before = if crops { before.max(0) } else { before };
        let size = padded.shape()[axis] as i64;
        if mode == Mode::Constant {
            // The filler becomes one more index of the axis.
            let slab = [&padded.shape()[..axis], &[1], &padded.shape()[axis + 1..]].concat();
            padded = join(&[&padded, &filler.broadcast(&slab)], axis);
        }
        let source = |index: i64| match mode {
            _ if (0..size).contains(&index) => index,
            Mode::Constant => size,
            Mode::Edge => index.clamp(0, size - 1),
            Mode::Wrap => index.rem_euclid(size),
            _ => size - 1 - (index.rem_euclid((2 * size - 2).max(1)) - (size - 1)).abs(),
        };
        let sources: Vec<_> = (0..outputs[0].shape[axis] as i64).map(|index| source(index - before) as usize).collect();
        padded = padded.select(axis, &sources);
    }
    Ok(vec![padded])
}

/// Padded channels are new ones, which a residual sum may tie to a layer's: the first CIFAR ResNets widen so.
fn pad_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("crops or mirrors channels");
    let (fills, paddings, axes) = (call.node.attributes.mode == Mode::Constant, paddings(call)?, padded_axes(call)?);
    flow.pass_all((0..paddings.len()).filter(|&axis| paddings[axis] == (0, 0)));
    let mut sizes = vec![Size::Unchanged; 2 * axes.len()];
    for (entry, &axis) in axes.iter().enumerate() {
        let (Ok(before), Ok(after)) = (usize::try_from(paddings[axis].0), usize::try_from(paddings[axis].1)) else {
            continue;
        };
        if fills
            && before + after > 0
            && outputs[0].shape[axis] <= LONGEST_LANE
            && let Some(lane) = flow.take(0, axis)
        {
            let padded: Lane = [flow.spare(before), lane, flow.spare(after)].concat().into();
            sizes[entry] = Size::Remaining(padded.clone(), 0..before);
            sizes[entry + axes.len()] = Size::Remaining(padded.clone(), padded.len() - after..padded.len());
            flow.put(0, axis, padded);
        }
    }
    flow.resize(if call.has(1) { Holder::Input(1) } else { Holder::Attribute("pads") }, sizes, None);
    Ok(())
}
