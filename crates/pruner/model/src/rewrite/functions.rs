//! Puts the bodies of a model's own functions in place of their calls.

use espalier_support::{Error, Result};
use prost::Message;

use super::writer::{Renaming, rename};
use crate::builder::node_proto;
use crate::proto::{AttributeProto, FunctionProto, ModelProto, NodeProto};

/// A function may call another many times, and a damaged one itself.
const DEEPEST_CALL: usize = 24;
const MOST_NODES: usize = 1_000_000;

pub fn inline(model: &mut ModelProto) -> Result<()> {
    let functions: Vec<_> =
        model.functions.iter().filter_map(|bytes| FunctionProto::decode(bytes.clone()).ok()).collect();
    let mut inliner = Inliner { functions: &functions, calls: 0, nodes: 0 };
    inliner.inline(&mut model.graph.get_or_insert_default().node, 0)?;
    if inliner.calls > 0 {
        model.functions.clear();
        for import in functions.into_iter().flat_map(|function| function.opset_import) {
            if model.opset_import.iter().all(|known| known.domain() != import.domain()) {
                model.opset_import.push(import);
            }
        }
    }
    Ok(())
}

struct Inliner<'a> {
    functions: &'a [FunctionProto],
    calls: usize,
    nodes: usize,
}

impl Inliner<'_> {
    fn inline(&mut self, nodes: &mut Vec<NodeProto>, depth: usize) -> Result<()> {
        if depth > DEEPEST_CALL || self.nodes > MOST_NODES {
            return Err(Error::invalid_input(format!(
                "its functions nest past {DEEPEST_CALL} calls, or make more than {MOST_NODES} nodes"
            )));
        }
        for mut node in std::mem::take(nodes) {
            let is_called = |function: &&FunctionProto| {
                (function.domain(), function.name(), function.overload())
                    == (node.domain(), node.op_type(), node.overload())
            };
            if let Some(function) = self.functions.iter().find(is_called) {
                let mut body = self.body(function, &node);
                self.inline(&mut body, depth + 1)?;
                nodes.extend(body);
            } else {
                node.subgraphs_mut().try_for_each(|graph| self.inline(&mut graph.node, depth))?;
                nodes.push(node);
            }
        }
        Ok(())
    }

    fn body(&mut self, function: &FunctionProto, call: &NodeProto) -> Vec<NodeProto> {
        (self.calls, self.nodes) = (self.calls + 1, self.nodes + function.node.len().max(1));
        let scope = format!("{}_{}", if call.name().is_empty() { call.op_type() } else { call.name() }, self.calls);
        let made = function.node.iter().flat_map(NodeProto::names_made).filter(|name| !name.is_empty());
        let mut renaming: Renaming = made.map(|name| (name.to_owned(), format!("{scope}/{name}"))).collect();
        let given = call.input.iter().cloned().chain(std::iter::repeat(String::new()));
        renaming.extend(function.input.iter().cloned().zip(given));
        let mut passed = Vec::new();
        for (own, output) in function.output.iter().zip(&call.output).filter(|(_, output)| !output.is_empty()) {
            match function.input.contains(own) {
                true => passed.push(node_proto("Identity", &[&renaming[own]], &[output], &[])),
                false => drop(renaming.insert(own.clone(), output.clone())),
            }
        }
        let mut body = function.node.clone();
        for node in &mut body {
            rename(node, &renaming);
            node.name = node.name.take().filter(|name| !name.is_empty()).map(|name| format!("{scope}/{name}"));
            bind(node, &|name| {
                call.attribute.iter().chain(&function.defaults).find(|given| given.name() == name).cloned()
            });
        }
        [body, passed].concat()
    }
}

/// Gives the attributes that refer to the call's their values.
fn bind(node: &mut NodeProto, value: &dyn Fn(&str) -> Option<AttributeProto>) {
    node.subgraphs_mut().flat_map(|graph| &mut graph.node).for_each(|inner| bind(inner, value));
    let bound = |attribute: AttributeProto| match attribute.ref_attr_name() {
        "" => Some(attribute),
        name => value(name).map(|value| AttributeProto { name: attribute.name.clone(), ..value }),
    };
    node.attribute = std::mem::take(&mut node.attribute).into_iter().filter_map(bound).collect();
}
