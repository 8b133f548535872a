//! A model as the array runs it: int8 tensors, and steps that each make one of them.

use espalier_engine::MATRIX_SIDE;
use espalier_model::{NodeId, ValueId};

pub type TensorId = usize;
/// A source or a pixel, and one of its channels. None stands for zero.
pub type Pick = Option<(usize, usize)>;

#[derive(Debug, Default)]
pub struct Network {
    pub tensors: Vec<Tensor>,
    /// In the order in which they run.
    pub steps: Vec<Step>,
    /// What the host quantises and writes, and what it reads back.
    pub entries: Vec<Crossing>,
    pub exits: Vec<Crossing>,
    /// The nodes before the first layer and after the last that the host computes.
    pub host_nodes: Vec<NodeId>,
}

#[derive(Clone, Copy, Debug)]
pub struct Tensor {
    pub shape: Shape,
    /// None for what the host writes.
    pub step: Option<usize>,
}

/// A value of the model that passes between host and array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crossing {
    pub value: ValueId,
    /// The value's axis that the tensor has as its channels.
    pub axis: usize,
    pub tensor: TensorId,
}

/// Pixels lie row by row, each with its channels together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
    pub channels: usize,
    /// The bytes of a pixel: its channels, filled up to whole matrix steps.
    pub pitch: usize,
}

/// A tensor as one step reads it. Its pixels may be cut into other rows than they were written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand {
    pub tensor: TensorId,
    pub shape: Shape,
}

/// One pass over a tensor: a main operation, and what follows it while its result is still in the core.
#[derive(Debug)]
pub struct Step {
    /// The operators that it stands for. The first gives it its name.
    pub nodes: Vec<NodeId>,
    pub main: Main,
    pub result: Stage,
    pub posts: Vec<(Post, Stage)>,
    pub output: Operand,
    pub macs: u64,
}

/// A point at which a step rounds to int8.
#[derive(Clone, Copy, Debug)]
pub struct Stage {
    /// What it is in the model, for calibration.
    pub value: ValueId,
    pub clamp: Option<(f32, f32)>,
}

#[derive(Debug)]
pub enum Main {
    Filter(Filter),
    Pool {
        input: Operand,
        window: Window,
        kind: Pooling,
    },
    /// Concatenates, slices, shuffles, pads or repeats. An output channel picks a source and one of its channels.
    Select {
        sources: Vec<Source>,
        picks: Vec<Pick>,
    },
}

/// A convolution, or what can be written as one.
#[derive(Debug)]
pub struct Filter {
    pub input: Operand,
    pub window: Window,
    pub groups: usize,
    /// Each output reads only its own channel, so it runs lane by lane and not on matrices.
    pub is_depthwise: bool,
    pub weights: Weights,
    /// By output channel: what the operators that were folded in multiply by, and then add.
    pub scales: Vec<f32>,
    pub shifts: Vec<f32>,
    /// By output channel: the factor of negative results.
    pub slopes: Option<Vec<f32>>,
}

/// Where a filter's weights are. A layer is an index into the graph's.
#[derive(Debug)]
pub enum Weights {
    Layer(usize),
    /// A transposed convolution's, which are read backwards.
    Mirrored(usize),
    /// A dense layer behind a flattening, with the pixel and the channel of each of its inputs.
    Flattened(usize, Vec<Pick>),
    /// The same for every channel.
    Fixed(Vec<f32>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pooling {
    Max,
    Average { counts_padding: bool },
}

/// A tensor, and its row and column for each of the output's. Where there is none, the output is zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub input: Operand,
    pub rows: Vec<Option<usize>>,
    pub columns: Vec<Option<usize>>,
}

#[derive(Debug)]
pub enum Post {
    /// Any function of one number: these nodes, from the value of the stage before.
    Table { input: ValueId, nodes: Vec<NodeId> },
    /// The operand may have a single pixel or a single channel, which then serves all.
    Combine { operand: Operand, operation: Operation },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    /// With the signs of the step's own result and of the operand.
    Add(f32, f32),
    Multiply,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub rows: Axis,
    pub columns: Axis,
}

/// Output `o` reads `o * stride + tap * dilation - before`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Axis {
    pub kernel: usize,
    pub stride: usize,
    pub dilation: usize,
    pub before: usize,
    pub after: usize,
}

