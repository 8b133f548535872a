//! Operators that combine broadcast inputs element by element.

use std::cmp::Ordering;

use super::call::broadcast_shapes;
use super::{Call, Elements, Evaluate, Operator, Outcome, Type, ensure, floats, integers};
use crate::flow::{Flow, Sparse};
use crate::tensor::{Offsets, broadcast_strides};
use crate::{DType, Op, Tensor};

pub const Add: Operator =
    arithmetic(|call, out| fold(call, out, |a, b| a + b, i64::wrapping_add)).channels(join_addends);
pub const Sub: Operator =
    arithmetic(|call, out| fold(call, out, |a, b| a - b, i64::wrapping_sub)).channels(join_addends);
pub const Sum: Operator =
    arithmetic(|call, out| fold(call, out, |a, b| a + b, i64::wrapping_add)).channels(join_addends);
pub const Mul: Operator = arithmetic(|call, out| fold(call, out, |a, b| a * b, i64::wrapping_mul));
pub const Div: Operator =
    arithmetic(|call, out| fold(call, out, |a, b| a / b, |a, b| a.checked_div(b).unwrap_or(0))).channels(join_quotient);
pub const Max: Operator =
    arithmetic(|call, out| fold(call, out, |a, b| if a > b || a.is_nan() { a } else { b }, i64::max));
pub const Min: Operator =
    arithmetic(|call, out| fold(call, out, |a, b| if a < b || a.is_nan() { a } else { b }, i64::min));
pub const Mod: Operator = arithmetic(modulo).channels(join_quotient);
pub const Pow: Operator = arithmetic(power).channels(join_power);
pub const PRelu: Operator = arithmetic(|call, out| {
    fold(
        call,
        out,
        |x, slope| if x < 0.0 { x * slope } else { x },
        |x, slope| if x < 0 { x.wrapping_mul(slope) } else { x },
    )
});
pub const Mean: Operator = arithmetic(|call, out| {
    let sum = fold(call, out, |a, b| a + b, i64::wrapping_add)?;
    floats(out, sum[0].f32s().iter().map(|sum| sum / call.inputs.len() as f32).collect())
});
pub const And: Operator = arithmetic(|call, out| fold(call, out, f32::min, |a, b| a & b));
pub const Or: Operator = arithmetic(|call, out| fold(call, out, f32::max, |a, b| a | b));
pub const Xor: Operator = arithmetic(|call, out| fold(call, out, |a, b| (a - b).abs(), |a, b| a ^ b));
pub const Equal: Operator = comparison(|call, out| compare(call, out, Ordering::is_eq));
pub const Less: Operator = comparison(|call, out| compare(call, out, Ordering::is_lt));
pub const LessOrEqual: Operator = comparison(|call, out| compare(call, out, Ordering::is_le));
pub const Greater: Operator = comparison(|call, out| compare(call, out, Ordering::is_gt));
pub const GreaterOrEqual: Operator = comparison(|call, out| compare(call, out, Ordering::is_ge));
pub const Where: Operator =
    Operator::new(|call| infer(call, call.dtype(1)?), select).channels(join).elements(Elements::Pointwise);

const fn arithmetic(evaluate: Evaluate) -> Operator {
    Operator::new(|call| infer(call, call.dtype(0)?), evaluate).channels(join).elements(Elements::Pointwise)
}

const fn comparison(evaluate: Evaluate) -> Operator {
    Operator::new(|call| infer(call, DType::Bool), evaluate).channels(join).elements(Elements::Pointwise)
}

fn infer(call: &Call, dtype: DType) -> Outcome<Vec<Type>> {
    let expected = match call.node.op {
        Op::Sum | Op::Mean | Op::Max | Op::Min => call.inputs.len().max(1),
        Op::Where => 3,
        _ => 2,
    };
    ensure!(call.inputs.len() == expected, "it has {} inputs, not {expected}", call.inputs.len());
    let shape = (0..expected).try_fold(Vec::new(), |shape, slot| broadcast_shapes(&shape, call.shape(slot)?))?;
    Ok(vec![Type { dtype, shape }])
}

/// Applies `function` to two arrays that are broadcast to `shape`.
pub fn zip<T: Copy, U>(
    first: (&[T], &[usize]),
    second: (&[T], &[usize]),
    shape: &[usize],
    function: impl Fn(T, T) -> U,
) -> Vec<U> {
    let strides = [first.1, second.1].map(|own| broadcast_strides(own, shape));
    // The trailing axes along which each operand either stands still or runs on form one inner loop.
    let (mut rank, mut run) = (shape.len(), 1);
    let last = shape.iter().rposition(|&size| size > 1);
    let steps = strides.each_ref().map(|strides| last.map_or(0, |axis| strides[axis]));
    while rank > 0 && (shape[rank - 1] == 1 || (0..2).all(|at| strides[at][rank - 1] == steps[at] * run as isize)) {
        rank -= 1;
        run *= shape[rank];
    }
    let [firsts, seconds] = strides.each_ref().map(|strides| Offsets::new(&shape[..rank], 0, &strides[..rank]));
    let mut result = Vec::with_capacity(shape.iter().product());
    for (a, b) in firsts.zip(seconds).map(|(a, b)| (&first.0[a..], &second.0[b..])) {
        match steps {
            [1, 1] => result.extend(a[..run].iter().zip(b).map(|(&a, &b)| function(a, b))),
            [1, _] => result.extend(a[..run].iter().map(|&a| function(a, b[0]))),
            _ => result.extend((0..run).map(|at| function(a[0], b[at * steps[1] as usize]))),
        }
    }
    result
}

