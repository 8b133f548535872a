//! Events of a simulation, and the files that hold them.
//!
//! A run is recorded once, as an Arrow stream. Every other format is made from that stream afterwards, so each
//! holds the same events and none is lost with the simulating process.

#![forbid(unsafe_code)]

mod design;
mod event;
#[cfg(feature = "files")]
mod export;
mod load;
#[cfg(feature = "files")]
mod record;
#[cfg(feature = "files")]
mod store;
mod summary;

pub use design::{
    Actor, ActorKind, Buffer, Design, Device, Net, Node, NodeKind, Port, PortKind, STREAM_BYTES_PER_CYCLE, Tile,
};
pub use event::{Ending, Event, FifoAdvice, FunctionCycles, Kind, LoopCycles, NO_SUBJECT, Observer, Wait};
pub use load::{Load, Resource, heaviest_loads};
pub use summary::{ActorTotals, NodeTotals, PortTotals, Summary};
#[cfg(feature = "files")]
pub use {
    export::{Format, PageData, PageOptions, Target, describe, export, page_data, sorted_arrow},
    record::{RecorderOptions, rescue_recordings, start_recording},
    store::{Description, seal},
};

#[cfg(all(test, feature = "files"))]
mod tests;
