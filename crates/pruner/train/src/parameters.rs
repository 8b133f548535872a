//! The numbers that training changes, in one list, and how a network or a part of one sees them.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use espalier_channels::Channels;
use espalier_model::{Graph, NodeId, Tensor};
use espalier_support::{Error, Result};

use crate::network::Network;
use crate::unfold;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Weights,
    /// A bias, scale or slope. It does not decay.
    Vector,
    /// A running mean or variance. It has no gradient.
    Statistic,
}

pub(crate) struct Parameter {
    /// The node and the input of it that read the parameter.
    pub origin: (NodeId, usize),
    pub kind: Kind,
    pub shape: Vec<usize>,
    pub range: Range<usize>,
}

/// A narrower version of the model that is being trained, with the same names. It is trained on the model's weights.
pub struct Subnet {
    /// Where a convolution's kernel is smaller than the model's, it is the centre of that.
    pub graph: Arc<Graph>,
    /// For each node input of the model that loses channels, the offsets of the elements that stay.
    pub elements: HashMap<(NodeId, usize), Vec<usize>>,
}

/// Where the elements of a network's constant lie in [`Parameters::values`].
pub(crate) enum Place {
    Whole(Range<usize>),
    Scattered(Vec<usize>),
}

impl Place {
    pub fn read<'a>(&self, values: &'a [f32]) -> Cow<'a, [f32]> {
        match self {
            Self::Whole(range) => values[range.clone()].into(),
            Self::Scattered(indices) => indices.iter().map(|&index| values[index]).collect(),
        }
    }

    pub fn add(&self, parts: &[f32], sums: &mut [f32]) {
        match self {
            Self::Whole(range) => sums[range.clone()].iter_mut().zip(parts).for_each(|(sum, part)| *sum += part),
            Self::Scattered(indices) => indices.iter().zip(parts).for_each(|(&index, part)| sums[index] += part),
        }
    }
}

pub(crate) struct Parameters {
    pub graph: Arc<Graph>,
    pub list: Vec<Parameter>,
    by_origin: HashMap<(NodeId, usize), usize>,
    pub values: Vec<f32>,
    pub gradients: Vec<f32>,
    /// The zeros of a sparse model, which stay. Empty where there are none.
    pinned: Vec<bool>,
}

impl Parameters {
    pub fn new(network: &Network) -> Result<Self> {
        let graph = network.plan.graph.clone();
        let (mut list, mut values) = (Vec::new(), Vec::new());
        for (_, origin, kind, tensor) in network.parameters() {
            let range = values.len()..values.len() + tensor.len();
            values.extend_from_slice(&tensor.f32s());
            list.push(Parameter { origin, kind, shape: tensor.shape().to_vec(), range });
        }
        if list.is_empty() {
            return Err(Error::unsupported("has no float weights to train").at(graph.model.label()));
        }
        let by_origin = list.iter().enumerate().map(|(index, parameter)| (parameter.origin, index)).collect();
        let mut parameters =
            Self { graph, list, by_origin, gradients: vec![0.0; values.len()], values, pinned: Vec::new() };
        parameters.pin_zeros()?;
        Ok(parameters)
    }

    pub fn find(&self, origin: (NodeId, usize)) -> Option<&Parameter> {
        self.by_origin.get(&origin).map(|&index| &self.list[index])
    }

    /// Pins the zero weights of layers, and whatever else belongs to a pruned channel.
    fn pin_zeros(&mut self) -> Result<()> {
        let mut pinned = vec![false; self.values.len()];
        for Parameter { range, .. } in self.list.iter().filter(|parameter| parameter.kind == Kind::Weights) {
            // A layer of nothing but zeros has not been pruned: it waits to be trained.
            if self.values[range.clone()].iter().any(|&weight| weight != 0.0) {
                range.clone().for_each(|index| pinned[index] = self.values[index] == 0.0);
            }
        }
        if !pinned.contains(&true) {
            return Ok(());
        }
        for (node, input, mask) in Channels::new(self.graph.clone(), &[])?.zero_masks() {
            if let Some(parameter) = self.find((node, input)) {
                parameter
                    .range
                    .clone()
                    .zip(mask)
                    .for_each(|(index, zero)| pinned[index] |= zero && self.values[index] == 0.0);
            }
        }
        self.pinned = pinned;
        Ok(())
    }

    /// Clears the gradients of pinned zeros, and gives the norm of the rest.
    pub fn settle_gradients(&mut self) -> f32 {
        for (gradient, &pinned) in self.gradients.iter_mut().zip(&self.pinned) {
            *gradient = if pinned { 0.0 } else { *gradient };
        }
        // Eight sums side by side, so that the loop can use vectors.
        let mut squares = [0.0f64; 8];
        for chunk in self.gradients.chunks(8) {
            squares.iter_mut().zip(chunk).for_each(|(square, &gradient)| *square += f64::from(gradient).powi(2));
        }
        squares.iter().sum::<f64>().sqrt() as f32
    }

    /// The place of each of the network's parameters, by slot. Without `subnet`, the network is the whole model.
    pub fn places(&self, network: &Network, subnet: Option<&Subnet>) -> Result<Vec<(usize, Place)>> {
        let place = |(slot, (node, input), _, tensor): (usize, (NodeId, usize), Kind, &Tensor)| {
            let name = &network.plan.graph.nodes[node].name;
            let unrelated = || Error::invalid_argument(format!("the subnet's {name} is no part of the model's"));
            let parameter =
                self.graph.node_named(name).and_then(|node| self.find((node, input))).ok_or_else(unrelated)?;
            Ok(match subnet.filter(|_| tensor.shape() != parameter.shape) {
                None => (slot, Place::Whole(parameter.range.clone())),
                Some(subnet) => {
                    (slot, Place::Scattered(self.part_of(parameter, tensor.shape(), subnet).ok_or_else(unrelated)?))
                }
            })
        };
        network.parameters().map(place).collect()
    }

    fn part_of(&self, parameter: &Parameter, shape: &[usize], subnet: &Subnet) -> Option<Vec<usize>> {
        let (node, input) = parameter.origin;
        // What restores a batch normalisation is in no file, and goes with the convolution's bias.
        let input = if self.graph.nodes[node].input(input).is_some() { input } else { unfold::SHIFT };
        let mut offsets =
            subnet.elements.get(&(node, input)).cloned().unwrap_or_else(|| (0..parameter.range.len()).collect());
        if parameter.kind == Kind::Weights {
            let mut stride = 1;
            for (&size, &whole) in shape.iter().zip(&parameter.shape).skip(2).rev() {
                let margin = whole.checked_sub(size)? / 2;
                offsets.retain(|offset| size == whole || (margin..margin + size).contains(&(offset / stride % whole)));
                stride *= whole;
            }
        }
        let fits = offsets.len() == shape.iter().product::<usize>();
        fits.then(|| offsets.into_iter().map(|offset| parameter.range.start + offset).collect())
    }

    /// The model with `values` in it, in the file's own types.
    pub fn to_graph(&self, values: &[f32]) -> Result<Graph> {
        let mut values = values.to_vec();
        unfold::fold(self, &mut values);
        let mut editor = self.graph.edit();
        for Parameter { origin: (node, input), shape, range, .. } in &self.list {
            if self.graph.nodes[*node].input(*input).is_some() {
                editor.set_input(*node, *input, Tensor::from_f32(shape, values[range.clone()].to_vec()));
            }
        }
        editor.finish()
    }
}
