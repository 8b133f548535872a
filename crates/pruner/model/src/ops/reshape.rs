//! Operators that rearrange or repeat all of their input.

use std::ops::Range;

use super::call::{broadcast_shapes, resolve_axes, sizes};
use super::{Call, Channels, Elements, Fault, Infer, Operator, Outcome, Type, ensure};
use crate::file::checked_len;
use crate::flow::{FIXED, Flow, Holder, LONGEST_LANE, Lane, Size};
use crate::tensor::strides_of;
use crate::{Mode, Node, Op, Tensor};

pub const Reshape: Operator = view(infer_reshape, reshape_channels);
pub const Flatten: Operator =
    view(infer_flatten, |call, outputs, flow| regroup(call.shape(0)?, &outputs[0].shape, flow).map(drop));
pub const Squeeze: Operator = view(infer_squeeze, squeeze_channels);
pub const Unsqueeze: Operator = view(infer_unsqueeze, |call, outputs, flow| {
    let added = unsqueezed_axes(call)?;
    for (axis, output_axis) in (0..outputs[0].shape.len()).filter(|axis| !added.contains(axis)).enumerate() {
        flow.pass(axis, output_axis);
    }
    Ok(())
});
pub const Transpose: Operator = Operator::new(infer_transpose, |call, out| {
    Ok(vec![call.tensor(0)?.transposed(&permutation(call.node, out[0].shape.len())?)])
})
.channels(|call, outputs, flow| {
    for (output_axis, axis) in permutation(call.node, outputs[0].shape.len())?.into_iter().enumerate() {
        flow.pass(axis, output_axis);
    }
    Ok(())
})
.elements(Elements::Moved);
pub const Expand: Operator =
    Operator::new(infer_expand, |call, out| Ok(vec![call.tensor(0)?.broadcast(&out[0].shape)]))
        .channels(expand_channels)
        .elements(Elements::Moved);
pub const Tile: Operator = Operator::new(infer_tile, tile).channels(tile_channels).elements(Elements::Moved);
pub const DepthToSpace: Operator = Operator::new(infer_blocks, move_blocks).channels(depth_to_space_channels);
pub const SpaceToDepth: Operator = Operator::new(infer_blocks, move_blocks).channels(|call, _, flow| {
    if let Some(lane) = flow.take(0, 1) {
        flow.put(0, 1, lane.repeat(block_size(call)?.pow(2)).into());
    }
    Ok(())
});

/// An operator that changes only the shape.
const fn view(infer: Infer, channels: Channels) -> Operator {
    Operator::new(infer, |call, out| Ok(vec![call.tensor(0)?.reshaped(&out[0].shape)]))
        .channels(channels)
        .elements(Elements::Moved)
}

fn infer_reshape(call: &Call) -> Outcome<Vec<Type>> {
    let (input, target, total) = (call.shape(0)?, call.required_list("shape", 1)?, call.len(0)?);
    let resolve = |(axis, &size): (usize, &i64)| match size {
        -1 => 1,
        0 if !call.node.flag("allowzero") => input.get(axis).map_or(-1, |&size| size as i64),
        _ => size,
    };
    let mut shape = sizes(&target.iter().enumerate().map(resolve).collect::<Vec<_>>())?;
    let known = checked_len(&shape).map_err(|error| Fault::Invalid(error.message))?;
    let free: Vec<_> = (0..target.len()).filter(|&axis| target[axis] == -1).collect();
    if let ([axis], 1..) = (free.as_slice(), known) {
        shape[*axis] = total / known;
    }
    ensure!(free.len() <= 1 && shape.iter().product::<usize>() == total, "cannot reshape {input:?} to {target:?}");
    call.output(shape)
}

/// The shortest runs of input and output axes that hold the same elements. Axes of size 1 between runs are left out.
fn matching_runs(input: &[usize], output: &[usize]) -> Vec<(Range<usize>, Range<usize>)> {
    let (mut runs, mut from, mut to) = (Vec::new(), 0, 0);
    loop {
        from += input[from..].iter().take_while(|&&size| size == 1).count();
        to += output[to..].iter().take_while(|&&size| size == 1).count();
        if from == input.len() || to == output.len() {
            return runs;
        }
        let (starts, mut before, mut after) = ((from, to), input[from], output[to]);
        (from, to) = (from + 1, to + 1);
        while before != after {
            if before < after {
                (before, from) = (before * input[from], from + 1);
            } else {
                (after, to) = (after * output[to], to + 1);
            }
        }
        runs.push((starts.0..from, starts.1..to));
    }
}

