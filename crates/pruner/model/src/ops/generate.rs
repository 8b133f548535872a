//! Operators that make a tensor from attributes or sizes.

use super::call::sizes;
use super::{Call, Elements, Fault, Operator, Outcome, Type, ensure, floats, integers};
use crate::flow::Flow;
use crate::{DType, Tensor};

pub const Constant: Operator =
    Operator::new(|call| Ok(vec![type_of(&constant(call)?)]), |call, _| Ok(vec![constant(call)?]));
pub const ConstantOfShape: Operator =
    Operator::new(infer_filled, |call, out| Ok(vec![filler(call)?.broadcast(&out[0].shape)]));
pub const Range: Operator = Operator::new(infer_range, range);
pub const Shape: Operator = Operator::new(|call| Ok(vec![type_of(&shape(call)?)]), |call, _| Ok(vec![shape(call)?]))
    .channels(measure)
    .elements(Elements::Measured);
pub const Size: Operator = Operator::new(
    |_| Ok(vec![Type { dtype: DType::I64, shape: Vec::new() }]),
    |call, out| integers(out, vec![call.len(0)? as i64]),
)
.channels(measure)
.elements(Elements::Measured);

fn type_of(tensor: &Tensor) -> Type {
    Type { dtype: tensor.dtype(), shape: tensor.shape().to_vec() }
}

/// Reading a width freezes nothing. What matters is where the number goes, and the analysis follows it.
fn measure(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    for axis in 0..call.shape(0)?.len() {
        flow.take(0, axis);
    }
    Ok(())
}

fn constant(call: &Call) -> Outcome<Tensor> {
    let attribute = call.node.proto().attribute.first().ok_or_else(|| Fault::Invalid("it has no value".into()))?;
    match attribute.name() {
        "value" => attribute.t.as_deref().and_then(Tensor::from_proto),
        "value_float" => Some(Tensor::from_f32(&[], vec![attribute.f()])),
        "value_floats" => Some(Tensor::from_f32(&[attribute.floats.len()], attribute.floats.clone())),
        "value_int" => Some(Tensor::from_i64(&[], vec![attribute.i()])),
        "value_ints" => Some(Tensor::list(attribute.ints.clone())),
        _ => None,
    }
    .ok_or_else(|| Fault::Unsupported("a value of this type".into()))
}

fn filler(call: &Call) -> Outcome<Tensor> {
    let value = if call.node.has("value") { constant(call)? } else { Tensor::from_f32(&[], vec![0.0]) };
    ensure!(value.len() == 1, "its value must be one number");
    Ok(value.reshaped(&[]))
}

fn infer_filled(call: &Call) -> Outcome<Vec<Type>> {
    Ok(vec![Type { dtype: filler(call)?.dtype(), shape: sizes(&call.integers(0)?)? }])
}

fn shape(call: &Call) -> Outcome<Tensor> {
    let shape = call.shape(0)?;
    let rank = shape.len() as i64;
    let bound = |axis: i64| if axis < 0 { axis + rank } else { axis }.clamp(0, rank) as usize;
    let part = shape.get(bound(call.node.int("start", 0))..bound(call.node.int("end", rank))).unwrap_or_default();
    Ok(Tensor::list(part.iter().map(|&size| size as i64).collect()))
}

fn infer_range(call: &Call) -> Outcome<Vec<Type>> {
    let number = |slot: usize| {
        let tensor = call.scalar(slot)?.ok_or_else(|| Fault::Invalid(format!("input {slot} is missing")))?;
        Ok(if tensor.dtype().is_float() { tensor.f32s()[0].into() } else { tensor.i64s()[0] as f64 })
    };
    let (start, limit, step): (f64, f64, f64) = (number(0)?, number(1)?, number(2)?);
    ensure!(step != 0.0, "its step is 0");
    call.output(vec![((limit - start) / step).ceil() as usize])
}

fn range(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let steps = 0..outputs[0].len() as i64;
    if outputs[0].dtype.is_float() {
        let (start, step) = (call.floats(0)?[0], call.floats(2)?[0]);
        return floats(outputs, steps.map(|index| start + index as f32 * step).collect());
    }
    let (start, step) = (call.integers(0)?[0], call.integers(2)?[0]);
    integers(outputs, steps.map(|index| start.wrapping_add(index.wrapping_mul(step))).collect())
}
