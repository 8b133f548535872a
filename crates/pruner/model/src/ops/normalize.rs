//! Normalisations and softmax.

use std::ops::Range;

use super::binary::zip;
use super::call::broadcast_shapes;
use super::{Call, Fault, Operator, Outcome, Type, ensure, floats, like_input};
use crate::flow::{Flow, Holder, Lane, Size, Sparse};
use crate::tensor::around;
use crate::{DType, Op, Tensor};

pub const BatchNormalization: Operator = Operator::new(infer_batch, batch).channels(per_channel);
pub const InstanceNormalization: Operator =
    Operator::new(|call| infer_per_channel(call, 2), grouped).channels(per_channel);
pub const GroupNormalization: Operator = Operator::new(infer_grouped, grouped).channels(grouped_channels);
pub const LayerNormalization: Operator = Operator::new(infer_layer, layer).channels(layer_channels);
pub const RMSNormalization: Operator = Operator::new(infer_layer, layer).channels(layer_channels);
pub const LRN: Operator = Operator::new(infer_local, local_response).channels(|_, _, flow| pass_before(flow, 1));
pub const LpNormalization: Operator = Operator::new(infer_along, lp_normalize).channels(pass_others);
pub const Softmax: Operator = Operator::new(infer_along, |call, out| along(call, out, softmax)).channels(pass_others);
pub const Hardmax: Operator = Operator::new(infer_along, |call, out| along(call, out, hardmax)).channels(pass_others);
pub const LogSoftmax: Operator =
    Operator::new(infer_along, |call, out| along(call, out, log_softmax)).channels(pass_others);

const ACROSS_CHANNELS: &str = "normalises across channels";

fn pass_before(flow: &mut dyn Flow, axis: usize) -> Outcome<()> {
    flow.otherwise(ACROSS_CHANNELS);
    flow.pass_all(0..axis);
    Ok(())
}

fn channels_of(call: &Call) -> Outcome<usize> {
    call.shape(0)?.get(1).copied().ok_or_else(|| Fault::Invalid("its input has no channel axis".into()))
}

/// Before opset 14, only the outputs for the statistics tell.
fn is_training(call: &Call) -> bool {
    call.node.flag("training_mode") || call.node.outputs.iter().flatten().count() > 1
}

/// Training mode is taken only on a constant, which is how PyTorch standardises a convolution's weights.
fn infer_batch(call: &Call) -> Outcome<Vec<Type>> {
    if is_training(call) && call.tensor(0).is_err() || call.node.int("spatial", 1) == 0 {
        return Err(Fault::Unsupported("training mode or statistics per position".into()));
    }
    let mut types = infer_per_channel(call, 4)?;
    let statistic = Type { dtype: call.dtype(3)?, shape: call.shape(3)?.to_vec() };
    types.resize(call.node.outputs.len().min(5), statistic);
    Ok(types)
}

fn infer_per_channel(call: &Call, parameters: usize) -> Outcome<Vec<Type>> {
    let channels = channels_of(call)?;
    ensure!(call.inputs.len() == parameters + 1, "it has {} inputs, not {}", call.inputs.len(), parameters + 1);
    for slot in 1..=parameters {
        ensure!(call.shape(slot)? == [channels], "input {slot} is {:?}, not [{channels}]", call.shape(slot)?);
    }
    like_input(call)
}

fn per_channel(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise(ACROSS_CHANNELS);
    if let Some(lane) = flow.pass(1, 1) {
        for slot in 1..call.inputs.len() {
            // The scale and the bias; a zero variance would be no help.
            flow.follow(slot, 0, &lane, if slot <= 2 { Sparse::Zeroed } else { Sparse::Unchanged });
        }
    }
    Ok(())
}

fn batch(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (_, channels, area) = around(&outputs[0].shape, 1);
    let (scale, bias, mut values) = (call.floats(1)?, call.floats(2)?, call.floats(0)?.into_owned());
    let stored = [call.floats(3)?.into_owned(), call.floats(4)?.into_owned()];
    let used = if is_training(call) { moments(&values, channels, area) } else { stored.clone() };
    let [mean, variance] = &used;
    for (plane, channel) in values.chunks_exact_mut(area.max(1)).zip((0..channels).cycle()) {
        let factor = scale[channel] / (variance[channel] + call.node.attributes.epsilon).sqrt();
        plane.iter_mut().for_each(|x| *x = (*x - mean[channel]) * factor + bias[channel]);
    }
    let momentum = call.node.float("momentum", 0.9);
    let running = stored.iter().zip(&used).map(|(stored, used)| {
        stored.iter().zip(used).map(|(stored, used)| stored * momentum + used * (1.0 - momentum)).collect()
    });
    let all = outputs.iter().zip([values].into_iter().chain(running).chain(used.clone()));
    Ok(all.map(|(output, values)| Tensor::from_f32(&output.shape, values)).collect())
}