/// Carries channels through a change of shape, and gives the output's lanes.
///
/// Where axes merge, a channel repeats along the merged axis. Where an axis splits, one of the new axes carries the
/// channels on, and those that share an index of it are tied: this is what keeps a head, or the four channels of a
/// pixel shuffle, together.
fn regroup(input: &[usize], output: &[usize], flow: &mut dyn Flow) -> Outcome<Vec<Option<Lane>>> {
    flow.otherwise("mixes these channels with another axis");
    let mut lanes = vec![None; output.len()];
    if input.contains(&0) {
        return Ok(lanes);
    }
    for (from, to) in matching_runs(input, output) {
        let total: usize = input[from.clone()].iter().product();
        let mut carrying: Vec<_> = from.clone().filter(|&axis| flow.peek(0, axis).is_some()).collect();
        if carrying.len() > 1 {
            carrying.retain(|&axis| flow.peek(0, axis).is_some_and(|lane| !flow.is_spare(&lane)));
        }
        let (&[axis], ..=LONGEST_LANE) = (carrying.as_slice(), total) else { continue };
        let Some(lane) = flow.take(0, axis) else { continue };
        let inner: usize = input[axis + 1..from.end].iter().product();
        let channel_at = |element: usize| lane[element / inner % lane.len()];
        let stride = |carrier: usize| output[carrier + 1..to.end].iter().product::<usize>();
        // Each element's channel, and that of the first element with the same index along the carrier.
        let pairs = |carrier: usize| {
            let (size, stride) = (output[carrier], stride(carrier));
            (0..total).map(move |element| (channel_at(element), channel_at(element / stride % size * stride)))
        };
        // First an axis that needs no ties, then the longest.
        let mut candidates: Vec<_> = to.clone().filter(|&axis| output[axis] > 1).collect();
        candidates.sort_by_cached_key(|&axis| (pairs(axis).any(|(a, b)| a != b), std::cmp::Reverse(output[axis])));
        let carrier = candidates[flow.choose(candidates.len(), &lane)];
        pairs(carrier).for_each(|(first, second)| flow.tie(first, second));
        let carried: Lane = (0..output[carrier]).map(|index| channel_at(index * stride(carrier))).collect();
        flow.put(0, carrier, carried.clone());
        lanes[carrier] = Some(carried);
    }
    Ok(lanes)
}

fn reshape_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let (target, shape) = (call.integers(1)?, &outputs[0].shape);
    let lanes = regroup(call.shape(0)?, shape, flow)?;
    let size = |(axis, lane): (usize, &Option<Lane>)| match (target[axis], lane) {
        (-1, _) => Size::Unchanged,
        (0, _) if flow.peek(0, axis) == *lane => Size::Unchanged,
        (_, Some(lane)) => Size::of(lane),
        // It copies a width that only happens to be the size that is needed here.
        (0, None) => Size::Exactly(shape[axis]),
        (_, None) => Size::Unchanged,
    };
    let sizes = lanes.iter().enumerate().map(size).collect();
    flow.resize(Holder::Input(1), sizes, None);
    Ok(())
}

fn infer_flatten(call: &Call) -> Outcome<Vec<Type>> {
    let shape = call.shape(0)?;
    let axis = if call.node.attributes.axis == shape.len() as i64 { shape.len() } else { call.axis()? };
    call.output(vec![shape[..axis].iter().product(), shape[axis..].iter().product()])
}

fn axes_after_squeeze(call: &Call) -> Outcome<Vec<usize>> {
    let shape = call.shape(0)?;
    let removed = match call.list("axes", 1)? {
        Some(axes) if !axes.is_empty() => resolve_axes(&axes, shape.len())?,
        _ => (0..shape.len()).filter(|&axis| shape[axis] == 1).collect(),
    };
    ensure!(removed.iter().all(|&axis| shape[axis] == 1), "cannot squeeze the axes {removed:?} of {shape:?}");
    Ok((0..shape.len()).filter(|axis| !removed.contains(axis)).collect())
}

fn infer_squeeze(call: &Call) -> Outcome<Vec<Type>> {
    let shape = call.shape(0)?;
    call.output(axes_after_squeeze(call)?.into_iter().map(|axis| shape[axis]).collect())
}

fn squeeze_channels(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let names_axes = call.list("axes", 1)?.is_some_and(|axes| !axes.is_empty());
    for (output_axis, axis) in axes_after_squeeze(call)?.into_iter().enumerate() {
        // A Squeeze that names no axes would also remove a width of 1.
        if let Some(lane) = flow.pass(axis, output_axis).filter(|_| !names_axes) {
            flow.tie(lane[0], lane[1]);
            flow.tie(lane[0], FIXED);
        }
    }
    Ok(())
}

/// The axes of an Unsqueeze's output that its input lacks.
pub fn unsqueezed_axes(call: &Call) -> Outcome<Vec<usize>> {
    let axes = call.required_list("axes", 1)?;
    ensure!(axes.len() < 64, "it adds {} axes", axes.len());
    resolve_axes(&axes, call.shape(0)?.len() + axes.len())
}

fn infer_unsqueeze(call: &Call) -> Outcome<Vec<Type>> {
    let (mut shape, mut added) = (call.shape(0)?.to_vec(), unsqueezed_axes(call)?);
    added.sort_unstable();
    added.into_iter().for_each(|axis| shape.insert(axis, 1));
    call.output(shape)
}

pub fn permutation(node: &Node, rank: usize) -> Outcome<Vec<usize>> {
    let Some(order) = node.ints("perm") else { return Ok((0..rank).rev().collect()) };
    ensure!(order.len() == rank, "perm {order:?} is not for rank {rank}");
    resolve_axes(order, rank)
}

