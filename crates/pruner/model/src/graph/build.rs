//! Turns a file into a graph: resolves names, infers shapes and folds constants.

use std::collections::HashMap;

use espalier_support::{Error, Result};

use super::{Certainty, Graph, Value};
use crate::file::checked_len;
use crate::ops::{Elements, Fault, Type};
use crate::proto::{NodeProto, TensorProto, ValueInfoProto};
use crate::{Attributes, DType, InputShapes, Model, Node, Op, Tensor, ValueId, layer};

const OLDEST_OPSET: i64 = 7;
/// Folding may make this many elements more than it was given. Past that, nodes are left for the run.
const FOLDING_BUDGET: usize = 1 << 26;

pub fn build(model: &Model, shapes: &InputShapes) -> Result<Graph> {
    let file = model.graph();
    let mut builder = GraphBuilder {
        graph: Graph {
            model: model.clone(),
            values: Vec::new(),
            nodes: Vec::with_capacity(file.node.len()),
            inputs: Vec::new(),
            outputs: Vec::new(),
            layers: Vec::new(),
            pins: shapes.pins.clone(),
            value_ids: HashMap::new(),
            node_ids: HashMap::new(),
        },
        declared: file.value_info.iter().chain(&file.output).map(|info| (info.name(), info)).collect(),
        folding_budget: FOLDING_BUDGET,
    };
    for tensor in &file.initializer {
        builder.add_stored(tensor, &tensor.dims, Tensor::from_proto(tensor))?;
    }
    for sparse in &file.sparse_initializer {
        builder.add_stored(&sparse.values.clone().unwrap_or_default(), &sparse.dims, None)?;
    }
    let inputs: Vec<_> = file.input.iter().filter(|input| builder.graph.value_named(input.name()).is_none()).collect();
    for (input, shape) in inputs.iter().zip(shapes.resolve(&inputs)?) {
        let dtype = DType::from_code(input.tensor_type().map_or(0, |tensor| tensor.elem_type()));
        let id = builder.add_value(input.name(), dtype, Some(shape))?;
        builder.graph.inputs.push(id);
    }
    file.node.iter().try_for_each(|node| builder.add_node(node))?;
    let mut graph = builder.graph;
    for output in &file.output {
        let missing = || Error::invalid_input(format!("no node makes the output \"{}\"", output.name()));
        let id = graph.value_named(output.name()).ok_or_else(missing)?;
        graph.values[id].escapes = true;
        graph.outputs.push(id);
    }
    if graph.outputs.is_empty() {
        return Err(Error::invalid_input("the model has no outputs"));
    }
    graph.layers = layer::find_all(&graph);
    Ok(graph)
}

struct GraphBuilder<'a> {
    graph: Graph,
    declared: HashMap<&'a str, &'a ValueInfoProto>,
    folding_budget: usize,
}