/// The mean and the variance of each channel.
fn moments(values: &[f32], channels: usize, area: usize) -> [Vec<f32>; 2] {
    let of_channel = |channel: usize| {
        let own = || values.chunks_exact(area.max(1)).skip(channel).step_by(channels).flatten().map(|&x| f64::from(x));
        let count = (values.len() / channels) as f64;
        let mean = own().sum::<f64>() / count;
        (mean as f32, (own().map(|x| (x - mean).powi(2)).sum::<f64>() / count) as f32)
    };
    let (means, variances) = (0..channels).map(of_channel).unzip();
    [means, variances]
}

/// Scales values to unit variance about their mean, or about zero. Gives the mean and the factor.
fn standardize(values: &mut [f32], epsilon: f32, centred: bool) -> (f32, f32) {
    let count = values.len() as f64;
    let mean = if centred { values.iter().map(|&x| f64::from(x)).sum::<f64>() / count } else { 0.0 };
    let variance = values.iter().map(|&x| (f64::from(x) - mean).powi(2)).sum::<f64>() / count;
    let (mean, factor) = (mean as f32, (variance + f64::from(epsilon)).sqrt().recip() as f32);
    values.iter_mut().for_each(|x| *x = (*x - mean) * factor);
    (mean, factor)
}

fn infer_grouped(call: &Call) -> Outcome<Vec<Type>> {
    let (channels, groups) = (channels_of(call)?, call.node.int("num_groups", 0));
    ensure!(groups > 0 && channels.is_multiple_of(groups as usize), "{channels} channels do not form {groups} groups");
    // Before opset 21 the parameters are per group.
    let fits = call.len(1)? == call.len(2)? && [channels, groups as usize].contains(&call.len(1)?);
    ensure!(fits, "its scale and bias are not for {channels} channels");
    like_input(call)
}

fn grouped(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (_, channels, area) = around(&outputs[0].shape, 1);
    let groups = if call.node.op == Op::GroupNormalization { call.node.attributes.groups as usize } else { channels };
    let (scale, bias, mut values) = (call.floats(1)?, call.floats(2)?, call.floats(0)?.into_owned());
    for group in values.chunks_exact_mut(channels / groups * area) {
        standardize(group, call.node.attributes.epsilon, true);
    }
    for (part, at) in values.chunks_exact_mut(channels / scale.len() * area).zip((0..scale.len()).cycle()) {
        part.iter_mut().for_each(|x| *x = *x * scale[at] + bias[at]);
    }
    floats(outputs, values)
}

/// A group leaves whole, so that the statistics of the others stay as they are.
fn grouped_channels(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    pass_before(flow, 1)?;
    let Some(lane) = flow.pass(1, 1) else { return Ok(()) };
    let groups = lane.chunks(lane.len() / call.node.attributes.groups as usize);
    for group in groups.clone() {
        group.iter().for_each(|&channel| flow.tie(group[0], channel));
    }
    let by_group: Lane = groups.map(|group| group[0]).collect();
    for slot in [1, 2] {
        flow.follow(slot, 0, if call.len(slot)? == lane.len() { &lane } else { &by_group }, Sparse::Zeroed);
    }
    flow.resize(Holder::Count("num_groups"), vec![Size::of(&by_group)], None);
    Ok(())
}

fn infer_layer(call: &Call) -> Outcome<Vec<Type>> {
    let (shape, axis) = (call.shape(0)?, call.axis()?);
    ensure!(!shape[axis..].contains(&0), "it normalises over an empty axis");
    for slot in [1, 2].into_iter().filter(|&slot| slot == 1 || call.has(slot)) {
        ensure!(broadcast_shapes(shape, call.shape(slot)?)? == shape, "input {slot} is larger than {shape:?}");
    }
    let statistic = Type { dtype: DType::F32, shape: [&shape[..axis], &vec![1; shape.len() - axis]].concat() };
    Ok(like_input(call)?.into_iter().chain([statistic.clone(), statistic]).take(call.node.outputs.len()).collect())
}