fn infer_transpose(call: &Call) -> Outcome<Vec<Type>> {
    let shape = call.shape(0)?;
    call.output(permutation(call.node, shape.len())?.into_iter().map(|axis| shape[axis]).collect())
}

fn infer_expand(call: &Call) -> Outcome<Vec<Type>> {
    call.output(broadcast_shapes(call.shape(0)?, &sizes(&call.integers(1)?)?)?)
}

/// The copies along a broadcast axis are spare channels, so that a mask which is expanded over heads follows them.
fn expand_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let (input, target, shape) = (call.shape(0)?, call.integers(1)?, &outputs[0].shape);
    let mut sizes = vec![Size::Unchanged; target.len()];
    for (output_axis, &size) in shape.iter().enumerate().filter(|(_, size)| (2..=LONGEST_LANE).contains(*size)) {
        let lane = match (output_axis + input.len()).checked_sub(shape.len()) {
            Some(axis) if input[axis] == size => flow.take(0, axis),
            _ => Some(flow.spare(size)),
        };
        let Some(lane) = lane else { continue };
        if let Some(entry) = (output_axis + target.len()).checked_sub(shape.len()).filter(|&entry| target[entry] != 1) {
            sizes[entry] = Size::of(&lane);
        }
        flow.put(0, output_axis, lane);
    }
    flow.resize(Holder::Input(1), sizes, None);
    Ok(())
}

fn infer_tile(call: &Call) -> Outcome<Vec<Type>> {
    let (shape, repeats) = (call.shape(0)?, sizes(&call.integers(1)?)?);
    ensure!(repeats.len() == shape.len(), "the repeats {repeats:?} are not for {shape:?}");
    call.output(shape.iter().zip(repeats).map(|(size, repeat)| size.saturating_mul(repeat)).collect())
}

fn tile(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (input, repeats) = (call.tensor(0)?, sizes(&call.integers(1)?)?);
    let shape: Vec<_> = repeats.iter().zip(input.shape()).flat_map(|(&repeat, &size)| [repeat, size]).collect();
    let strides: Vec<_> = strides_of(input.shape()).into_iter().flat_map(|stride| [0, stride]).collect();
    Ok(vec![input.strided(&shape, 0, &strides).reshaped(&outputs[0].shape)])
}

fn tile_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    for (axis, repeat) in sizes(&call.integers(1)?)?.into_iter().enumerate() {
        if let Some(lane) = (1..=LONGEST_LANE).contains(&outputs[0].shape[axis]).then(|| flow.take(0, axis)).flatten() {
            flow.put(0, axis, lane.repeat(repeat).into());
        }
    }
    Ok(())
}

fn block_size(call: &Call) -> Outcome<usize> {
    let size = call.node.int("blocksize", 0);
    ensure!((1..1 << 10).contains(&size), "its blocksize is {size}");
    Ok(size as usize)
}

/// The input's axes when split into blocks, and the order in which the output has them.
fn block_axes(call: &Call) -> Outcome<([usize; 6], [usize; 6])> {
    let block = block_size(call)?;
    let &[samples, channels, height, width] = call.shape(0)? else {
        return Err(Fault::Invalid(format!("its input {:?} is not of rank 4", call.shape(0)?)));
    };
    let (split, order) = match (call.node.op, call.node.attributes.mode) {
        (Op::DepthToSpace, Mode::DepthColumnRow) => {
            ([samples, block, block, channels / (block * block), height, width], [0, 3, 4, 1, 5, 2])
        }
        (Op::DepthToSpace, Mode::ColumnRowDepth) => {
            ([samples, channels / (block * block), block, block, height, width], [0, 1, 4, 2, 5, 3])
        }
        (_, Mode::DepthColumnRow) => {
            ([samples, channels, height / block, block, width / block, block], [0, 3, 5, 1, 2, 4])
        }
        _ => return Err(call.unsupported_mode()),
    };
    ensure!(
        split.iter().product::<usize>() == call.len(0)?,
        "{:?} does not split into blocks of {block}",
        call.shape(0)?
    );
    Ok((split, order))
}

fn infer_blocks(call: &Call) -> Outcome<Vec<Type>> {
    let (split, order) = block_axes(call)?;
    let [samples, a, b, c, d, e] = order.map(|axis| split[axis]);
    call.output(if call.node.op == Op::DepthToSpace {
        vec![samples, a, b * c, d * e]
    } else {
        vec![samples, a * b * c, d, e]
    })
}

fn move_blocks(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (split, order) = block_axes(call)?;
    Ok(vec![call.tensor(0)?.reshaped(&split).transposed(&order).reshaped(&outputs[0].shape)])
}

fn depth_to_space_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let channels = outputs[0].shape[1];
    let Some(lane) = flow.take(0, 1) else { return Ok(()) };
    let stride = if call.node.attributes.mode == Mode::DepthColumnRow { 1 } else { lane.len() / channels };
    let carried: Lane = (0..channels).map(|channel| lane[channel * stride]).collect();
    lane.iter().enumerate().for_each(|(index, &channel)| flow.tie(channel, carried[index / stride % channels]));
    flow.put(0, 1, carried);
    Ok(())
}
