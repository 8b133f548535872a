//! The operators. Each is a variant of [`Op`], and an [`Operator`] of the same name in its family's file: its shapes,
//! its plain evaluation, and its channel rule.

// Those constants keep ONNX's spelling.
#![allow(non_upper_case_globals)]

mod attention;
mod binary;
mod branch;
mod call;
mod conv;
mod dense;
mod detection;
mod einsum;
mod gather;
mod generate;
mod normalize;
mod pieces;
mod pool;
mod quantize;
mod random;
mod recurrent;
mod reduce;
mod reshape;
mod resize;
mod unary;
mod window;

pub use call::{Call, Fault, Operand, Outcome, Type};
pub use quantize::integer_range;
pub use reshape::{permutation, unsqueezed_axes};
pub use unary::clip_bounds;
pub use window::Window;

use crate::flow::Flow;
use crate::{Node, Tensor};

macro_rules! operators {
    ($($family:ident: $($name:ident),+;)+) => {
        /// Which operator a node is. The executor and the mapper match on it exhaustively, so the compiler lists the
        /// places that must decide about a new one.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Op {
            $($($name,)+)+
            Unknown,
        }

        impl Op {
            /// The operators that Espalier can run.
            pub const ALL: &[Self] = &[$($(Self::$name,)+)+];

            pub(crate) fn named(name: &str) -> Self {
                match name {
                    $($(stringify!($name) => Self::$name,)+)+
                    // onnxruntime's names for the same.
                    "SimplifiedLayerNormalization" => Self::RMSNormalization,
                    "com.microsoft.Gelu" | "com.microsoft.FastGelu" => Self::Gelu,
                    "com.microsoft.QuickGelu" => Self::Swish,
                    "com.microsoft.QuantizeLinear" => Self::QuantizeLinear,
                    "com.microsoft.DequantizeLinear" => Self::DequantizeLinear,
                    _ => Self::Unknown,
                }
            }

            pub(crate) fn definition(self) -> Option<&'static Operator> {
                match self {
                    $($(Self::$name => Some(&$family::$name),)+)+
                    Self::Unknown => None,
                }
            }
        }
    };
}

operators! {
    attention: Attention;
    binary: Add, Sub, Sum, Mul, Div, Max, Min, Mod, Pow, PRelu, Mean, And, Or, Xor, Equal, Less, LessOrEqual, Greater,
        GreaterOrEqual, Where;
    branch: If;
    conv: Conv, ConvTranspose;
    dense: Gemm, MatMul;
    detection: NonMaxSuppression, GridSample;
    einsum: Einsum;
    gather: Gather, GatherElements, GatherND, ScatterND, ScatterElements, OneHot, Compress, Trilu, NonZero;
    generate: Constant, ConstantOfShape, Range, Shape, Size;
    normalize: BatchNormalization, InstanceNormalization, GroupNormalization, LayerNormalization, RMSNormalization,
        LRN, LpNormalization, Softmax, Hardmax, LogSoftmax;
    pieces: Concat, Split, Slice, Pad;
    pool: MaxPool, GlobalMaxPool, AveragePool, GlobalAveragePool;
    quantize: QuantizeLinear, DequantizeLinear;
    random: RandomNormal, RandomNormalLike, RandomUniform, RandomUniformLike;
    recurrent: LSTM, GRU, RNN;
    reduce: ReduceSum, ReduceMean, ReduceProd, ReduceMax, ReduceMin, ReduceL1, ReduceL2, ReduceSumSquare, ReduceLogSum,
        ReduceLogSumExp, ArgMax, ArgMin, CumSum, TopK;
    reshape: Reshape, Flatten, Squeeze, Unsqueeze, Transpose, Expand, Tile, DepthToSpace, SpaceToDepth;
    resize: Resize, Upsample;
    unary: Identity, Abs, Neg, Sign, Relu, Floor, Ceil, Round, Exp, Sqrt, Erf, Sin, Cos, Tan, Atan, Sinh, Cosh, Asinh,
        Asin, Acos, Acosh, Atanh, Tanh, Log, Reciprocal, Sigmoid, Softplus, Softsign, Mish, HardSwish, HardSigmoid,
        Swish, LeakyRelu, ThresholdedRelu, Elu, Celu, Selu, Gelu, Clip, Not, IsNaN, IsInf, Cast, CastLike, Dropout;
}

