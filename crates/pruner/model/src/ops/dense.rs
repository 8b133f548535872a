//! Matrix products.

use super::binary::zip;
use super::call::broadcast_shapes;
use super::{Call, Fault, Operator, Outcome, Type, ensure, floats};
use crate::Tensor;
use crate::flow::{Flow, Sparse};
use crate::tensor::{Offsets, broadcast_strides};

pub const Gemm: Operator = Operator::new(infer_gemm, gemm)
    .channels(|_, _, flow| {
        flow.layer();
        Ok(())
    })
    .macs(|node, first, _, output| macs(output, first.get(usize::from(!node.attributes.transposed[0]))));
pub const MatMul: Operator = Operator::new(infer_matmul, matmul)
    .channels(matmul_channels)
    .macs(|_, first, _, output| macs(output, first.last()));

fn macs(output: &[usize], depth: Option<&usize>) -> u64 {
    output.iter().chain(depth).fold(1, |product, &size| product.saturating_mul(size as u64))
}

/// Adds the product of two row-major matrices to `product`.
fn multiply(first: &[f32], second: &[f32], product: &mut [f32], depth: usize, columns: usize) {
    for (sums, row) in product.chunks_exact_mut(columns).zip(first.chunks_exact(depth.max(1))) {
        for (factor, others) in row.iter().zip(second.chunks_exact(columns)).take(depth) {
            sums.iter_mut().zip(others).for_each(|(sum, other)| *sum += factor * other);
        }
    }
}

fn require_floats(call: &Call) -> Outcome<()> {
    if call.dtype(0)?.is_float() { Ok(()) } else { Err(Fault::Unsupported("integers".into())) }
}

fn infer_gemm(call: &Call) -> Outcome<Vec<Type>> {
    require_floats(call)?;
    let matrix = |slot: usize| match *call.shape(slot)? {
        [rows, columns] if call.node.attributes.transposed[slot] => Ok([columns, rows]),
        [rows, columns] => Ok([rows, columns]),
        ref shape => Err(Fault::Invalid(format!("input {slot} is {shape:?}, not a matrix"))),
    };
    let (first, second) = (matrix(0)?, matrix(1)?);
    ensure!(first[1] == second[0], "cannot multiply {first:?} by {second:?}");
    let shape = vec![first[0], second[1]];
    ensure!(!call.has(2) || broadcast_shapes(&shape, call.shape(2)?)? == shape, "its bias is larger than {shape:?}");
    call.output(shape)
}

fn gemm(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let matrix = |slot: usize| {
        let tensor = call.tensor(slot)?;
        Ok(if call.node.attributes.transposed[slot] { tensor.transposed(&[1, 0]) } else { tensor.clone() })
    };
    let (first, second, shape) = (matrix(0)?, matrix(1)?, &outputs[0].shape);
    let mut product = vec![0.0; outputs[0].len()];
    multiply(&first.f32s(), &second.f32s(), &mut product, first.shape()[1], shape[1]);
    let (alpha, beta) = (call.node.attributes.alpha, call.node.attributes.beta);
    let bias = if call.has(2) { call.tensor(2)?.clone() } else { Tensor::from_f32(&[], vec![0.0]) };
    floats(outputs, zip((&product, shape), (&bias.f32s(), bias.shape()), shape, |x, bias| alpha * x + beta * bias))
}

/// The batch axes, rows and columns of an operand. A vector is a row on the left and a column on the right.
fn matrices<'a>(call: &Call<'a>, slot: usize) -> Outcome<(&'a [usize], usize, usize)> {
    match call.shape(slot)? {
        [] => Err(Fault::Invalid(format!("input {slot} is a scalar"))),
        [size] if slot == 0 => Ok((&[], 1, *size)),
        [size] => Ok((&[], *size, 1)),
        [batch @ .., rows, columns] => Ok((batch, *rows, *columns)),
    }
}

fn infer_matmul(call: &Call) -> Outcome<Vec<Type>> {
    require_floats(call)?;
    let ((first_batch, rows, depth), (second_batch, second_depth, columns)) = (matrices(call, 0)?, matrices(call, 1)?);
    ensure!(depth == second_depth, "cannot multiply {:?} by {:?}", call.shape(0)?, call.shape(1)?);
    let mut shape = broadcast_shapes(first_batch, second_batch)?;
    shape.extend((call.shape(0)?.len() > 1).then_some(rows));
    shape.extend((call.shape(1)?.len() > 1).then_some(columns));
    call.output(shape)
}

fn matmul(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let ((first_batch, rows, depth), (second_batch, _, columns)) = (matrices(call, 0)?, matrices(call, 1)?);
    let (first, second, batch) = (call.floats(0)?, call.floats(1)?, broadcast_shapes(first_batch, second_batch)?);
    let strides = [first_batch, second_batch].map(|own| broadcast_strides(own, &batch));
    let pairs = Offsets::new(&batch, 0, &strides[0]).zip(Offsets::new(&batch, 0, &strides[1]));
    let mut result = vec![0.0; outputs[0].len()];
    for (product, (a, b)) in result.chunks_exact_mut(rows * columns).zip(pairs) {
        multiply(&first[a * rows * depth..], &second[b * depth * columns..], product, depth, columns);
    }
    floats(outputs, result)
}

/// By weights, it is a dense layer. Between two activations only the batch axes carry channels, as attention's
/// heads do: the size of a head is also in the scale of its scores.
fn matmul_channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    let (first, second, shape) = (call.shape(0)?, call.shape(1)?, &outputs[0].shape);
    if call.tensor(1).is_ok() && second.len() == 2 {
        flow.layer();
        flow.pass_all(0..first.len() - 1);
    } else if first.len() >= 2 && second.len() >= 2 {
        flow.otherwise("multiplies two activations along these channels");
        for output_axis in 0..shape.len() - 2 {
            let own_axis = |(slot, own): (usize, &[usize])| {
                let axis = (output_axis + own.len()).checked_sub(shape.len())?;
                (own[axis] == shape[output_axis]).then_some((slot, axis))
            };
            let operands: Vec<_> = [first, second].into_iter().enumerate().filter_map(own_axis).collect();
            flow.join(&operands, output_axis, Sparse::Unchanged);
        }
    }
    Ok(())
}
