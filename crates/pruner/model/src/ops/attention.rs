//! Scaled dot-product attention as one operator, without a cache.

use super::call::broadcast_shapes;
use super::normalize::softmax;
use super::{Call, Fault, Operator, Outcome, Type, ensure};
use crate::flow::{FIXED, Flow, Sparse};
use crate::tensor::broadcast_strides;
use crate::{DType, Node, Tensor};

pub const Attention: Operator = Operator::new(infer, evaluate).channels(channels).macs(macs);

const MASK: usize = 3;

/// Each element of the query and of the output meets every key once.
fn macs(_: &Node, query: &[usize], key: &[usize], output: &[usize]) -> u64 {
    let elements = query.iter().product::<usize>() + output.iter().product::<usize>();
    (elements as u64).saturating_mul(key.iter().rev().nth(1).map_or(0, |&keys| keys as u64))
}

/// The samples, heads, tokens and head size of the query, key or value.
fn by_heads(call: &Call, slot: usize) -> Outcome<[usize; 4]> {
    let heads = call.node.int(if slot == 0 { "q_num_heads" } else { "kv_num_heads" }, 0).max(0) as usize;
    match *call.shape(slot)? {
        ref shape if shape.contains(&0) => Err(Fault::Unsupported("an empty input".into())),
        [samples, heads, tokens, size] => Ok([samples, heads, tokens, size]),
        [samples, tokens, width] if width.is_multiple_of(heads) => Ok([samples, heads, tokens, width / heads]),
        ref shape => Err(Fault::Invalid(format!("input {slot} is {shape:?}, which is not made of heads"))),
    }
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let windowed = ["left_window_size", "right_window_size"].iter().any(|name| call.node.int(name, -1) >= 0);
    if windowed || (MASK + 1..call.inputs.len()).any(|slot| call.has(slot)) {
        return Err(Fault::Unsupported("a cache or a window".into()));
    }
    let ([samples, heads, tokens, size], key, value) = (by_heads(call, 0)?, by_heads(call, 1)?, by_heads(call, 2)?);
    let fits = key[0] == samples && heads.is_multiple_of(key[1]) && key[3] == size && key[..3] == value[..3];
    ensure!(fits, "its key {key:?} and value {value:?} do not fit its query {:?}", call.shape(0)?);
    let scores = [samples, heads, tokens, key[2]];
    if call.has(MASK) && !broadcast_shapes(&scores, call.shape(MASK)?).is_ok_and(|shape| shape == scores) {
        return Err(Fault::Unsupported(format!("a mask that does not broadcast to {scores:?}")));
    }
    let is_flat = call.shape(0)?.len() == 3;
    call.output(if is_flat { vec![samples, tokens, heads * value[3]] } else { vec![samples, heads, tokens, value[3]] })
}

fn heads_first(call: &Call, slot: usize) -> Outcome<Vec<f32>> {
    let ([samples, heads, tokens, size], tensor) = (by_heads(call, slot)?, call.tensor(slot)?);
    match tensor.shape().len() {
        3 => Ok(tensor.reshaped(&[samples, tokens, heads, size]).transposed(&[0, 2, 1, 3]).f32s().into()),
        _ => Ok(tensor.f32s().into()),
    }
}

/// What the mask adds to the scores.
fn penalties(call: &Call) -> Outcome<Tensor> {
    if !call.has(MASK) {
        return Ok(Tensor::from_f32(&[], vec![0.0]));
    }
    let (mask, penalty) = (call.tensor(MASK)?, |&attends: &i64| if attends != 0 { 0.0 } else { f32::NEG_INFINITY });
    match mask.dtype() {
        DType::Bool => Ok(Tensor::from_f32(mask.shape(), mask.i64s().iter().map(penalty).collect())),
        _ => Ok(mask.clone()),
    }
}

fn evaluate(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let ([samples, heads, tokens, size], [_, key_heads, keys, value_size]) = (by_heads(call, 0)?, by_heads(call, 2)?);
    let (query, key, value, mask) =
        (heads_first(call, 0)?, heads_first(call, 1)?, heads_first(call, 2)?, penalties(call)?);
    let (mask_strides, mask) = (broadcast_strides(mask.shape(), &[samples, heads, tokens, keys]), mask.f32s());
    let (scale, cap) = (call.node.float("scale", (size as f32).sqrt().recip()), call.node.float("softcap", 0.0));
    let (causal, mut result) = (call.node.flag("is_causal"), vec![0.0; outputs[0].len()]);
    for (row, (sums, query)) in result.chunks_exact_mut(value_size).zip(query.chunks_exact(size)).enumerate() {
        let (sample, head, token) = (row / tokens / heads, row / tokens % heads, row % tokens);
        let first_key = (sample * key_heads + head / (heads / key_heads)) * keys;
        let score = |at: usize| {
            let score = scale * query.iter().zip(&key[(first_key + at) * size..]).map(|(a, b)| a * b).sum::<f32>();
            let place: usize = [sample, head, token, at]
                .iter()
                .zip(&mask_strides)
                .map(|(index, &stride)| index * stride as usize)
                .sum();
            mask[place] + if cap > 0.0 { cap * (score / cap).tanh() } else { score }
        };
        let mut weights: Vec<_> = (0..if causal { keys.min(token + 1) } else { keys }).map(score).collect();
        // A token that attends to nothing gives zeros.
        if weights.iter().any(|&score| score != f32::NEG_INFINITY) {
            softmax(&mut weights);
            for (weight, values) in weights.iter().zip(value[first_key * value_size..].chunks_exact(value_size)) {
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
            }
        }
    }
    let result = Tensor::from_f32(&[samples, heads, tokens, value_size], result);
    Ok(vec![if outputs[0].shape.len() == 3 {
        result.transposed(&[0, 2, 1, 3]).reshaped(&outputs[0].shape)
    } else {
        result
    }])
}

fn channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("can lose only whole heads that have an axis of their own");
    if call.inputs[..MASK].iter().flatten().any(|input| input.shape.len() != 4) {
        return Ok(());
    }
    let (heads, key_heads) = (outputs[0].shape[1], call.shape(1)?[1]);
    let mask_axis =
        call.shape(MASK).ok().and_then(|shape| shape.len().checked_sub(3).filter(|&axis| shape[axis] == heads));
    let operands: Vec<_> = [(0, 1)].into_iter().chain(mask_axis.map(|axis| (MASK, axis))).collect();
    flow.join(&operands, 1, Sparse::Unchanged);
    let Some(queries) = flow.peek(0, 1) else { return Ok(()) };
    // A single key head serves any number of query heads.
    for slot in (1..MASK).filter(|_| key_heads > 1) {
        let lane = flow.take(slot, 1);
        for (head, &query) in queries.iter().enumerate() {
            flow.tie(query, lane.as_ref().map_or(FIXED, |lane| lane[head / (heads / key_heads)]));
        }
    }
    Ok(())
}
