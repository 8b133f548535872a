//! Events of a simulation, and the files that hold them.

#![forbid(unsafe_code)]

mod design;
mod event;

pub use design::{Actor, ActorKind, Buffer, Design, Device, Net, Node, NodeKind, Port, PortKind, Tile};
pub use event::{Ending, Event, FunctionCycles, Kind, NO_SUBJECT, Observer};