impl Shape {
    pub fn new(rows: usize, columns: usize, channels: usize) -> Self {
        Self { rows, columns, channels, pitch: channels.next_multiple_of(MATRIX_SIDE) }
    }

    /// Of an ONNX value. An image's last other axis gives the columns; anything else is one column.
    pub fn of(sizes: &[usize], channel_axis: usize) -> Self {
        let others = || sizes.iter().enumerate().filter(|(axis, _)| *axis != channel_axis).map(|(_, &size)| size);
        let columns = others().next_back().filter(|_| sizes.len() > 3).unwrap_or(1);
        Self::new(others().product::<usize>() / columns, columns, sizes[channel_axis])
    }

    pub fn pixels(&self) -> usize {
        self.rows * self.columns
    }

    pub fn bytes(&self) -> usize {
        self.pixels() * self.pitch
    }
}

impl Operand {
    /// With all its pixels in one column, which a window can then cover from end to end.
    pub fn as_column(self) -> Self {
        Self { shape: Shape { rows: self.shape.pixels(), columns: 1, ..self.shape }, ..self }
    }
}

impl Axis {
    pub const POINT: Self = Self { kernel: 1, stride: 1, dilation: 1, before: 0, after: 0 };

    /// Where a tap of an output lies, in the input's coordinates.
    pub fn position(&self, output: usize, tap: usize) -> isize {
        (output * self.stride + tap * self.dilation) as isize - self.before as isize
    }

    /// How many taps an average divides by.
    pub fn counted_taps(&self, output: usize, size: usize, counts_padding: bool) -> usize {
        let counted = if counts_padding { isize::MIN..(size + self.after) as isize } else { 0..size as isize };
        (0..self.kernel).filter(|&tap| counted.contains(&self.position(output, tap))).count()
    }
}

impl Window {
    pub const POINT: Self = Self { rows: Axis::POINT, columns: Axis::POINT };

    pub fn over_column(rows: usize) -> Self {
        Self { rows: Axis { kernel: rows, ..Axis::POINT }, columns: Axis::POINT }
    }

    pub fn taps(&self) -> usize {
        self.rows.kernel * self.columns.kernel
    }
}

impl Main {
    /// Passes a tensor on as it is, for posts that have no other step to join.
    pub fn copy(input: Operand) -> Self {
        Self::Pool { input, window: Window::POINT, kind: Pooling::Max }
    }
}

impl Filter {
    pub fn new(input: Operand, window: Window, groups: usize, outputs: usize, weights: Weights) -> Self {
        let is_depthwise =
            groups == input.shape.channels && groups == outputs && (groups > 1 || matches!(weights, Weights::Fixed(_)));
        let (scales, shifts) = (vec![1.0; outputs], vec![0.0; outputs]);
        Self { input, window, groups, is_depthwise, weights, scales, shifts, slopes: None }
    }

    pub fn outputs(&self) -> usize {
        self.scales.len()
    }

    pub fn group_inputs(&self) -> usize {
        self.input.shape.channels / self.groups
    }

    /// The first input channel that an output channel reads.
    pub fn first_input(&self, output: usize) -> usize {
        output / (self.outputs() / self.groups) * self.group_inputs()
    }
}

impl Step {
    /// Every tensor that it reads.
    pub fn operands(&self) -> Vec<Operand> {
        let mut operands = match &self.main {
            Main::Filter(Filter { input, .. }) | Main::Pool { input, .. } => vec![*input],
            Main::Select { sources, .. } => sources.iter().map(|source| source.input).collect(),
        };
        operands.extend(self.post_operands());
        operands
    }

    pub fn post_operands(&self) -> impl Iterator<Item = Operand> {
        self.posts.iter().filter_map(|(post, _)| match post {
            Post::Combine { operand, .. } => Some(*operand),
            Post::Table { .. } => None,
        })
    }

    pub fn last_stage(&mut self) -> &mut Stage {
        self.posts.last_mut().map_or(&mut self.result, |(_, stage)| stage)
    }

    pub fn weight_bytes(&self) -> usize {
        self.filter().map_or(0, |filter| filter.outputs() * filter.window.taps() * filter.group_inputs())
    }

    pub fn filter(&self) -> Option<&Filter> {
        if let Main::Filter(filter) = &self.main { Some(filter) } else { None }
    }
}
