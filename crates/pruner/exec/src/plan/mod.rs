//! A graph as a list of kernel calls on slots of memory. Inference and training both start from it.

mod forward;
mod fuse;
mod translate;
mod view;

use std::sync::Arc;

use espalier_model::{Graph, NodeId, Tensor};
use espalier_support::Result;
use espalier_tensor::{Binary, Bounds, ConvShape, Isa, Pooling, Unary, Window};
pub use forward::{Operands, Prepared};
pub use view::{View, gather};
pub(crate) use view::{dense_strides, order_ending_in};

use crate::Watch;

pub struct Plan {
    pub graph: Arc<Graph>,
    pub slots: Vec<Slot>,
    pub steps: Vec<Step>,
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Constants may be folded into one another.
    Inference,
    /// Each constant stays as the file has it, and batch normalisation stays a step of its own.
    Training,
}

pub struct Slot {
    /// Words for one run.
    pub len: usize,
    pub constant: Option<Constant>,
}

pub struct Constant {
    pub tensor: Tensor,
    /// The node input that holds it, unless the plan made it up.
    pub origin: Option<(NodeId, usize)>,
}

/// An input or output: a whole slot, with the first axis outermost.
#[derive(Clone)]
pub struct Port {
    pub name: String,
    pub slot: usize,
    /// Of one run. A scalar has the shape `[1]`.
    pub shape: Vec<usize>,
    pub order: Vec<usize>,
    pub integer: bool,
}

/// `output = clamp(op(inputs) + addend)`. The output fills a slot that no other step writes.
#[derive(Clone)]
pub struct Step {
    pub node: NodeId,
    pub kernel: Kernel,
    pub inputs: Vec<View>,
    pub output: View,
    /// A slot in the output's layout. Only convolutions and the per-channel operations have one, or bounds.
    pub addend: Option<usize>,
    pub bounds: Bounds,
}

#[derive(Clone)]
pub enum Kernel {
    /// Takes a whole channels-last slot, constant weights in the kernel's order of axes, and perhaps a constant bias.
    Conv {
        shape: ConvShape,
        transposed: bool,
        then: Option<Affine>,
    },
    /// Convolutions that run together, in bands: perhaps a pointwise one, a depthwise one, and a pointwise one.
    Chain(Vec<Step>),
    /// Takes a whole channels-last slot, like the next two.
    Affine(Affine),
    /// Also takes the scale, bias, mean and variance. Only for training.
    BatchNorm {
        epsilon: f32,
    },
    /// Rescales by what is measured of the whole batch, for the watch of this index.
    Watch {
        index: usize,
        channels: usize,
    },
    /// Takes a whole slot in the output's layout, like the next two.
    Unary(Unary),
    Softmax {
        width: usize,
    },
    Standardize {
        width: usize,
        epsilon: f32,
    },
    /// Takes a whole channels-last slot.
    Pool {
        pooling: Pooling,
        window: Window,
        channels: usize,
    },
    /// Takes two views of the output's shape.
    Binary(Binary),
    /// Copies each input to its part of the output, and fills the rest.
    Place {
        targets: Vec<View>,
        fill: Option<f32>,
    },
    /// Sums the input along the axes where the output has one element.
    Sum {
        scale: f32,
    },
    /// Takes two stacks of matrices with the output's leading axes, and gives a row-major one.
    MatMul,
    /// The node's own plain implementation. Takes its inputs that are not constant, row-major, and gives this output.
    General {
        output: usize,
    },
}

/// `x * scale + shift`, for each channel.
#[derive(Clone)]
pub struct Affine {
    pub scale: Vec<f32>,
    pub shift: Vec<f32>,
}

impl Affine {
    pub fn of_batch_norm([scale, bias, mean, variance]: [&[f32]; 4], epsilon: f32) -> Self {
        let scale: Vec<_> =
            scale.iter().zip(variance).map(|(scale, variance)| scale / (variance + epsilon).sqrt()).collect();
        let shift = (0..scale.len()).map(|channel| bias[channel] - mean[channel] * scale[channel]).collect();
        Self { scale, shift }
    }

    pub(crate) fn identity(channels: usize) -> Self {
        Self { scale: vec![1.0; channels], shift: vec![0.0; channels] }
    }

    pub(crate) fn then(&self, next: &Self) -> Self {
        let both = |channel: usize| {
            let scale = next.scale[channel];
            (self.scale[channel] * scale, self.shift[channel] * scale + next.shift[channel])
        };
        let (scale, shift) = (0..self.scale.len()).map(both).unzip();
        Self { scale, shift }
    }
}

impl Plan {
    /// Plans the way from the values named `inputs` to those named `outputs`. No names stand for the graph's own.
    pub fn new(graph: &Arc<Graph>, inputs: &[&str], outputs: &[&str], purpose: Purpose) -> Result<Self> {
        Isa::selected()?;
        translate::translate(graph, inputs, Some(outputs), &[], purpose).map(|plan| fuse::fuse(plan, purpose))
    }

    /// Plans the way from the graph's inputs to the watched values, with a step for each.
    pub(crate) fn watching(graph: &Arc<Graph>, watches: &[Watch]) -> Result<Self> {
        Isa::selected()?;
        translate::translate(graph, &[], None, watches, Purpose::Inference)
            .map(|plan| fuse::fuse(plan, Purpose::Inference))
    }

    /// The shape and strides of a view over `runs` runs.
    pub fn stacked(&self, view: &View, runs: usize) -> (Vec<usize>, Vec<usize>) {
        let slot = &self.slots[view.slot];
        let run_stride = if slot.constant.is_some() { 0 } else { slot.len };
        ([&[runs], &view.shape[..]].concat(), [&[run_stride], &view.strides[..]].concat())
    }
}

impl Step {
    /// The slots that it reads, once for each use.
    pub fn reads(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().map(|input| input.slot).chain(self.addend)
    }
}