impl Op {
    pub fn is_global_pool(self) -> bool {
        matches!(self, Self::GlobalAveragePool | Self::GlobalMaxPool)
    }

    pub fn is_recurrent(self) -> bool {
        matches!(self, Self::LSTM | Self::GRU | Self::RNN)
    }

    pub fn is_random(self) -> bool {
        matches!(self, Self::RandomNormal | Self::RandomNormalLike | Self::RandomUniform | Self::RandomUniformLike)
    }

    pub fn is_reduction(self) -> bool {
        use Op::*;
        matches!(
            self,
            ReduceSum
                | ReduceMean
                | ReduceProd
                | ReduceMax
                | ReduceMin
                | ReduceL1
                | ReduceL2
                | ReduceSumSquare
                | ReduceLogSum
                | ReduceLogSumExp
        )
    }

    /// Whether its output holds the numbers of its first input, in another shape, order or type.
    pub fn only_rearranges(self) -> bool {
        use Op::*;
        matches!(self, Identity | Cast | Reshape | Flatten | Squeeze | Unsqueeze | Transpose)
    }
}

/// Checks the inputs and attributes, and gives the outputs' types.
type Infer = fn(&Call) -> Outcome<Vec<Type>>;
/// Computes the outputs, given their inferred types.
type Evaluate = fn(&Call, &[Type]) -> Outcome<Vec<Tensor>>;
/// Tells where the channels go, given the outputs' inferred types.
type Channels = fn(&Call, &[Type], &mut dyn Flow) -> Outcome<()>;
/// Counts multiply-accumulates from the shapes of the first two inputs and the output.
type Macs = fn(&Node, &[usize], &[usize], &[usize]) -> u64;

pub struct Operator {
    pub infer: Infer,
    pub evaluate: Evaluate,
    pub channels: Channels,
    pub elements: Elements,
    pub macs: Option<Macs>,
}

/// How an output element depends on the inputs' elements. It lets a width be followed through shape arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Elements {
    /// On any of them.
    Mixed,
    /// On those in the same place.
    Pointwise,
    /// It is a copy of one element of the first input; the other inputs say which.
    Moved,
    /// It is a copy of one element of any input.
    Joined,
    /// On the input's shape alone.
    Measured,
}

impl Operator {
    /// An operator without a channel rule, which freezes all channels that reach it.
    const fn new(infer: Infer, evaluate: Evaluate) -> Self {
        Self { infer, evaluate, channels: |_, _, _| Ok(()), elements: Elements::Mixed, macs: None }
    }

    const fn channels(self, channels: Channels) -> Self {
        Self { channels, ..self }
    }

    const fn elements(self, elements: Elements) -> Self {
        Self { elements, ..self }
    }

    const fn macs(self, macs: Macs) -> Self {
        Self { macs: Some(macs), ..self }
    }
}

/// The inference of an operator whose output is like its first input.
fn like_input(call: &Call) -> Outcome<Vec<Type>> {
    call.output(call.shape(0)?.to_vec())
}

/// The result of an operator with one float output.
fn floats(outputs: &[Type], values: Vec<f32>) -> Outcome<Vec<Tensor>> {
    Ok(vec![Tensor::from_f32(&outputs[0].shape, values)])
}

/// The result of an operator with one integer or bool output.
fn integers(outputs: &[Type], values: Vec<i64>) -> Outcome<Vec<Tensor>> {
    Ok(vec![Tensor::from_i64(&outputs[0].shape, values)])
}

/// Fails with a message about a malformed node unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::ops::Fault::Invalid(format!($($message)+)));
        }
    };
}
use ensure;
