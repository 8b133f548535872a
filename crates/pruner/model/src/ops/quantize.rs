//! Linear quantisation, per tensor or per axis.

use super::binary::zip;
use super::{Call, Elements, Fault, Operator, Outcome, Type, ensure, floats};
use crate::flow::{Flow, Sparse};
use crate::{DType, Tensor};

pub const QuantizeLinear: Operator =
    Operator::new(infer_quantize, quantize).channels(channels).elements(Elements::Pointwise);
pub const DequantizeLinear: Operator =
    Operator::new(|call| infer(call, call.dtype(1)?), dequantize).channels(channels).elements(Elements::Pointwise);

fn channels(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.pass_all(0..call.shape(0)?.len());
    if let Some(lane) = if call.len(1)? > 1 { flow.peek(0, call.axis()?) } else { None } {
        [1, 2].into_iter().for_each(|slot| flow.follow(slot, 0, &lane, Sparse::Unchanged));
    }
    Ok(())
}

pub fn integer_range(dtype: DType) -> Option<(f32, f32)> {
    Some(match dtype {
        DType::I8 => (i8::MIN.into(), i8::MAX.into()),
        DType::U8 => (0.0, u8::MAX.into()),
        DType::I16 => (i16::MIN.into(), i16::MAX.into()),
        DType::U16 => (0.0, u16::MAX.into()),
        // The nearest floats within its range.
        DType::I32 => (i32::MIN as f32, (i32::MAX as f32).next_down()),
        _ => return None,
    })
}

/// The shape in which the scale and the zero point broadcast over the input.
fn parameter_shape(call: &Call) -> Outcome<Vec<usize>> {
    if call.node.flag("block_size") {
        return Err(Fault::Unsupported("blocks".into()));
    }
    ensure!(!call.has(2) || call.len(2)? == call.len(1)?, "its scale and zero point differ in size");
    if call.len(1)? == 1 {
        return Ok(Vec::new());
    }
    let (shape, axis) = (call.shape(0)?, call.axis()?);
    ensure!(call.shape(1)? == [shape[axis]], "its scale {:?} does not fit axis {axis} of {shape:?}", call.shape(1)?);
    Ok((axis..shape.len()).map(|at| if at == axis { shape[axis] } else { 1 }).collect())
}

fn infer(call: &Call, default: DType) -> Outcome<Vec<Type>> {
    parameter_shape(call)?;
    let dtype = if call.node.flag("output_dtype") {
        DType::from_code(call.node.int("output_dtype", 0) as i32)
    } else {
        default
    };
    Ok(vec![Type { dtype, shape: call.shape(0)?.to_vec() }])
}

fn infer_quantize(call: &Call) -> Outcome<Vec<Type>> {
    infer(call, if call.has(2) { call.dtype(2)? } else { DType::U8 })
}

/// Combines `values` with the parameter in `slot`, which is 0 where it is missing.
fn apply(call: &Call, values: &[f32], slot: usize, function: &dyn Fn(f32, f32) -> f32) -> Outcome<Vec<f32>> {
    let parameter = if call.has(slot) { call.floats(slot)? } else { vec![0.0; call.len(1)?].into() };
    Ok(zip((values, call.shape(0)?), (&parameter, &parameter_shape(call)?), call.shape(0)?, function))
}

fn quantize(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let dtype = outputs[0].dtype;
    let (low, high) = integer_range(dtype).ok_or_else(|| Fault::Unsupported(format!("an output of {dtype}")))?;
    let steps = apply(call, &call.floats(0)?, 1, &|x, scale| (x / scale).round_ties_even())?;
    floats(outputs, apply(call, &steps, 2, &|step, zero| (step + zero).clamp(low, high))?)
}

fn dequantize(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let steps = apply(call, &call.floats(0)?, 2, &|x, zero| x - zero)?;
    floats(outputs, apply(call, &steps, 1, &|step, scale| step * scale)?)
}
