//! How a run ended, and why.

mod limit;
mod supply;
mod tally;
mod verdict;
mod waits;

use espalier_array::{Endpoint, NodeId, Tile};
pub use espalier_trace::FifoAdvice;
use serde::{Deserialize, Serialize};
pub(crate) use tally::report;
use ts_rs::TS;
pub(crate) use verdict::{Verdict, judge};
pub(crate) use waits::find_cycle;

use crate::schedule::TaskId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Status {
    Finished,
    /// The input ran out before the requested iterations.
    Starved,
    Deadlock,
    Timeout,
    Crashed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(optional_fields)]
pub struct Report {
    pub status: Status,
    /// Absent if the run finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// Like every count of cycles here, 0 in functional mode.
    pub cycles: u64,
    pub clock_mhz: f64,
    pub kernels: Vec<KernelReport>,
    pub ports: Vec<PortReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<Limit>,
    /// Together, they clear the deadlock.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[ts(as = "Option<_>", optional)]
    pub fifo_depths: Vec<FifoAdvice>,
    /// Who waits for whom in a deadlock, for Graphviz.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dot: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[ts(as = "Option<_>", optional)]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct KernelReport {
    pub name: String,
    pub function: String,
    pub tile: Tile,
    pub calls: u64,
    /// Over all calls, with stream stalls and without the waits for buffers.
    pub cycles: u64,
    /// Where the device's `cycles` probably lie.
    #[serde(default)]
    pub cycles_range: [u64; 2],
    /// What its time rests on that is only guessed.
    #[serde(default)]
    pub estimates: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(optional_fields)]
pub struct PortReport {
    pub name: String,
    #[ts(type = "'plio' | 'gmio'")]
    pub kind: String,
    /// `in` feeds the array, and `out` leaves it.
    #[ts(type = "'in' | 'out'")]
    pub direction: String,
    pub column: i32,
    pub bytes: u64,
    /// From the first beat to the end of the last.
    #[serde(rename = "throughputMBps", skip_serializing_if = "Option::is_none")]
    pub throughput: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_cycle: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_cycle: Option<u64>,
}

/// The busiest part of the graph.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct Limit {
    #[ts(type = "'kernel' | 'port' | 'net' | 'ddr'")]
    pub kind: String,
    pub name: String,
    /// The share of the run in which it was busy.
    pub utilization: f64,
    /// The same, in a sentence.
    pub message: String,
}

/// Why the host could not go on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Halt {
    Stuck(HostWait),
    Timeout,
    Crashed,
}

/// What the host was waiting for, with the task that had to bring it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum HostWait {
    Graph,
    Update(Endpoint, TaskId),
    Read(Endpoint, TaskId),
    Transfer(NodeId, TaskId),
    Outside,
}

impl Status {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Finished => "finished",
            Self::Starved => "starved",
            Self::Deadlock => "deadlock",
            Self::Timeout => "timeout",
            Self::Crashed => "crashed",
        }
    }
}
