//! Devices as data, the dataflow graph, its checks, placement and routing.

#![forbid(unsafe_code)]

mod constraint;
mod graph;
mod tiling;

pub use constraint::{Area, Constraint, Location, Subject, Tile};
pub use graph::{
    Buffer, Direction, Element, Endpoint, Gmio, Graph, Kernel, Net, Node, NodeId, NodeKind, Parameter, Plio, Port,
    PortKind, SharedBuffer,
};
pub use tiling::{Span, Tiling, Traversal, spans};
