//! The operators. Each is one [`Operator`] entry in its family's file: its shapes, its plain evaluation, and its
//! channel rule.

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
mod recurrent;
mod reduce;
mod reshape;
mod resize;
mod unary;
mod window;

use std::collections::HashMap;
use std::sync::LazyLock;

pub use branch::passed_value;
pub use call::{Call, Fault, Operand, Outcome, Type};
pub use reshape::{permutation, unsqueezed_axes};
pub use unary::clip_bounds;
pub use window::Window;

use crate::flow::Flow;
use crate::{Node, Tensor};

const FAMILIES: &[&[Operator]] = &[
    attention::OPERATORS,
    binary::OPERATORS,
    branch::OPERATORS,
    conv::OPERATORS,
    dense::OPERATORS,
    detection::OPERATORS,
    einsum::OPERATORS,
    gather::OPERATORS,
    generate::OPERATORS,
    normalize::OPERATORS,
    pieces::OPERATORS,
    pool::OPERATORS,
    quantize::OPERATORS,
    recurrent::OPERATORS,
    reduce::OPERATORS,
    reshape::OPERATORS,
    resize::OPERATORS,
    unary::OPERATORS,
];

/// Checks the inputs and attributes, and gives the outputs' types.
type Infer = fn(&Call) -> Outcome<Vec<Type>>;
/// Computes the outputs, given their inferred types.
type Evaluate = fn(&Call, &[Type]) -> Outcome<Vec<Tensor>>;
/// Tells where the channels go, given the outputs' inferred types.
type Channels = fn(&Call, &[Type], &mut dyn Flow) -> Outcome<()>;
/// Counts multiply-accumulates from the shapes of the first two inputs and the output.
type Macs = fn(&Node, &[usize], &[usize], &[usize]) -> u64;

pub struct Operator {
    pub name: &'static str,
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
    const fn new(name: &'static str, infer: Infer, evaluate: Evaluate) -> Self {
        Self { name, infer, evaluate, channels: |_, _, _| Ok(()), elements: Elements::Mixed, macs: None }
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

pub fn find(name: &str) -> Option<&'static Operator> {
    static BY_NAME: LazyLock<HashMap<&str, &Operator>> =
        LazyLock::new(|| FAMILIES.iter().copied().flatten().map(|operator| (operator.name, operator)).collect());
    BY_NAME.get(name).copied()
}

/// The operators that Espalier can run.
pub fn operator_names() -> impl Iterator<Item = &'static str> {
    FAMILIES.iter().copied().flatten().map(|operator| operator.name)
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
