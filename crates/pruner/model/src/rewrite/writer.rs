//! Writes the nodes that take another's place.

use std::collections::HashMap;

use crate::builder::node_proto;
use crate::proto::{GraphProto, ModelProto, NodeProto};
use crate::{Attribute, Graph, Model, Node, NodeId, Tensor};

pub type Renaming = HashMap<String, String>;

pub struct Writer<'a> {
    pub node: &'a Node,
    pub nodes: Vec<NodeProto>,
}

impl<'a> Writer<'a> {
    pub fn new(node: &'a Node) -> Self {
        Self { node, nodes: Vec::new() }
    }

    /// The name of an input of the old node, if it has that.
    pub fn input(&self, slot: usize) -> Option<&'a str> {
        self.node.proto().input.get(slot).map(String::as_str).filter(|name| !name.is_empty())
    }

    pub fn push(&mut self, op: &str, inputs: &[&str], attributes: &[(&str, Attribute)]) -> String {
        let output = format!("{}/{op}_{}", self.node.name, self.nodes.len());
        self.nodes.push(node_proto(op, inputs, &[&output], attributes));
        output
    }

    /// As [`Self::push`], with the old node's name, and its attributes but for those of an activation.
    pub fn inherit(&mut self, op: &str, inputs: &[&str]) -> String {
        let (output, old) = (self.push(op, inputs, &[]), self.node);
        let own = old.proto().attribute.iter().filter(|attribute| !attribute.name().starts_with("activation"));
        (self.last().name, self.last().attribute) = (Some(old.name.clone()), own.cloned().collect());
        output
    }

    pub fn last(&mut self) -> &mut NodeProto {
        self.nodes.last_mut().expect("a node was written")
    }

    pub fn add(&mut self, sum: String, addend: Option<&str>) -> String {
        addend.map_or(sum.clone(), |addend| self.push("Add", &[&sum, addend], &[]))
    }

    pub fn constant(&mut self, tensor: Tensor) -> String {
        self.push("Constant", &[], &[("value", Attribute::Tensor(tensor))])
    }

    pub fn list(&mut self, list: &[i64]) -> String {
        self.constant(Tensor::list(list.to_vec()))
    }

    /// For an operator whose list was an attribute before opset 13.
    pub fn with_list(
        &mut self,
        op: &str,
        input: &str,
        (name, list): (&str, &[i64]),
        more: &[(&str, Attribute)],
    ) -> String {
        if self.node.opset < 13 {
            return self.push(op, &[input], &[more, &[(name, Attribute::Ints(list.to_vec()))]].concat());
        }
        let list = self.list(list);
        self.push(op, &[input, &list], more)
    }

    pub fn reshape(&mut self, input: &str, shape: &[i64]) -> String {
        let shape = self.list(shape);
        self.push("Reshape", &[input, &shape], &[])
    }

    /// Makes a new value the old node's output, if that has one at this index.
    pub fn give(&mut self, index: usize, value: &str) {
        let Some(output) = self.node.proto().output.get(index).filter(|name| !name.is_empty()) else { return };
        let renaming = Renaming::from([(value.to_owned(), output.clone())]);
        self.nodes.iter_mut().for_each(|node| rename(node, &renaming));
    }
}

/// Renames values wherever a node or its subgraphs mention them.
pub fn rename(node: &mut NodeProto, renaming: &Renaming) {
    let change = |name: &mut String| renaming.get(name).into_iter().for_each(|new| name.clone_from(new));
    node.input.iter_mut().chain(&mut node.output).for_each(change);
    for graph in node.subgraphs_mut() {
        graph.node.iter_mut().for_each(|node| rename(node, renaming));
        let infos = graph.input.iter_mut().chain(&mut graph.output).chain(&mut graph.value_info);
        let names = infos.map(|info| &mut info.name).chain(graph.initializer.iter_mut().map(|tensor| &mut tensor.name));
        names.flatten().for_each(change);
    }
}

/// The model with some nodes replaced by the nodes and initializers of other graphs.
pub fn replace(graph: &Graph, mut replacements: HashMap<NodeId, GraphProto>) -> Model {
    let mut file = graph.model.graph().clone();
    for (id, node) in std::mem::take(&mut file.node).into_iter().enumerate() {
        let GraphProto { node, initializer, .. } =
            replacements.remove(&id).unwrap_or(GraphProto { node: vec![node], ..Default::default() });
        file.node.extend(node);
        file.initializer.extend(initializer);
    }
    graph.model.with_proto(ModelProto { graph: Some(file), ..ModelProto::clone(&graph.model.proto) })
}
