//! Keeps the weights of a quantised model quantised, with the scales that they had.

use super::Editor;
use crate::builder::node_proto;
use crate::ops::integer_range;
use crate::tensor::around;
use crate::{Attribute, DType, Graph, Layer, NodeId, Op, Tensor, ValueId};

/// A QuantizeLinear and the DequantizeLinear that undoes it, with one scale for the whole tensor.
pub struct Rounding {
    pub input: ValueId,
    pub scale: f32,
    /// The least and the greatest multiple of the scale.
    pub steps: (f32, f32),
}

impl Graph {
    fn producer_if(&self, value: Option<ValueId>, op: Op) -> Option<NodeId> {
        self.values[value?].producer.filter(|&node| self.nodes[node].op == op)
    }

    /// What a DequantizeLinear and the node before it do together.
    pub fn rounding(&self, node: NodeId) -> Option<Rounding> {
        let quantize = self.producer_if(
            self.nodes[node].input(0).filter(|_| self.nodes[node].op == Op::DequantizeLinear),
            Op::QuantizeLinear,
        )?;
        let parameters = |node: NodeId| {
            let number = |slot| {
                self.constant_input(node, slot).filter(|tensor| tensor.len() == 1).map(|tensor| tensor.f32s()[0])
            };
            Some((number(1)?, if self.nodes[node].input(2).is_some() { number(2)? } else { 0.0 }))
        };
        let (scale, zero) = parameters(node).filter(|&own| own.0 > 0.0 && Some(own) == parameters(quantize))?;
        let (low, high) = integer_range(self.values[self.nodes[quantize].output()].dtype)?;
        Some(Rounding { input: self.nodes[quantize].input(0)?, scale, steps: (low - zero, high - zero) })
    }

    /// Whether new numbers for `value`, which comes from this DequantizeLinear, can be stored as the old ones were.
    pub(crate) fn can_requantize(&self, node: NodeId, value: ValueId) -> bool {
        let (output, per_axis) =
            (self.nodes[node].output(), self.constant_input(node, 1).is_some_and(|scale| scale.len() > 1));
        let has_range =
            self.nodes[node].input(0).is_some_and(|stored| integer_range(self.values[stored].dtype).is_some());
        has_range && self.values[output].uses.len() == 1 && (value == output || !per_axis)
    }
}

impl Editor<'_> {
    /// For a constant input with a scale for each index of an axis: cuts the scales as `cut` does that input.
    pub fn cut_scales(&mut self, node: NodeId, slot: usize, cut: &dyn Fn(&Tensor) -> Tensor) {
        let graph = self.graph;
        let Some(dequantize) = graph.producer_if(graph.nodes[node].input(slot), Op::DequantizeLinear) else { return };
        if graph.constant_input(dequantize, 1).is_none_or(|scale| scale.len() == 1) {
            return;
        }
        let shape = graph.shape(graph.nodes[dequantize].output());
        let axis = graph.nodes[dequantize].attributes.axis.rem_euclid(shape.len() as i64) as usize;
        let (outer, size, inner) = around(shape, axis);
        let indices =
            cut(&Tensor::from_f32(shape, (0..outer * size * inner).map(|at| (at / inner % size) as f32).collect()));
        let (_, size, inner) = around(indices.shape(), axis);
        let kept: Vec<_> = indices.f32s().iter().step_by(inner).take(size).map(|&index| index as usize).collect();
        let quantize = graph.producer_if(graph.nodes[dequantize].input(0), Op::QuantizeLinear);
        for (node, slot) in quantize.into_iter().chain([dequantize]).flat_map(|node| [(node, 1), (node, 2)]) {
            if let Some(parameter) = graph.constant_input(node, slot).filter(|parameter| parameter.len() > 1) {
                self.set_input(node, slot, parameter.select(0, &kept));
            }
        }
    }

    /// Makes a DequantizeLinear of constants give the nearest to `tensor` that it can.
    pub(super) fn requantize(&mut self, id: NodeId, tensor: &Tensor) {
        let (graph, node) = (self.graph, &self.graph.nodes[id]);
        if let Some(quantize) = graph.producer_if(node.input(0), Op::QuantizeLinear) {
            return self.set_input(quantize, 0, tensor.clone());
        }
        let parameter = |slot| {
            self.inputs.get(&(id, slot)).or(graph.constant_input(id, slot)).map(|tensor| tensor.f32s().into_owned())
        };
        let (scales, zeros) = (parameter(1).unwrap_or(vec![1.0]), parameter(2).unwrap_or(vec![0.0]));
        let (low, high) =
            node.input(0).and_then(|stored| integer_range(graph.values[stored].dtype)).unwrap_or_default();
        let axis = node.attributes.axis.rem_euclid(tensor.shape().len().max(1) as i64) as usize;
        let inner: usize = tensor.shape().iter().skip(axis + 1).product();
        let step = |(at, value): (usize, &f32)| {
            ((value / scales[at / inner % scales.len()]).round_ties_even() + zeros[at / inner % zeros.len()])
                .clamp(low, high)
        };
        self.set_input(id, 0, Tensor::from_f32(tensor.shape(), tensor.f32s().iter().enumerate().map(step).collect()));
    }

    /// Integer kernels want a bias of 32 bits, whose scale is the input's times the weights'.
    pub(super) fn add_quantized_bias(&mut self, layer: &Layer, bias: &Tensor) -> Option<()> {
        let (graph, node) = (self.graph, &self.graph.nodes[layer.node]);
        let scales = |slot: usize| graph.constant_input(graph.producer_if(node.input(slot), Op::DequantizeLinear)?, 1);
        let (input, weights) = (scales(0).filter(|scale| scale.len() == 1)?, scales(1)?);
        [1, layer.outputs].contains(&weights.len()).then_some(())?;
        let scales: Vec<_> = weights.f32s().iter().map(|scale| scale * input.f32s()[0]).collect();
        let steps = bias
            .f32s()
            .iter()
            .zip(scales.iter().cycle())
            .map(|(bias, scale)| i64::from((bias / scale).round() as i32))
            .collect();
        let name = self.unique_name(&format!("{}.bias", node.name));
        let steps = self.add_initializer(&format!("{name}_quantized"), &Tensor::list(steps).cast(DType::I32));
        let scale = self
            .add_initializer(&format!("{name}_scale"), &Tensor::from_f32(weights.shape(), scales).cast(bias.dtype()));
        let axis = [("axis", Attribute::Int(0))];
        let dequantize =
            node_proto("DequantizeLinear", &[&steps, &scale], &[&name], &axis[..usize::from(weights.len() > 1)]);
        self.inserted.entry(layer.node).or_default().push(dequantize);
        self.file.node[layer.node].input.resize(2, String::new());
        self.file.node[layer.node].input.push(name);
        Some(())
    }
}
