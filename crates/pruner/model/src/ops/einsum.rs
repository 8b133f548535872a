//! Sums of products in Einstein's notation.

use std::collections::BTreeMap;

use super::{Call, Fault, Operator, Outcome, Type, ensure, floats};
use crate::flow::{Flow, Sparse};
use crate::tensor::{Offsets, strides_of};
use crate::{Node, Tensor};

pub const Einsum: Operator = Operator::new(infer, evaluate).channels(channels).macs(macs);

/// A letter, or below the letters, an axis of the ellipsis counted from its end.
type Label = u8;

struct Equation {
    inputs: Vec<Vec<Label>>,
    output: Vec<Label>,
    sizes: BTreeMap<Label, usize>,
}

impl Equation {
    fn parse(node: &Node, shapes: &[&[usize]]) -> Outcome<Self> {
        let text = node.text("equation", "").replace(' ', "").replace("...", ".");
        let (terms, result) =
            text.split_once("->").map_or((text.as_str(), None), |(terms, result)| (terms, Some(result)));
        let expand = |term: &str, hidden: usize| -> Vec<Label> {
            term.bytes()
                .flat_map(|label| if label == b'.' { (0..hidden as u8).rev().collect() } else { vec![label] })
                .collect()
        };
        let is_valid = terms.bytes().all(|x| x.is_ascii_alphabetic() || b".,".contains(&x))
            && terms.split(',').count() == shapes.len();
        ensure!(is_valid, "the equation \"{text}\" is not for {} inputs", shapes.len());
        let (mut inputs, mut sizes) = (Vec::new(), BTreeMap::new());
        for (term, shape) in terms.split(',').zip(shapes) {
            let labels = expand(term, (shape.len() + 1).saturating_sub(term.len()));
            ensure!(labels.len() == shape.len(), "\"{term}\" does not fit {shape:?}");
            for (&label, &size) in labels.iter().zip(*shape) {
                let known = sizes.entry(label).or_insert(size);
                ensure!(
                    *known == size || *known == 1 || size == 1,
                    "\"{term}\" has a size of {size} where another has {known}"
                );
                *known = if size == 1 { *known } else { size };
            }
            inputs.push(labels);
        }
        let hidden = sizes.keys().filter(|label| !label.is_ascii_alphabetic()).count();
        let appears_once =
            |label: &Label| label.is_ascii_alphabetic() && inputs.iter().flatten().filter(|&x| x == label).count() == 1;
        let output = match result {
            Some(result) => expand(result, hidden),
            None => expand(".", hidden).into_iter().chain(sizes.keys().copied().filter(appears_once)).collect(),
        };
        let is_new = |at: usize| sizes.contains_key(&output[at]) && !output[..at].contains(&output[at]);
        ensure!((0..output.len()).all(is_new), "the result of \"{text}\" repeats an axis or invents one");
        Ok(Self { inputs, output, sizes })
    }

    fn of(call: &Call) -> Outcome<Self> {
        Self::parse(call.node, &(0..call.inputs.len()).map(|slot| call.shape(slot)).collect::<Outcome<Vec<_>>>()?)
    }

    fn products(&self) -> u64 {
        self.sizes.values().fold(1, |product, &size| product.saturating_mul(size as u64))
    }
}

fn macs(node: &Node, first: &[usize], second: &[usize], _: &[usize]) -> u64 {
    Equation::parse(node, &[first, second]).map_or(0, |equation| equation.products())
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let equation = Equation::of(call)?;
    if !call.dtype(0)?.is_float() || equation.products() > 1 << 36 {
        return Err(Fault::Unsupported("integers, or more than 2^36 products".into()));
    }
    call.output(equation.output.iter().map(|label| equation.sizes[label]).collect())
}

fn evaluate(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let equation = Equation::of(call)?;
    let summed = equation.sizes.keys().filter(|label| !equation.output.contains(label));
    let order: Vec<_> = equation.output.iter().chain(summed).collect();
    let shape: Vec<_> = order.iter().map(|label| equation.sizes[label]).collect();
    let mut operands = Vec::new();
    for (slot, labels) in equation.inputs.iter().enumerate() {
        let (own, strides) = (call.shape(slot)?, strides_of(call.shape(slot)?));
        // A label that is repeated walks along a diagonal.
        let stride = |label: &&Label| {
            (0..own.len()).filter(|&at| labels[at] == **label && own[at] > 1).map(|at| strides[at]).sum()
        };
        operands.push((call.floats(slot)?, order.iter().map(stride).collect::<Vec<isize>>()));
    }
    let mut walks: Vec<_> =
        operands.iter().map(|(values, strides)| Offsets::new(&shape, 0, strides).map(|at| values[at])).collect();
    let terms: usize = shape[equation.output.len()..].iter().product();
    let mut sum = |_| (0..terms).map(|_| walks.iter_mut().filter_map(Iterator::next).product::<f32>()).sum();
    floats(outputs, (0..outputs[0].len()).map(&mut sum).collect())
}

/// As for MatMul, only the axes that all operands and the result share carry channels.
fn channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("sums or multiplies along these channels");
    let equation = Equation::of(call)?;
    for (output_axis, label) in equation.output.iter().enumerate() {
        let operand = |(slot, labels): (usize, &Vec<Label>)| {
            let axis = labels.iter().position(|x| x == label).filter(|&axis| !labels[axis + 1..].contains(label))?;
            (call.shape(slot).ok()?[axis] == outputs[0].shape[output_axis]).then_some((slot, axis))
        };
        if let Some(operands) = equation.inputs.iter().enumerate().map(operand).collect::<Option<Vec<_>>>() {
            flow.join(&operands, output_axis, Sparse::Unchanged);
        }
    }
    Ok(())
}