impl GraphBuilder<'_> {
    fn add_value(&mut self, name: &str, dtype: DType, shape: Option<Vec<usize>>) -> Result<ValueId> {
        let id = self.graph.values.len();
        if self.graph.value_ids.insert(name.into(), id).is_some() {
            return Err(Error::invalid_input(format!("two tensors have the name \"{name}\"")));
        }
        self.graph.values.push(Value {
            name: name.into(),
            dtype,
            certainty: if shape.is_some() { Certainty::Exact } else { Certainty::Guessed },
            shape,
            constant: None,
            from_shapes: false,
            producer: None,
            uses: Vec::new(),
            escapes: false,
        });
        Ok(id)
    }

    /// A stored tensor without `constant` is one that Espalier cannot compute with.
    fn add_stored(&mut self, proto: &TensorProto, dims: &[i64], constant: Option<Tensor>) -> Result<()> {
        let shape: Vec<_> = dims.iter().map(|&size| size as usize).collect();
        checked_len(&shape)?;
        let dtype = constant.as_ref().map_or(DType::Other(proto.data_type()), Tensor::dtype);
        let id = self.add_value(proto.name(), dtype, Some(shape))?;
        self.graph.values[id].constant = constant;
        Ok(())
    }

    fn add_node(&mut self, proto: &NodeProto) -> Result<()> {
        let mut node = self.connect(proto)?;
        self.correct_guess(&node);
        let inputs = || node.inputs.iter().flatten().map(|&id| &self.graph.values[id]);
        let certainty = inputs().map(|input| input.certainty).max().unwrap_or(Certainty::Exact);
        let inferred = match (self.graph.call(&node), &node.unsupported) {
            (Some(call), None) => call.infer(),
            _ => Err(Fault::NeedsData),
        };
        match inferred {
            Ok(types) => self.settle(&mut node, types, certainty)?,
            Err(fault @ Fault::Invalid(_)) if certainty == Certainty::Exact => return Err(node.error(fault)),
            Err(fault) => {
                if let Fault::Unsupported(what) = fault {
                    node.unsupported = Some(format!("{} with {what}", node.op_name));
                }
                self.assume_outputs(&node);
            }
        }
        self.graph.apply_pin(&mut node);
        self.graph.nodes.push(node);
        Ok(())
    }

    /// A layer's weights tell the channels of an input whose shape was only guessed.
    fn correct_guess(&mut self, node: &Node) {
        let (Some(input), Some(weights)) = (node.input(0), node.input(1)) else { return };
        if self.graph.values[input].certainty != Certainty::Guessed || self.graph.constant(weights).is_none() {
            return;
        }
        let (guess, weights) = (self.graph.shape(input), self.graph.shape(weights));
        let (rank, axis, channels) = match (node.op, weights) {
            (Op::Conv, [_, width, ..]) => (weights.len(), 1, width * node.attributes.groups.clamp(1, 1 << 20) as usize),
            (Op::ConvTranspose, [channels, _, ..]) => (weights.len(), 1, *channels),
            (Op::Gemm, [_, _]) => {
                (2, usize::from(!node.attributes.transposed[0]), weights[usize::from(node.attributes.transposed[1])])
            }
            (Op::MatMul, [channels, _]) => (guess.len().max(2), guess.len().max(2) - 1, *channels),
            _ => return,
        };
        let mut shape = if guess.len() == rank { guess.to_vec() } else { vec![1; rank] };
        shape[axis] = channels;
        if checked_len(&shape).is_ok() {
            self.graph.values[input].shape = Some(shape);
        }
    }

    /// Names the node and links it to its values. Its outputs have no types yet.
    fn connect(&mut self, proto: &NodeProto) -> Result<Node> {
        let (id, opset) = (self.graph.nodes.len(), self.graph.model.opset());
        let op_name = match proto.domain() {
            "" | "ai.onnx" => proto.op_type().to_owned(),
            domain => format!("{domain}.{}", proto.op_type()),
        };
        let Some(first_output) = proto.output.iter().find(|name| !name.is_empty()) else {
            return Err(Error::invalid_input(format!("node {id} ({op_name}) has no output")));
        };
        let mut name = if proto.name().is_empty() { first_output.clone() } else { proto.name().to_owned() };
        if self.graph.node_ids.contains_key(&name) {
            name = format!("{name}#{first_output}");
        }
        self.graph.node_ids.insert(name.clone(), id);
        let op = Op::named(&op_name);
        let broadcasts_by_axis = op == Op::PRelu || proto.attribute.iter().any(|known| known.name() == "broadcast");
        let unsupported = match op {
            Op::Unknown => Some(op_name.clone()),
            Op::Gelu if proto.input.get(1).is_some_and(|bias| !bias.is_empty()) => Some(op_name.clone()),
            _ if opset < OLDEST_OPSET && broadcasts_by_axis => {
                Some(format!("{op_name} with the broadcasting of opset {opset}"))
            }
            _ => None,
        };
        let mut inputs = Vec::new();
        for (slot, input) in proto.input.iter().enumerate() {
            let value = self.graph.value_named(input).filter(|_| !input.is_empty());
            match value {
                Some(value) => self.graph.values[value].uses.push((id, slot)),
                None if input.is_empty() => {}
                None => {
                    return Err(Error::invalid_input(format!(
                        "{op_name} \"{name}\": no earlier node makes \"{input}\""
                    )));
                }
            }
            inputs.push(value);
        }
        let captures: Vec<_> = proto.names_in_subgraphs().iter().filter_map(|n| self.graph.value_named(n)).collect();
        captures.iter().for_each(|&value| self.graph.values[value].escapes = true);
        let mut outputs = Vec::new();
        for (index, output) in proto.output.iter().enumerate() {
            // Exporters leave a MaxPool its indices, which are not computed, though nothing reads them.
            let is_idle = op == Op::MaxPool && index == 1 && !self.graph.model.graph().reads(output);
            let value =
                (!output.is_empty() && !is_idle).then(|| self.add_value(output, DType::F32, None)).transpose()?;
            value.inspect(|&value| self.graph.values[value].producer = Some(id));
            outputs.push(value);
        }
        let file = self.graph.model.proto.clone();
        let attributes = Attributes::decode(op, proto, opset);
        Ok(Node {
            name,
            op,
            op_name,
            attributes,
            inputs,
            outputs,
            captures,
            folded: false,
            opset,
            unsupported,
            file,
            id,
        })
    }

    /// Gives the outputs their types, and their values where those are constant.
    fn settle(&mut self, node: &mut Node, types: Vec<Type>, certainty: Certainty) -> Result<()> {
        let inputs = || node.inputs.iter().flatten().map(|&id| &self.graph.values[id]);
        let measures = node.elements() == Elements::Measured;
        let from_shapes = inputs().any(|input| input.from_shapes || measures && input.constant.is_none());
        let given: usize = inputs().filter_map(|input| input.constant.as_ref()).map(Tensor::len).sum();
        let made: usize = types.iter().map(Type::len).sum();
        let growth = if node.inputs.is_empty() { 0 } else { made.saturating_sub(given) };
        let known = if measures { certainty == Certainty::Exact } else { inputs().all(|x| x.constant.is_some()) };
        let mut constants = Vec::new().into_iter();
        if let Some(call) =
            self.graph.call(node).filter(|_| known && !node.op.is_random() && growth <= self.folding_budget)
        {
            constants = call.evaluate(&types).map_err(|fault| node.error(fault))?.into_iter();
            self.folding_budget -= growth;
            node.folded = true;
        }
        let settles_channels = certainty == Certainty::Guessed
            && matches!(node.op, Op::Conv | Op::ConvTranspose | Op::Gemm)
            && node.input(1).is_some_and(|weights| self.graph.is_exact(weights));
        for (output, Type { dtype, shape }) in node.outputs.iter().zip(types) {
            let constant = constants.next();
            let Some(value) = output.map(|id| &mut self.graph.values[id]) else { continue };
            (value.dtype, value.shape, value.constant) = (dtype, Some(shape), constant);
            value.certainty = if settles_channels { Certainty::ChannelsOnly } else { certainty };
            value.from_shapes = from_shapes && node.folded;
        }
        Ok(())
    }

    /// Takes what the file declares, or else supposes that the node keeps its input's shape.
    fn assume_outputs(&mut self, node: &Node) {
        // The first input of an If or a Loop only steers it.
        let first_input = node
            .captures
            .first()
            .copied()
            .or(node.input(0))
            .map(|id| (self.graph.values[id].dtype, self.graph.values[id].shape.clone()));
        let (input_dtype, input_shape) = first_input.unwrap_or((DType::F32, None));
        for &id in node.outputs.iter().flatten() {
            let value = &mut self.graph.values[id];
            let declared = self.declared.get(value.name.as_str());
            let declared_type = declared.and_then(|info| info.tensor_type()?.elem_type);
            value.dtype = declared_type.map_or(input_dtype, DType::from_code);
            let Some(dimensions) = declared.and_then(|info| info.dimensions()) else {
                value.shape = input_shape.clone();
                continue;
            };
            let guess = |axis: usize| input_shape.as_ref().and_then(|shape| shape.get(axis)).copied().unwrap_or(1);
            let shape: Vec<_> =
                dimensions.iter().enumerate().map(|(axis, d)| d.size().unwrap_or(guess(axis))).collect();
            if checked_len(&shape).is_ok() {
                value.shape = Some(shape);
                // A free first axis is taken for the batch, unless the data decides the sizes.
                if node.unsupported.is_some() && dimensions.iter().skip(1).all(|dimension| dimension.size().is_some()) {
                    value.certainty = Certainty::Exact;
                }
            }
        }
    }
}
