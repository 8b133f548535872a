//! Carries each new constant back to the place where the file stores it.

use std::collections::HashMap;

use super::Editor;
use crate::{Attribute, NodeId, Op, Tensor, ValueId, ops};

impl Editor<'_> {
    /// Works from the last value to the first, so that all of a value's readers have spoken when its turn comes.
    pub(super) fn store_inputs(&mut self) {
        let graph = self.graph;
        let stored: HashMap<&str, usize> =
            graph.model.graph().initializer.iter().enumerate().map(|(index, tensor)| (tensor.name(), index)).collect();
        for (id, value) in graph.values.iter().enumerate().rev() {
            let mut wishes: Vec<(Tensor, Vec<(NodeId, usize)>)> = Vec::new();
            for &reader in &value.uses {
                let Some(tensor) = self.inputs.remove(&reader) else { continue };
                match wishes.iter_mut().find(|wish| wish.0 == tensor) {
                    _ if value.constant.as_ref() == Some(&tensor) && !value.from_shapes => {}
                    Some(wish) => wish.1.push(reader),
                    None => wishes.push((tensor, vec![reader])),
                }
            }
            let all_leave = wishes.iter().map(|wish| wish.1.len()).sum::<usize>() == value.uses.len() && !value.escapes;
            for (index, (tensor, readers)) in wishes.into_iter().enumerate() {
                let in_place = index == 0 && all_leave && graph.is_editable(id);
                match stored.get(value.name.as_str()) {
                    Some(&place) if in_place => tensor.store(&mut self.file.initializer[place]),
                    None if in_place && self.pass_to_producer(id, &tensor) => {}
                    _ => self.redirect(&readers, &value.name, &tensor),
                }
            }
        }
        // What is left fills slots that were empty.
        for ((node, slot), tensor) in std::mem::take(&mut self.inputs) {
            let weights = graph.layer_of(node).and(graph.nodes[node].input(1));
            let module = weights.and_then(|id| graph.values[id].name.strip_suffix(".weight"));
            let role = if weights.is_some() { "bias" } else { "sizes" };
            self.redirect(&[(node, slot)], &format!("{}.{role}", module.unwrap_or(&graph.nodes[node].name)), &tensor);
        }
    }

    fn redirect(&mut self, readers: &[(NodeId, usize)], wish: &str, tensor: &Tensor) {
        let name = self.add_initializer(wish, tensor);
        for &(node, slot) in readers {
            let inputs = &mut self.file.node[node].input;
            inputs.resize(inputs.len().max(slot + 1), String::new());
            inputs[slot] = name.clone();
        }
    }

    /// Makes the node behind a folded value produce `tensor`, where its effect can be undone.
    fn pass_to_producer(&mut self, value: ValueId, tensor: &Tensor) -> bool {
        let graph = self.graph;
        let Some(id) = graph.values[value].producer else { return false };
        let node = &graph.nodes[id];
        let (before, source) = (graph.shape(value), node.input(0).map_or(&[][..], |input| graph.shape(input)));
        let same_rank = before.len() == tensor.shape().len();
        match node.op {
            Op::Constant => self.file.node[id].attribute = vec![Attribute::Tensor(tensor.clone()).to_proto("value")],
            Op::DequantizeLinear => self.requantize(id, tensor),
            Op::Identity => self.set_input(id, 0, tensor.clone()),
            // Integers cast to floats could not hold new values.
            Op::Cast
                if graph.constant_input(id, 0).is_some_and(|x| x.dtype().is_float() == tensor.dtype().is_float()) =>
            {
                self.set_input(id, 0, tensor.clone());
            }
            Op::Transpose if same_rank => {
                let Ok(forward) = ops::permutation(node, before.len()) else { return false };
                let mut backward: Vec<_> = (0..forward.len()).collect();
                backward.sort_by_key(|&axis| forward[axis]);
                self.set_input(id, 0, tensor.transposed(&backward));
            }
            Op::Squeeze | Op::Unsqueeze | Op::Reshape if before == tensor.shape() => {
                self.set_input(id, 0, tensor.reshaped(source))
            }
            Op::Unsqueeze if same_rank => {
                let Some(added) = graph.call(node).and_then(|call| ops::unsqueezed_axes(&call).ok()) else {
                    return false;
                };
                let kept = (0..before.len()).filter(|axis| !added.contains(axis));
                let shape: Vec<_> = kept.map(|axis| tensor.shape()[axis]).collect();
                if shape.iter().product::<usize>() != tensor.len() {
                    return false;
                }
                self.set_input(id, 0, tensor.reshaped(&shape));
            }
            Op::Reshape if node.input(1).is_some() => {
                self.set_input(id, 0, tensor.reshaped(&shrunk(source, tensor)));
                self.set_input(id, 1, Tensor::list(tensor.shape().iter().map(|&size| size as i64).collect()));
            }
            _ => return false,
        }
        true
    }
}

/// A shape for the elements of `tensor` that differs from `shape` along one axis, or else the tensor's own.
fn shrunk(shape: &[usize], tensor: &Tensor) -> Vec<usize> {
    let total: usize = shape.iter().product();
    let fits = |&axis: &usize| shape[axis] > 1 && total > 0 && tensor.len().is_multiple_of(total / shape[axis]);
    let Some(axis) = (0..shape.len()).find(fits) else { return tensor.shape().to_vec() };
    let mut shrunk = shape.to_vec();
    shrunk[axis] = tensor.len() / (total / shape[axis]);
    shrunk
}
