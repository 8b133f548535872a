//! ONNX models: files, shapes and the meaning of each operator.
//!
//! A [`Model`] is the file, kept whole. A [`Graph`] is a view of one run of it, with static shapes and folded
//! constants. An [`Editor`] turns one graph into the next, and shares every weight that it leaves alone.

mod attributes;
mod builder;
mod dtype;
mod edit;
mod file;
pub mod flow;
mod graph;
mod input_shapes;
mod layer;
mod model;
mod node;
mod ops;
mod proto;
mod rewrite;
mod tensor;

pub use attributes::{Attributes, Mode};
pub use builder::{Attribute, Builder};
pub use dtype::DType;
pub use edit::{Editor, Rounding};
pub use graph::{Certainty, Graph, Pins, Value};
pub use input_shapes::InputShapes;
pub use layer::{Layer, LayerKind};
pub use model::Model;
pub use node::{Node, NodeId, ValueId};
pub use ops::{Elements, Op, Window};
pub use tensor::Tensor;
