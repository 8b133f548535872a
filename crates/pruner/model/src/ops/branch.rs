//! The If that PyTorch writes for `squeeze(dim)` where it does not know the size of that axis.

use super::call::resolve_axes;
use super::{Call, Elements, Fault, Operator, Outcome, Type, ensure};
use crate::proto::{GraphProto, NodeProto};
use crate::{Op, Tensor};

/// A graph gives it the value that its branches pass on as its first input, and the condition as its second.
pub const If: Operator =
    Operator::new(infer, |call, out| Ok(vec![call.tensor(0)?.reshaped(&out[0].shape)])).elements(Elements::Moved);

fn op(node: &NodeProto) -> Op {
    Op::named(node.op_type())
}

/// The value that a branch gives back, and the axes that it squeezes out, if it does no more than that.
fn passage(branch: &GraphProto) -> Option<(&str, Vec<i64>)> {
    let ([output], [constants @ .., last]) = (branch.output.as_slice(), branch.node.as_slice()) else { return None };
    (last.output == [output.name()] && constants.iter().all(|node| op(node) == Op::Constant)).then_some(())?;
    let axes = match (op(last), last.input.get(1)) {
        (Op::Identity, _) => Vec::new(),
        (Op::Squeeze, None) => last.attribute.first()?.ints.clone(),
        (Op::Squeeze, Some(axes)) => {
            let constant = constants.iter().find(|node| node.output == [axes.as_str()])?;
            Tensor::from_proto(constant.attribute.first()?.t.as_deref()?)?.i64s().into()
        }
        _ => return None,
    };
    (op(last) == Op::Identity || !axes.is_empty()).then_some((last.input.first()?, axes))
}

/// The one value that both branches of an If pass on.
pub fn passed_value(node: &NodeProto) -> Option<&str> {
    let passages: Vec<_> = node.subgraphs().map(passage).collect::<Option<_>>()?;
    let [(first, _), (second, _)] = passages.as_slice() else { return None };
    (op(node) == Op::If && first == second).then_some(first)
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let unsupported = || Fault::Unsupported("branches that compute".into());
    let holds = call.scalar(1)?.ok_or_else(unsupported)?.i64s()[0] != 0;
    let branch = call.node.attribute(if holds { "then_branch" } else { "else_branch" });
    let (_, axes) = branch.and_then(|branch| passage(branch.g.as_deref()?)).ok_or_else(unsupported)?;
    let shape = call.shape(0)?;
    let removed = resolve_axes(&axes, shape.len())?;
    ensure!(removed.iter().all(|&axis| shape[axis] == 1), "cannot squeeze the axes {removed:?} of {shape:?}");
    call.output((0..shape.len()).filter(|axis| !removed.contains(axis)).map(|axis| shape[axis]).collect())
}