fn layer(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (shape, mut values) = (&outputs[0].shape, call.floats(0)?.into_owned());
    let (epsilon, centred) = (call.node.attributes.epsilon, call.node.op == Op::LayerNormalization);
    let rows = values.chunks_exact_mut(shape[call.axis()?..].iter().product());
    let (means, factors): (Vec<_>, Vec<_>) = rows.map(|row| standardize(row, epsilon, centred)).unzip();
    values = zip((&values, shape), (&call.floats(1)?, call.shape(1)?), shape, |x, scale| x * scale);
    if call.has(2) {
        values = zip((&values, shape), (&call.floats(2)?, call.shape(2)?), shape, |x, bias| x + bias);
    }
    Ok(outputs
        .iter()
        .zip([values, means, factors])
        .map(|(output, values)| Tensor::from_f32(&output.shape, values))
        .collect())
}

fn layer_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let (rank, axis) = (call.shape(0)?.len(), call.axis()?);
    let parameters_reach = call.inputs[1..].iter().flatten().map(|input| input.shape.len()).max().unwrap_or(0);
    pass_before(flow, if outputs.len() == 1 { axis.min(rank - parameters_reach) } else { 0 })
}

fn infer_local(call: &Call) -> Outcome<Vec<Type>> {
    channels_of(call)?;
    ensure!((1..1 << 31).contains(&call.node.int("size", 0)), "its size is missing or out of range");
    like_input(call)
}

fn local_response(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (node, size) = (call.node, call.node.int("size", 1) as usize);
    let (alpha, beta, bias) = (node.attributes.alpha / size as f32, node.attributes.beta, node.float("bias", 1.0));
    map_lines(call, outputs, 1..2, &|line| {
        let squares: Vec<_> = line.iter().map(|x| x * x).collect();
        for (channel, x) in line.iter_mut().enumerate() {
            let near = &squares[channel.saturating_sub((size - 1) / 2)..(channel + size / 2 + 1).min(squares.len())];
            *x /= (bias + alpha * near.iter().sum::<f32>()).powf(beta);
        }
    })
}

/// Before opset 13, a softmax takes all axes from `axis` on as one.
fn normalised_axes(call: &Call) -> Outcome<Range<usize>> {
    let (axis, flattens) = (call.axis()?, call.node.opset < 13 && call.node.op != Op::LpNormalization);
    Ok(axis..if flattens { call.shape(0)?.len() } else { axis + 1 })
}

fn infer_along(call: &Call) -> Outcome<Vec<Type>> {
    normalised_axes(call)?;
    like_input(call)
}

fn pass_others(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let axes = normalised_axes(call)?;
    flow.pass_all(axes.end..call.shape(0)?.len());
    pass_before(flow, axes.start)
}

fn along(call: &Call, outputs: &[Type], normalise: fn(&mut [f32])) -> Outcome<Vec<Tensor>> {
    map_lines(call, outputs, normalised_axes(call)?, &normalise)
}

/// Changes each line that runs along `axes`.
fn map_lines(call: &Call, outputs: &[Type], axes: Range<usize>, change: &dyn Fn(&mut [f32])) -> Outcome<Vec<Tensor>> {
    let shape = &outputs[0].shape;
    let (inner, size) = (shape[axes.end..].iter().product::<usize>(), shape[axes].iter().product::<usize>());
    let (mut values, mut line) = (call.floats(0)?.into_owned(), Vec::new());
    for block in values.chunks_exact_mut(size * inner) {
        if inner == 1 {
            change(block);
            continue;
        }
        for start in 0..inner {
            line.clear();
            line.extend(block[start..].iter().step_by(inner));
            change(&mut line);
            block[start..].iter_mut().step_by(inner).zip(&line).for_each(|(x, changed)| *x = *changed);
        }
    }
    floats(outputs, values)
}

fn subtract_maximum(line: &mut [f32]) {
    let maximum = line.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    line.iter_mut().for_each(|x| *x -= maximum);
}

pub fn softmax(line: &mut [f32]) {
    subtract_maximum(line);
    line.iter_mut().for_each(|x| *x = x.exp());
    let sum: f32 = line.iter().sum();
    line.iter_mut().for_each(|x| *x /= sum);
}

fn log_softmax(line: &mut [f32]) {
    subtract_maximum(line);
    let log_sum = line.iter().map(|x| x.exp()).sum::<f32>().ln();
    line.iter_mut().for_each(|x| *x -= log_sum);
}

fn hardmax(line: &mut [f32]) {
    let first_best = (0..line.len()).fold(0, |best, at| if line[at] > line[best] { at } else { best });
    line.fill(0.0);
    line[first_best] = 1.0;
}

fn lp_normalize(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let order = call.node.int("p", 2) as f32;
    map_lines(call, outputs, normalised_axes(call)?, &|line| {
        let norm = line.iter().map(|x| x.abs().powf(order)).sum::<f32>().powf(order.recip());
        line.iter_mut().for_each(|x| *x = if norm == 0.0 { 0.0 } else { *x / norm });
    })
}
