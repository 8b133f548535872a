//! What the engine reports, and to whom.

use std::collections::BTreeMap;

use espalier_support::Result;
use serde::{Deserialize, Serialize};
use ts_rs::TS;

/// What happened. `subject` is a node for the first three kinds, a net for a hop, and a port for all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, TS)]
#[serde(rename_all = "snake_case")]
#[repr(u8)]
#[ts(rename = "EventKind")]
pub enum Kind {
    /// A kernel has its buffers and begins. It tells which calls were under way when a run was killed.
    KernelStart,
    /// One call, from its `KernelStart` to its return, with any stalls inside. Value: the call's number, from 0.
    Kernel,
    /// The core works between calls: it takes locks, copies margins and calls. Value: cycles.
    Main,
    /// A wait for a buffer or a run-time parameter. The value of every stall is the cycles lost.
    LockStall,
    StreamStall,
    CascadeStall,
    MemoryStall,
    /// The lock of the port's buffer was granted. Value: which copy, 0 for ping and 1 for pong.
    LockAcquire,
    LockRelease,
    /// A DMA channel moved one block into or out of the port's buffer. Value: bytes.
    Dma,
    /// Words passed a PLIO or a GMIO, or a kernel's stream or cascade port. Value: bytes.
    Transfer,
    /// What passed the port: a stream or cascade word, a beat, or a whole buffer. Value: 1 with TLAST, else 0.
    Data,
    /// Derived from the locks: a buffer was read. Value: bytes.
    MemoryRead,
    MemoryWrite,
    /// Derived from transfers and routes: words crossed one switch. Value: bytes.
    Hop,
}

impl Kind {
    pub const ALL: [Self; 15] = [
        Self::KernelStart,
        Self::Kernel,
        Self::Main,
        Self::LockStall,
        Self::StreamStall,
        Self::CascadeStall,
        Self::MemoryStall,
        Self::LockAcquire,
        Self::LockRelease,
        Self::Dma,
        Self::Transfer,
        Self::Data,
        Self::MemoryRead,
        Self::MemoryWrite,
        Self::Hop,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::KernelStart => "kernel_start",
            Self::Kernel => "kernel",
            Self::Main => "main",
            Self::LockStall => "lock_stall",
            Self::StreamStall => "stream_stall",
            Self::CascadeStall => "cascade_stall",
            Self::MemoryStall => "memory_stall",
            Self::LockAcquire => "lock_acquire",
            Self::LockRelease => "lock_release",
            Self::Dma => "dma",
            Self::Transfer => "transfer",
            Self::Data => "data",
            Self::MemoryRead => "memory_read",
            Self::MemoryWrite => "memory_write",
            Self::Hop => "hop",
        }
    }

    pub fn is_stall(self) -> bool {
        matches!(self, Self::LockStall | Self::StreamStall | Self::CascadeStall | Self::MemoryStall)
    }

    pub fn is_instant(self) -> bool {
        matches!(self, Self::KernelStart | Self::LockAcquire | Self::LockRelease | Self::Data)
    }
}

/// The subject of an event that concerns no one port, such as a conflict over the stack's bank.
pub const NO_SUBJECT: u32 = u32::MAX;

/// One event. Times are array cycles; `end` is exclusive, and equals `start` for an instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub kind: Kind,
    /// The run ended first, as it does for every wait in a deadlock.
    pub unfinished: bool,
    /// Who did it: an index into [`Design::actors`](crate::Design::actors).
    pub actor: u32,
    pub subject: u32,
    pub start: u64,
    pub end: u64,
    pub value: u64,
}

impl Event {
    #[inline]
    pub fn span(kind: Kind, actor: u32, subject: u32, start: u64, end: u64, value: u64) -> Self {
        Self { kind, unfinished: false, actor, subject, start, end, value }
    }

    #[inline]
    pub fn instant(kind: Kind, actor: u32, subject: u32, time: u64, value: u64) -> Self {
        Self::span(kind, actor, subject, time, time, value)
    }

    #[inline]
    pub fn stall(kind: Kind, actor: u32, port: u32, start: u64, end: u64) -> Self {
        Self::span(kind, actor, port, start, end, end - start)
    }

    pub fn unfinished(self) -> Self {
        Self { unfinished: true, ..self }
    }
}

/// The cycles of a function that kernels call, on one core and over all its calls.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct FunctionCycles {
    pub actor: u32,
    pub name: String,
    pub calls: u64,
    /// Without its callees.
    pub own: u64,
    /// The least and the most of one call, where its calls could be told apart.
    #[serde(default)]
    pub range: Option<(u64, u64)>,
}

/// The cycles of a pipelined loop on one core, without its fill and drain.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct LoopCycles {
    pub actor: u32,
    pub function: String,
    pub file: String,
    pub line: u32,
    pub iterations: u64,
    pub cycles: u64,
    /// What keeps its iterations apart: `slots`, `latency` or `spills`.
    pub limit: String,
}

/// A depth of FIFO that, with any others of its run, clears a deadlock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
pub struct FifoAdvice {
    pub net: String,
    /// Among the graph's nets.
    pub index: usize,
    pub depth: u32,
}

/// One of the waits that make up a deadlock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
pub struct Wait {
    pub port: usize,
    /// The stream that is full or empty. A wait for a lock has none.
    pub net: Option<usize>,
}

/// How a run ended.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
pub struct Ending {
    /// `finished`, `starved`, `deadlock`, `timeout` or `crashed`.
    pub status: String,
    pub message: Option<String>,
    pub cycles: u64,
    /// Bytes a second, by the name of a PLIO or GMIO. Its clock is finer than the cycles of its events.
    pub throughputs: BTreeMap<String, u64>,
    /// Functions that kernels called. The kernels themselves are profiled from their events.
    pub functions: Vec<FunctionCycles>,
    pub loops: Vec<LoopCycles>,
    /// Each of these waits is for the next, and the last for the first.
    pub circle: Vec<Wait>,
    pub fifo_depths: Vec<FifoAdvice>,
}

/// Watches a run and cannot change it. Events of different actors may arrive in any order.
pub trait Observer {
    fn record(&mut self, event: Event);

    /// Whether [`Observer::record_data`] is worth calling. The answer never changes.
    fn wants_data(&self) -> bool {
        false
    }

    /// Takes a [`Kind::Data`] event with its bytes, little-endian as in the kernel's memory.
    fn record_data(&mut self, _event: Event, _bytes: &[u8]) {}

    /// Ends the trace, after the unfinished events. A failure to write any part of it surfaces here.
    fn finish(&mut self, _ending: &Ending) -> Result<()> {
        Ok(())
    }
}
