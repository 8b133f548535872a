use std::fmt;
use std::sync::Arc;

use espalier_support::{Error, Result};

use crate::ops::{Call, Elements, Fault, Operand};
use crate::proto::{AttributeProto, Entry, ModelProto, NodeProto};
use crate::{Attributes, Op, Tensor};

pub type NodeId = usize;
pub type ValueId = usize;

/// One operator of a graph.
#[derive(Clone)]
pub struct Node {
    /// Unique and never empty: a node without a name of its own goes by its first output's.
    pub name: String,
    pub op: Op,
    /// For messages: the operator as the file names it, behind its domain where that is not the standard one.
    pub op_name: String,
    pub attributes: Attributes,
    pub inputs: Vec<Option<ValueId>>,
    pub outputs: Vec<Option<ValueId>>,
    /// Values of the graph that the node's subgraphs read.
    pub captures: Vec<ValueId>,
    /// Its outputs are constants, so a run skips it.
    pub folded: bool,
    pub opset: i64,
    /// Why the node cannot run.
    pub unsupported: Option<String>,
    pub(crate) file: Arc<ModelProto>,
    pub(crate) id: NodeId,
}

impl Node {
    pub fn input(&self, slot: usize) -> Option<ValueId> {
        self.inputs.get(slot).copied().flatten()
    }

    /// The first output, which every node that can run has.
    pub fn output(&self) -> ValueId {
        self.outputs.iter().flatten().next().copied().expect("a graph refuses a node without outputs")
    }

    pub fn has(&self, attribute: &str) -> bool {
        self.attribute(attribute).is_some()
    }

    pub fn int(&self, name: &str, default: i64) -> i64 {
        self.attribute(name).map_or(default, AttributeProto::i)
    }

    pub fn flag(&self, name: &str) -> bool {
        self.int(name, 0) != 0
    }

    pub fn float(&self, name: &str, default: f32) -> f32 {
        self.attribute(name).map_or(default, AttributeProto::f)
    }

    pub fn ints(&self, name: &str) -> Option<&[i64]> {
        self.attribute(name).map(|attribute| attribute.ints.as_slice())
    }

    pub(crate) fn text<'a>(&'a self, name: &str, default: &'a str) -> &'a str {
        self.attribute(name).map_or(default, |attribute| str::from_utf8(attribute.s()).unwrap_or("?"))
    }

    /// A note that the exporter left on the node.
    pub fn metadata(&self, key: &str) -> Option<&str> {
        Entry::find(&self.proto().metadata_props, key)
    }

    /// For an If, the condition whose branch stands in the graph.
    pub fn open_branch(&self) -> Option<bool> {
        crate::rewrite::branches::open_for(self.proto())
    }

    pub fn has_subgraphs(&self) -> bool {
        self.proto().subgraphs().next().is_some()
    }

    pub fn elements(&self) -> Elements {
        self.op.definition().map_or(Elements::Mixed, |operator| operator.elements)
    }

    /// Evaluates the operator plainly, on inputs of any shape, given in slot order.
    pub fn run(&self, inputs: &[Option<&Tensor>]) -> Result<Vec<Tensor>> {
        let call = Call { node: self, inputs: inputs.iter().map(|input| input.map(Operand::of)).collect() };
        call.infer().and_then(|types| call.evaluate(&types)).map_err(|fault| self.error(fault))
    }

    /// Evaluates an operator of the kind [`Elements::Measured`], which needs only the shape of its input.
    pub fn measure(&self, shape: &[usize]) -> Result<Vec<Tensor>> {
        let call = Call { node: self, inputs: vec![Some(Operand { dtype: crate::DType::F32, shape, data: None })] };
        call.infer().and_then(|types| call.evaluate(&types)).map_err(|fault| self.error(fault))
    }

    pub(crate) fn error(&self, fault: Fault) -> Error {
        match fault {
            Fault::Invalid(cause) => Error::invalid_input(cause),
            Fault::Unsupported(what) => Error::unsupported(format!("{what} is not supported")),
            Fault::NeedsData => Error::unsupported("its shape depends on data"),
        }
        .at(self)
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<&AttributeProto> {
        self.proto().attribute.iter().find(|attribute| attribute.name() == name)
    }

    pub(crate) fn proto(&self) -> &NodeProto {
        &self.file.graph.as_ref().expect("the reader refuses a model without a graph").node[self.id]
    }
}

impl fmt::Display for Node {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} \"{}\"", self.op_name, self.name)
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
