//! Devices as data, the dataflow graph, its checks, placement and routing.

#![forbid(unsafe_code)]

mod check;
mod constraint;
mod constraints_file;
mod design;
mod device;
mod graph;
mod place;
mod rates;
mod route;
mod stamps;
mod tiling;
mod wiring;

pub use constraint::{Area, Constraint, Layer, Location, Region, Subgraph, Subject, Tile};
pub use constraints_file::apply_constraints_file;
pub use design::{Banks, BufferPlan, CorePlan, Design, MemoryPlan, Route, compile, compile_leniently};
pub use device::{CoreTile, Device, Generation, Interface, MemoryTile, Noc, Switch, Timing};
pub use graph::{
    Buffer, Direction, Element, Endpoint, Gmio, Graph, Kernel, Net, Node, NodeId, NodeKind, Parameter, Plio, Port,
    PortKind, SharedBuffer,
};
pub use rates::gcd;
pub use tiling::{Span, Tiling, Traversal, spans};
pub use wiring::Wiring;
