//! What is left of an If while one of its branches is open: see `rewrite::branches`.

use super::{Call, Fault, Operator, Outcome, Type, ensure, integers};
use crate::{DType, Tensor};

pub const If: Operator = Operator::new(infer, evaluate).channels(|_, _, flow| {
    flow.otherwise("needs these channels from both of its branches");
    Ok(())
});

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    call.node.open_branch().ok_or_else(|| Fault::Unsupported("a branch that does not fit its inputs".into()))?;
    Ok(vec![Type { dtype: DType::Bool, shape: Vec::new() }])
}

fn evaluate(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let holds = call.scalar(0)?.map(|flag| flag.i64s()[0] != 0);
    ensure!(holds == call.node.open_branch(), "these inputs take another branch than the earlier ones");
    integers(outputs, vec![1])
}
