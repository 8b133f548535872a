//! Unrolls a Loop whose length is fixed. Its turns share their weights.

use super::writer::{Renaming, Writer, rename, replace};
use crate::proto::{GraphProto, NodeProto};
use crate::{Attribute, Graph, Model, Node, Op, Tensor};

/// Past this, the file would grow more than pruning shrinks it.
const MOST_NODES: usize = 20_000;

pub fn unroll(graph: &Graph, node: &Node) -> Option<Model> {
    let body = node.attribute("body").filter(|_| node.op_name == "Loop")?.g.as_deref()?;
    let fixed = |value: usize| {
        let is_free = graph.values[value].from_shapes && graph.has_free_dimensions();
        graph.constant(value).filter(|tensor| tensor.len() == 1 && !is_free).map(|tensor| tensor.i64s()[0])
    };
    let turns = usize::try_from(fixed(node.input(0)?)?).ok().filter(|&turns| turns > 0)?;
    let carried =
        node.inputs.len().checked_sub(2).filter(|&count| body.input.len() == count + 2 && body.output.len() > count)?;
    let is_true = |name: &str| graph.value_named(name).and_then(fixed).is_some_and(|flag| flag != 0);
    let always_goes_on =
        node.input(1).is_none_or(|go| fixed(go) == Some(1) && goes_on(body, body.output[0].name(), &is_true));
    (always_goes_on && turns.saturating_mul(body.node.len().max(1)) <= MOST_NODES).then_some(())?;

    let (mut out, mut initializer) = (Writer::new(node), body.initializer.clone());
    let mut renaming = Renaming::new();
    for name in initializer.iter_mut().filter_map(|tensor| tensor.name.as_mut()) {
        let lifted = format!("{}/{name}", node.name);
        renaming.insert(std::mem::replace(name, lifted.clone()), lifted);
    }
    let go = out.constant(Tensor::from_i64(&[], vec![1]).cast(crate::DType::Bool));
    let (mut state, mut stacks) = (node.proto().input[2..].to_vec(), vec![Vec::new(); body.output.len() - 1 - carried]);
    for turn in 0..turns {
        let given = [out.constant(Tensor::from_i64(&[], vec![turn as i64])), go.clone()].into_iter().chain(state);
        renaming.extend(body.input.iter().map(|info| info.name().to_owned()).zip(given));
        for inner in body.node.iter().filter(|inner| turn == 0 || Op::named(inner.op_type()) != Op::Constant) {
            let scoped = |name: &str| format!("{}/{turn}/{name}", node.name);
            renaming.extend(
                inner.names_made().into_iter().filter(|name| !name.is_empty()).map(|name| (name.into(), scoped(name))),
            );
            out.nodes.push(NodeProto {
                name: inner.name.as_deref().filter(|name| !name.is_empty()).map(scoped),
                ..inner.clone()
            });
            rename(out.last(), &renaming);
        }
        let mut results =
            body.output[1..].iter().map(|info| renaming.get(info.name()).map_or(info.name(), String::as_str));
        state = results.by_ref().take(carried).map(String::from).collect();
        stacks
            .iter_mut()
            .zip(results)
            .for_each(|(stack, result)| stack.push(out.with_list("Unsqueeze", result, ("axes", &[0]), &[])));
    }
    let mut results: Vec<_> = state.iter().map(|value| out.push("Identity", &[value], &[])).collect();
    for stack in &stacks {
        results.push(out.push(
            "Concat",
            &stack.iter().map(String::as_str).collect::<Vec<_>>(),
            &[("axis", Attribute::Int(0))],
        ));
    }
    results.iter().enumerate().for_each(|(index, result)| out.give(index, result));
    Some(replace(graph, [(node.id, GraphProto { node: out.nodes, initializer, ..Default::default() })].into()))
}

/// Whether a value of the body is the condition that it was given, or a constant that is true.
fn goes_on(body: &GraphProto, name: &str, is_true_outside: &dyn Fn(&str) -> bool) -> bool {
    let mut name = name;
    let is_true =
        |tensor: &crate::proto::TensorProto| Tensor::from_proto(tensor).is_some_and(|flag| *flag.i64s() == [1]);
    for node in body.node.iter().rev() {
        match (Op::named(node.op_type()), node.input.first()) {
            _ if node.output != [name] => {}
            (Op::Identity | Op::Cast, Some(input)) => name = input,
            (op, _) => {
                return op == Op::Constant
                    && node.attribute.iter().any(|value| value.t.as_deref().is_some_and(is_true));
            }
        }
    }
    name == body.input[1].name()
        || is_true_outside(name)
        || body.initializer.iter().any(|tensor| tensor.name() == name && is_true(tensor))
}
