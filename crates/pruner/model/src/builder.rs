use espalier_support::Result;
use prost::Message;

use crate::proto::{
    AttributeProto, GraphProto, ModelProto, NodeProto, OperatorSetIdProto, ValueInfoProto, attribute_kind,
};
use crate::{DType, Graph, InputShapes, Model, Tensor};

/// The value of a node's attribute.
#[derive(Clone, Debug)]
pub enum Attribute {
    Int(i64),
    Ints(Vec<i64>),
    Float(f32),
    Text(&'static str),
    Tensor(Tensor),
}

impl Attribute {
    pub(crate) fn to_proto(&self, name: &str) -> AttributeProto {
        let mut proto = AttributeProto { name: Some(name.into()), ..Default::default() };
        match self {
            Self::Int(value) => (proto.kind, proto.i) = (Some(attribute_kind::INT), Some(*value)),
            Self::Ints(values) => (proto.kind, proto.ints) = (Some(attribute_kind::INTS), values.clone()),
            Self::Float(value) => (proto.kind, proto.f) = (Some(attribute_kind::FLOAT), Some(*value)),
            Self::Text(text) => (proto.kind, proto.s) = (Some(attribute_kind::STRING), Some((*text).into())),
            Self::Tensor(value) => {
                (proto.kind, proto.t) = (Some(attribute_kind::TENSOR), Some(value.to_proto("").into()))
            }
        }
        proto
    }
}

/// Makes a model from nothing. Each method that adds a value gives its name.
pub struct Builder {
    graph: GraphProto,
    opset: i64,
}

impl Builder {
    pub fn new(name: &str, opset: i64) -> Self {
        Self { graph: GraphProto { name: Some(name.into()), ..Default::default() }, opset }
    }

    /// A size of 0 leaves that dimension free.
    pub fn input(&mut self, name: &str, dtype: DType, shape: &[usize]) -> String {
        let mut info = ValueInfoProto::new(name, dtype.code(), Some(shape));
        for (axis, dimension) in
            info.dimensions_mut().into_iter().flatten().enumerate().filter(|(at, _)| shape[*at] == 0)
        {
            dimension.dim_value = None;
            dimension.dim_param = Some(if axis == 0 { "batch".into() } else { format!("{name}_{axis}") });
        }
        self.graph.input.push(info);
        name.into()
    }

    pub fn weight(&mut self, name: &str, tensor: &Tensor) -> String {
        self.graph.initializer.push(tensor.to_proto(name));
        name.into()
    }

    /// A weight with a name made up for it.
    pub fn constant(&mut self, tensor: &Tensor) -> String {
        self.weight(&format!("constant_{}", self.graph.initializer.len()), tensor)
    }

    /// Adds a node with one output. Both are named after the operator and the node's place.
    pub fn node(&mut self, op: &str, inputs: &[&str], attributes: &[(&str, Attribute)]) -> String {
        let name = format!("{op}_{}", self.graph.node.len());
        self.named_node(op, inputs, &[&name], attributes);
        name
    }

    /// Adds a node that is named after its first output.
    pub fn named_node(&mut self, op: &str, inputs: &[&str], outputs: &[&str], attributes: &[(&str, Attribute)]) {
        self.graph.node.push(node_proto(op, inputs, outputs, attributes));
    }

    /// Declares the outputs with their inferred types.
    pub fn finish(mut self, outputs: &[&str]) -> Result<Model> {
        self.graph.output = outputs.iter().map(|name| ValueInfoProto::new(name, DType::F32.code(), None)).collect();
        // Without sizes for free dimensions beyond the batch, the outputs' shapes stay undeclared.
        let Ok(graph) = Graph::new(&self.model()?, &InputShapes::default()) else { return self.model() };
        for (info, &id) in self.graph.output.iter_mut().zip(&graph.outputs) {
            let value = &graph.values[id];
            *info = ValueInfoProto::new(&value.name, value.dtype.code(), value.shape.as_deref());
            if let Some(first) =
                info.dimensions_mut().and_then(|all| all.first_mut()).filter(|_| graph.has_free_dimensions())
            {
                (first.dim_value, first.dim_param) = (None, Some("batch".into()));
            }
        }
        self.model()
    }

    fn model(&self) -> Result<Model> {
        let proto = ModelProto {
            ir_version: Some(if self.opset < 19 { 8 } else { 10 }),
            producer_name: Some("espalier".into()),
            opset_import: vec![OperatorSetIdProto { domain: Some(String::new()), version: Some(self.opset) }],
            graph: Some(self.graph.clone()),
            ..Default::default()
        };
        Model::from_bytes(proto.encode_to_vec(), self.graph.name())
    }
}

pub(crate) fn node_proto(op: &str, inputs: &[&str], outputs: &[&str], attributes: &[(&str, Attribute)]) -> NodeProto {
    NodeProto {
        name: outputs.first().map(|&name| name.into()),
        op_type: Some(op.into()),
        input: inputs.iter().map(|&name| name.into()).collect(),
        output: outputs.iter().map(|&name| name.into()).collect(),
        attribute: attributes.iter().map(|(name, value)| value.to_proto(name)).collect(),
        ..Default::default()
    }
}
