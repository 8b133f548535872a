//! Operators that map each element on its own.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use super::{Call, Elements, Evaluate, Fault, Infer, Operator, Outcome, Type, floats, integers, like_input};
use crate::flow::Flow;
use crate::{DType, Mode, Tensor};

pub const Identity: Operator = unary(|call, _| Ok(vec![call.tensor(0)?.clone()]));
pub const Abs: Operator = unary(|call, out| map_numbers(call, out, f32::abs, i64::wrapping_abs));
pub const Neg: Operator = unary(|call, out| map_numbers(call, out, |x| -x, i64::wrapping_neg));
pub const Sign: Operator =
    unary(|call, out| map_numbers(call, out, |x| if x == 0.0 { x } else { x.signum() }, i64::signum));
pub const Relu: Operator = unary(|call, out| map_numbers(call, out, |x| if x < 0.0 { 0.0 } else { x }, |x| x.max(0)));
pub const Floor: Operator = unary(|call, out| map(call, out, f32::floor));
pub const Ceil: Operator = unary(|call, out| map(call, out, f32::ceil));
pub const Round: Operator = unary(|call, out| map(call, out, f32::round_ties_even));
pub const Exp: Operator = unary(|call, out| map(call, out, f32::exp));
pub const Sqrt: Operator = unary(|call, out| map(call, out, f32::sqrt)).channels(|call, outputs, flow| {
    flow.otherwise("may take the root of a negative number on a zeroed channel");
    if flow.least(0) >= 0.0 { pass(call, outputs, flow) } else { Ok(()) }
});
pub const Erf: Operator = unary(|call, out| map(call, out, libm::erff));
pub const Sin: Operator = unary(|call, out| map(call, out, f32::sin));
pub const Cos: Operator = unary(|call, out| map(call, out, f32::cos));
pub const Tan: Operator = unary(|call, out| map(call, out, f32::tan));
pub const Atan: Operator = unary(|call, out| map(call, out, f32::atan));
pub const Sinh: Operator = unary(|call, out| map(call, out, f32::sinh));
pub const Cosh: Operator = unary(|call, out| map(call, out, f32::cosh));
pub const Asinh: Operator = unary(|call, out| map(call, out, f32::asinh));
pub const Asin: Operator = unary(|call, out| map(call, out, f32::asin)).channels(keep_in_domain);
pub const Acos: Operator = unary(|call, out| map(call, out, f32::acos)).channels(keep_in_domain);
pub const Acosh: Operator = unary(|call, out| map(call, out, f32::acosh)).channels(keep_in_domain);
pub const Atanh: Operator = unary(|call, out| map(call, out, f32::atanh)).channels(keep_in_domain);
pub const Tanh: Operator = unary(|call, out| map(call, out, f32::tanh));
pub const Log: Operator = unary(|call, out| map(call, out, f32::ln)).channels(pass_if_positive);
pub const Reciprocal: Operator = unary(|call, out| map(call, out, f32::recip)).channels(pass_if_positive);
pub const Sigmoid: Operator = unary(|call, out| map(call, out, sigmoid));
pub const Softplus: Operator = unary(|call, out| map(call, out, softplus));
pub const Softsign: Operator = unary(|call, out| map(call, out, |x| x / (1.0 + x.abs())));
pub const Mish: Operator = unary(|call, out| map(call, out, |x| x * softplus(x).tanh()));
pub const HardSwish: Operator = unary(|call, out| map(call, out, |x| x * (x / 6.0 + 0.5).clamp(0.0, 1.0)));
pub const HardSigmoid: Operator = unary(|call, out| {
    let (alpha, beta) = (call.node.attributes.alpha, call.node.attributes.beta);
    map(call, out, |x| (alpha * x + beta).clamp(0.0, 1.0))
});
pub const Swish: Operator = unary(|call, out| map_with_alpha(call, out, |x, alpha| x * sigmoid(alpha * x)));
pub const LeakyRelu: Operator =
    unary(|call, out| map_with_alpha(call, out, |x, alpha| if x < 0.0 { alpha * x } else { x }));
pub const ThresholdedRelu: Operator =
    unary(|call, out| map_with_alpha(call, out, |x, alpha| if x > alpha { x } else { 0.0 }));
pub const Elu: Operator = unary(|call, out| map_with_alpha(call, out, elu));
pub const Celu: Operator = unary(|call, out| map_with_alpha(call, out, |x, alpha| alpha * elu(x / alpha, 1.0)));
pub const Selu: Operator = unary(|call, out| {
    let gamma = call.node.float("gamma", 1.050_701);
    map_with_alpha(call, out, |x, alpha| gamma * elu(x, alpha))
});
pub const Gelu: Operator = unary(|call, out| match call.node.attributes.mode {
    Mode::Tanh => {
        map(call, out, |x| 0.5 * x * (1.0 + (FRAC_2_SQRT_PI * FRAC_1_SQRT_2 * (x + 0.044_715 * x.powi(3))).tanh()))
    }
    _ => map(call, out, |x| 0.5 * x * (1.0 + libm::erff(x * FRAC_1_SQRT_2))),
});
pub const Clip: Operator = unary(clip);
pub const Not: Operator =
    unary(|call, out| integers(out, call.integers(0)?.iter().map(|&x| i64::from(x == 0)).collect()));
