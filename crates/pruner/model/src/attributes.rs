//! The attributes that several crates read, decoded once and with ONNX's defaults.

use crate::Op;
use crate::proto::NodeProto;

/// An operator that lacks one of these has its neutral value.
#[derive(Clone, Copy, Debug)]
pub struct Attributes {
    pub alpha: f32,
    pub beta: f32,
    pub epsilon: f32,
    /// Counted from the end where it is negative.
    pub axis: i64,
    pub groups: i64,
    /// Of a Gemm's two factors.
    pub transposed: [bool; 2],
    pub mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Nearest,
    Linear,
    Cubic,
    Constant,
    Reflect,
    Edge,
    Wrap,
    DepthColumnRow,
    ColumnRowDepth,
    /// Gelu's approximation.
    Tanh,
    Other,
}

impl Attributes {
    pub(crate) fn decode(op: Op, node: &NodeProto, opset: i64) -> Self {
        use Op::*;
        let find = |name: &str| node.attribute.iter().find(|attribute| attribute.name() == name);
        let int = |name, default| find(name).map_or(default, |attribute| attribute.i());
        let float = |name, default| find(name).map_or(default, |attribute| attribute.f());
        let (alpha, beta) = match op {
            Swish if node.op_type() == "QuickGelu" => (1.702, 1.0),
            LeakyRelu => (0.01, 1.0),
            HardSigmoid => (0.2, 0.5),
            Selu => (1.673_263_2, 1.0),
            LRN => (1e-4, 0.75),
            _ => (1.0, 1.0),
        };
        let axis = match op {
            Softmax | LogSoftmax | Hardmax if opset < 13 => 1,
            Softmax | LogSoftmax | Hardmax | LpNormalization | LayerNormalization | RMSNormalization | TopK
            | OneHot => -1,
            Concat | Flatten | QuantizeLinear | DequantizeLinear => 1,
            _ => 0,
        };
        let mode = match (find(if op == Gelu { "approximate" } else { "mode" }).map(|mode| mode.s()), op) {
            _ if node.op_type() == "FastGelu" => Mode::Tanh,
            (Some(b"nearest"), _) | (None, Resize | Upsample) => Mode::Nearest,
            (Some(b"linear" | b"bilinear"), _) | (None, GridSample) => Mode::Linear,
            (Some(b"cubic"), _) => Mode::Cubic,
            (Some(b"constant"), _) | (None, Pad) => Mode::Constant,
            (Some(b"reflect"), _) => Mode::Reflect,
            (Some(b"edge"), _) => Mode::Edge,
            (Some(b"wrap"), _) => Mode::Wrap,
            (Some(b"DCR"), _) | (None, DepthToSpace | SpaceToDepth) => Mode::DepthColumnRow,
            (Some(b"CRD"), _) => Mode::ColumnRowDepth,
            (Some(b"tanh"), _) => Mode::Tanh,
            _ => Mode::Other,
        };
        Self {
            alpha: float("alpha", alpha),
            beta: float("beta", beta),
            epsilon: float("epsilon", 1e-5),
            axis: int("axis", axis),
            groups: int(if op == GroupNormalization { "num_groups" } else { "group" }, 1),
            transposed: ["transA", "transB"].map(|name| int(name, 0) != 0),
            mode,
        }
    }
}