fn fold(
    call: &Call,
    outputs: &[Type],
    float: impl Fn(f32, f32) -> f32,
    integer: fn(i64, i64) -> i64,
) -> Outcome<Vec<Tensor>> {
    let shape = &outputs[0].shape;
    let mut result = call.tensor(0)?.clone();
    for slot in 1..call.inputs.len() {
        let (a, b) = (&result, call.tensor(slot)?);
        result = match outputs[0].dtype.is_float() {
            true => Tensor::from_f32(shape, zip((&a.f32s(), a.shape()), (&b.f32s(), b.shape()), shape, &float)),
            false => Tensor::from_i64(shape, zip((&a.i64s(), a.shape()), (&b.i64s(), b.shape()), shape, integer)),
        };
    }
    Ok(vec![result])
}

fn modulo(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    match call.node.flag("fmod") {
        true => fold(call, outputs, |a, b| a % b, |a, b| a.checked_rem(b).unwrap_or(0)),
        // The result takes the divisor's sign.
        false => fold(
            call,
            outputs,
            |a, b| a - (a / b).floor() * b,
            |a, b| match a.checked_rem(b).unwrap_or(0) {
                rest if rest != 0 && (rest < 0) != (b < 0) => rest + b,
                rest => rest,
            },
        ),
    }
}

fn power(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let float = |base: f32, exponent: f32| if exponent == 2.0 { base * base } else { base.powf(exponent) };
    if call.dtype(1)?.is_float() {
        let (base, exponent) = ((&*call.floats(0)?, call.shape(0)?), (&*call.floats(1)?, call.shape(1)?));
        return floats(outputs, zip(base, exponent, &outputs[0].shape, float));
    }
    fold(call, outputs, float, |base, exponent| match u32::try_from(exponent) {
        Ok(exponent) => base.wrapping_pow(exponent),
        Err(_) => (base as f64).powf(exponent as f64) as i64,
    })
}

fn compare(call: &Call, outputs: &[Type], holds: fn(Ordering) -> bool) -> Outcome<Vec<Tensor>> {
    let (a, b, shape) = (call.tensor(0)?, call.tensor(1)?, &outputs[0].shape);
    let results = match a.dtype().is_float() {
        true => zip((&a.f32s(), a.shape()), (&b.f32s(), b.shape()), shape, |a, b| {
            a.partial_cmp(&b).is_some_and(holds).into()
        }),
        false => zip((&a.i64s(), a.shape()), (&b.i64s(), b.shape()), shape, |a, b| holds(a.cmp(&b)).into()),
    };
    integers(outputs, results)
}

fn select(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    fn pick<T: Copy>(condition: &[i64], yes: &[T], no: &[T]) -> Vec<T> {
        condition
            .iter()
            .zip(yes.iter().zip(no))
            .map(|(&holds, (&yes, &no))| if holds != 0 { yes } else { no })
            .collect()
    }
    let [condition, yes, no] =
        [call.tensor(0)?, call.tensor(1)?, call.tensor(2)?].map(|x| x.broadcast(&outputs[0].shape));
    match outputs[0].dtype.is_float() {
        true => floats(outputs, pick(&condition.i64s(), &yes.f32s(), &no.f32s())),
        false => integers(outputs, pick(&condition.i64s(), &yes.i64s(), &no.i64s())),
    }
}

/// Ties the operands along each axis, but never across a broadcast.
fn join_as(call: &Call, outputs: &[Type], flow: &mut dyn Flow, sparse: Sparse) -> Outcome<()> {
    flow.otherwise("broadcasts this channel over others");
    let shape = &outputs[0].shape;
    for (output_axis, &size) in shape.iter().enumerate() {
        let mut operands = Vec::new();
        for slot in 0..call.inputs.len() {
            let own = call.shape(slot)?;
            let axis = (output_axis + own.len()).checked_sub(shape.len());
            operands.extend(axis.filter(|&axis| own[axis] == size).map(|axis| (slot, axis)));
        }
        flow.join(&operands, output_axis, sparse);
    }
    Ok(())
}

fn join(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    join_as(call, outputs, flow, Sparse::Unchanged)
}

fn join_addends(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    join_as(call, outputs, flow, Sparse::Zeroed)
}

/// In the sparse form a removed channel is zero, and no later zero weight undoes a division by it.
fn join_quotient(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("would divide by a zeroed channel");
    let divides_by_channels = (0..call.shape(1)?.len()).any(|axis| flow.peek(1, axis).is_some());
    if divides_by_channels && flow.least(1) <= 0.0 { Ok(()) } else { join(call, outputs, flow) }
}

fn join_power(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("may be infinite on a zeroed channel");
    let is_safe = |&exponent: &f32| exponent >= 0.0 && (exponent.fract() == 0.0 || flow.least(0) >= 0.0);
    let finite = flow.least(0) > 0.0 || call.floats(1).is_ok_and(|exponents| exponents.iter().all(is_safe));
    if finite { join(call, outputs, flow) } else { Ok(()) }
}
