//! The engine: cores, locks, DMA, streams, PLIO and GMIO on local clocks.
//!
//! Each core, DMA channel and port is a *task*: a coroutine with its own clock. *Channels* carry timestamps
//! forward and credits backward, so a task runs until it truly blocks, and its cycles do not depend on the order
//! in which tasks run. Where things compete, a task first waits until it is the earliest of all. The *host* is the
//! caller: simulated time passes only inside its calls to [`Simulation`].

mod assemble;
mod bindings;
mod builtin;
mod channel;
mod describe;
mod host;
mod image;
mod memory;
mod outcome;
mod schedule;
mod sequence;
mod task;
mod world;

pub use bindings::{Beat, Bindings, KernelBody, Mode, Offer, Options, Outside, Sink, Source};
pub use builtin::{
    Assembly, AssemblyRun, Command, MATRIX_SIDE, MatrixProduct, Output, Reply, VECTOR_BYTES, matrix_rows,
};
pub use host::{Flow, Monitor, Profile, Simulation};
pub use image::MemoryImage;
pub use memory::HostMemory;
pub use outcome::{FifoAdvice, KernelReport, Limit, PortReport, Report, Status};
pub use sequence::{Backing, Move, Sequence, Timeline};
pub use task::Core;
