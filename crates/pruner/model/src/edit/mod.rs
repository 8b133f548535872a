//! Changes to a graph, gathered and then applied together.

mod constants;
mod quantized;
mod tidy;

use std::collections::{BTreeMap, HashSet};

use espalier_support::{Error, Result};

pub use quantized::Rounding;

use crate::builder::node_proto;
use crate::proto::{GraphProto, ModelProto, NodeProto};
use crate::{Attribute, Graph, Layer, LayerKind, NodeId, Op, Tensor};

/// Makes a changed copy of a graph. Names of nodes and values survive; their ids may shift.
pub struct Editor<'a> {
    graph: &'a Graph,
    /// Its nodes keep their ids until `finish`.
    file: GraphProto,
    /// What each node is to read in a slot.
    inputs: BTreeMap<(NodeId, usize), Tensor>,
    /// New nodes, by the id of the node that they precede.
    inserted: BTreeMap<NodeId, Vec<NodeProto>>,
    new_names: HashSet<String>,
}

impl<'a> Editor<'a> {
    pub(crate) fn new(graph: &'a Graph) -> Self {
        let file = graph.model.graph().clone();
        Self { graph, file, inputs: BTreeMap::new(), inserted: BTreeMap::new(), new_names: HashSet::new() }
    }

    /// Makes a node read this constant, in the type that it read before. The stored tensor behind the slot is
    /// replaced where all its readers agree, and copied where they do not.
    pub fn set_input(&mut self, node: NodeId, slot: usize, tensor: Tensor) {
        let before = self.graph.nodes[node].input(slot).map(|value| self.graph.values[value].dtype);
        let tensor = tensor.cast(before.unwrap_or(tensor.dtype()));
        // Encoded at once, so that a large edit holds each weight only once.
        self.inputs.insert((node, slot), Tensor::from_bytes(tensor.dtype(), tensor.shape(), tensor.to_bytes()));
    }

    /// Takes weights as [`Graph::weights`] gives them.
    pub fn set_weights(&mut self, layer: &Layer, weights: &[f32]) {
        let alpha = self.graph.nodes[layer.node].attributes.alpha;
        let canonical = Tensor::from_f32(&[weights.len()], weights.iter().map(|weight| weight / alpha).collect());
        self.set_input(layer.node, 1, layer.to_stored(canonical).reshaped(self.graph.stored_weights(layer).shape()));
    }

    /// Takes one number per output. A layer without a bias gains one.
    pub fn set_bias(&mut self, layer: &Layer, bias: &[f32]) {
        let dtype = self.graph.stored_weights(layer).dtype();
        let mut tensor = Tensor::from_f32(&[layer.outputs], bias.to_vec()).cast(dtype);
        let (node, slot) = layer.bias.unwrap_or((layer.node, 2));
        if self.graph.nodes[node].op == Op::MatMul {
            return self.append_add(node, &tensor);
        }
        if layer.bias.is_none() && self.add_quantized_bias(layer, &tensor).is_some() {
            return;
        }
        if let Some(before) = self.graph.constant_input(node, slot).filter(|before| before.len() == tensor.len()) {
            tensor = tensor.reshaped(before.shape());
        }
        if self.graph.nodes[node].attributes.beta != 1.0 {
            self.set_attribute(node, "beta", Attribute::Float(1.0));
        }
        self.set_input(node, slot, tensor);
    }

    /// Keeps the centre of a Conv's kernel, `size` wide along each axis, and pads less so that the output stays.
    pub fn crop_kernel(&mut self, layer: &Layer, size: usize) -> Result<()> {
        let (node, window) = (&self.graph.nodes[layer.node], self.graph.window(layer.node)?);
        let mut weights = self.graph.stored_weights(layer).clone();
        let (mut begins, mut ends) = (Vec::new(), Vec::new());
        for (axis, &kernel) in window.kernel.iter().enumerate() {
            let margin = kernel.saturating_sub(size) / 2;
            let less = margin * window.dilations[axis];
            let padded = less <= window.pads_begin[axis].min(window.pads_end[axis]);
            if layer.kind != LayerKind::Conv || size == 0 || size + 2 * margin != kernel || !padded {
                return Err(Error::invalid_argument(format!("its kernel has no centre of {size} to keep")).at(node));
            }
            weights = weights.select(2 + axis, &(margin..margin + size).collect::<Vec<_>>());
            begins.push((window.pads_begin[axis] - less) as i64);
            ends.push((window.pads_end[axis] - less) as i64);
        }
        self.remove_attribute(layer.node, "auto_pad");
        self.set_attribute(layer.node, "kernel_shape", Attribute::Ints(vec![size as i64; begins.len()]));
        self.set_attribute(layer.node, "pads", Attribute::Ints([begins, ends].concat()));
        self.set_input(layer.node, 1, weights);
        Ok(())
    }