pub const IsNaN: Operator = converting(|call| typed(call, DType::Bool), |call, out| test(call, out, f32::is_nan));
pub const IsInf: Operator = converting(
    |call| typed(call, DType::Bool),
    |call, out| {
        let detects = |name| call.node.int(name, 1) != 0;
        let (negative, positive) = (detects("detect_negative"), detects("detect_positive"));
        test(call, out, |x| x.is_infinite() && if x < 0.0 { negative } else { positive })
    },
);
pub const Cast: Operator = converting(|call| typed(call, DType::from_code(call.node.int("to", 0) as i32)), cast);
pub const CastLike: Operator = converting(|call| typed(call, call.dtype(1)?), cast).channels(|call, outputs, flow| {
    // Only the type of the second input matters.
    for axis in 0..call.shape(1)?.len() {
        flow.take(1, axis);
    }
    pass(call, outputs, flow)
});
pub const Dropout: Operator = converting(infer_dropout, |call, out| {
    let mask = out.get(1).map(|mask| Tensor::from_i64(&mask.shape, vec![1; mask.len()]));
    Ok([call.tensor(0)?.clone()].into_iter().chain(mask).collect())
})
.channels(|call, outputs, flow| {
    for (axis, output) in (0..call.shape(0)?.len()).flat_map(|axis| (0..outputs.len()).map(move |at| (axis, at))) {
        if let Some(lane) = flow.take(0, axis) {
            flow.put(output, axis, lane);
        }
    }
    Ok(())
});

const fn unary(evaluate: Evaluate) -> Operator {
    converting(like_input, evaluate)
}

const fn converting(infer: Infer, evaluate: Evaluate) -> Operator {
    Operator::new(infer, evaluate).channels(pass).elements(Elements::Pointwise)
}

fn pass(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.pass_all(0..call.shape(0)?.len());
    Ok(())
}

/// In the sparse form a removed channel is zero, and no later zero weight undoes an infinity.
fn pass_if_positive(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("would be infinite on a zeroed channel");
    if flow.least(0) > 0.0 { pass(call, outputs, flow) } else { Ok(()) }
}

fn keep_in_domain(_: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("may not be defined on a zeroed channel");
    Ok(())
}

fn typed(call: &Call, dtype: DType) -> Outcome<Vec<Type>> {
    Ok(vec![Type { dtype, shape: call.shape(0)?.to_vec() }])
}

fn map(call: &Call, outputs: &[Type], function: impl Fn(f32) -> f32) -> Outcome<Vec<Tensor>> {
    floats(outputs, call.floats(0)?.iter().map(|&x| function(x)).collect())
}

fn map_with_alpha(call: &Call, outputs: &[Type], function: impl Fn(f32, f32) -> f32) -> Outcome<Vec<Tensor>> {
    map(call, outputs, |x| function(x, call.node.attributes.alpha))
}

fn map_numbers(
    call: &Call,
    outputs: &[Type],
    float: impl Fn(f32) -> f32,
    integer: fn(i64) -> i64,
) -> Outcome<Vec<Tensor>> {
    match call.dtype(0)?.is_float() {
        true => map(call, outputs, float),
        false => integers(outputs, call.integers(0)?.iter().map(|&x| integer(x)).collect()),
    }
}

fn test(call: &Call, outputs: &[Type], holds: impl Fn(f32) -> bool) -> Outcome<Vec<Tensor>> {
    integers(outputs, call.floats(0)?.iter().map(|&x| holds(x).into()).collect())
}

fn cast(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    Ok(vec![call.tensor(0)?.cast(outputs[0].dtype)])
}

pub fn sigmoid(x: f32) -> f32 {
    1.0 / (1.0 + (-x).exp())
}

fn softplus(x: f32) -> f32 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

fn elu(x: f32, alpha: f32) -> f32 {
    if x < 0.0 { alpha * x.exp_m1() } else { x }
}

pub fn clip_bounds(call: &Call) -> Outcome<(f32, f32)> {
    let bound = |slot, name, default| Ok(call.scalar(slot)?.map_or(call.node.float(name, default), |x| x.f32s()[0]));
    Ok((bound(1, "min", f32::NEG_INFINITY)?, bound(2, "max", f32::INFINITY)?))
}

fn clip(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    if call.dtype(0)?.is_float() {
        let (low, high) = clip_bounds(call)?;
        return map(call, outputs, |x| if x.is_nan() { x } else { x.max(low).min(high) });
    }
    let bound = |slot, default| Ok(call.scalar(slot)?.map_or(default, |bound| bound.i64s()[0]));
    let (low, high) = (bound(1, i64::MIN)?, bound(2, i64::MAX)?);
    integers(outputs, call.integers(0)?.iter().map(|&x| x.max(low).min(high)).collect())
}

fn infer_dropout(call: &Call) -> Outcome<Vec<Type>> {
    if call.scalar(2)?.is_some_and(|training| training.i64s()[0] != 0) {
        return Err(Fault::Unsupported("training mode".into()));
    }
    let mask = if call.node.opset < 10 { like_input(call)? } else { typed(call, DType::Bool)? };
    Ok(like_input(call)?.into_iter().chain(mask).take(call.node.outputs.len()).collect())
}