    pub fn set_attribute(&mut self, node: NodeId, name: &str, value: Attribute) {
        let attributes = &mut self.file.node[node].attribute;
        match attributes.iter_mut().find(|attribute| attribute.name() == name) {
            Some(attribute) => *attribute = value.to_proto(name),
            None => attributes.push(value.to_proto(name)),
        }
    }

    /// Leaves an optional input out.
    pub fn remove_input(&mut self, node: NodeId, slot: usize) {
        self.file.node[node].input[slot].clear();
    }

    pub fn remove_attribute(&mut self, node: NodeId, name: &str) {
        self.file.node[node].attribute.retain(|attribute| attribute.name() != name);
    }

    /// Passes a node's input through `op` with a constant second operand. Calls for one slot chain in order.
    pub fn adjust_input(&mut self, node: NodeId, slot: usize, op: Op, operand: &Tensor) {
        let op = &format!("{op:?}");
        let before = self.file.node[node].input[slot].clone();
        let operand = self.add_initializer(&format!("{before}_{}_by", op.to_lowercase()), operand);
        let after = self.unique_name(&format!("{before}_{}", op.to_lowercase()));
        self.inserted.entry(node).or_default().push(node_proto(op, &[&before, &operand], &[&after], &[]));
        self.file.node[node].input[slot] = after;
    }

    pub fn finish(mut self) -> Result<Graph> {
        self.store_inputs();
        let Self { graph, mut file, mut inserted, .. } = self;
        let mut nodes = Vec::with_capacity(file.node.len());
        for (id, node) in file.node.into_iter().enumerate() {
            nodes.extend(inserted.remove(&id).into_iter().flatten().chain([node]));
        }
        nodes.extend(inserted.into_values().flatten());
        file.node = nodes;
        tidy::remove_orphans(&mut file, graph);
        tidy::declare_weights(&mut file, graph);
        let proto = ModelProto { graph: Some(file), ..ModelProto::clone(&graph.model.proto) };
        let edited = Graph::as_it_stands(&graph.model.with_proto(proto), &graph.input_shapes())?;
        Ok(tidy::redeclare_shapes(edited, graph))
    }

    /// Adds a constant to a node's output, which keeps its name.
    fn append_add(&mut self, node: NodeId, addend: &Tensor) {
        let name = &self.graph.nodes[node].name;
        let sum = self.graph.values[self.graph.nodes[node].output()].name.clone();
        let (product, bias) =
            (self.unique_name(&format!("{sum}_product")), self.add_initializer(&format!("{name}.bias"), addend));
        let add = NodeProto {
            name: Some(self.unique_name(&format!("{name}_bias"))),
            ..node_proto("Add", &[&product, &bias], &[&sum], &[])
        };
        self.inserted.entry(node + 1).or_default().insert(0, add);
        // A node that went by its output's name must go on doing so.
        self.file.node[node].name = Some(name.clone());
        self.file.node[node].output[0] = product;
    }

    fn add_initializer(&mut self, wish: &str, tensor: &Tensor) -> String {
        let name = self.unique_name(wish);
        self.file.initializer.push(tensor.to_proto(&name));
        name
    }

    fn unique_name(&mut self, wish: &str) -> String {
        let mut name = wish.to_owned();
        for attempt in 1.. {
            let taken = self.graph.value_named(&name).is_some() || self.graph.node_named(&name).is_some();
            if !taken && self.new_names.insert(name.clone()) {
                break;
            }
            name = format!("{wish}_{attempt}");
        }
        name
    }
}
