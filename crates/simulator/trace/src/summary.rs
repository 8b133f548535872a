//! Totals over a whole run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::{Design, FifoAdvice, FunctionCycles, LoopCycles, Wait};

/// The content of a trace's `end` row.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
pub struct Summary {
    pub status: String,
    pub message: Option<String>,
    pub cycles: u64,
    /// The run left no ending, so these totals come from the events that reached the file.
    pub recovered: bool,
    pub actors: Vec<ActorTotals>,
    pub nodes: Vec<NodeTotals>,
    pub ports: Vec<PortTotals>,
    pub throughputs: BTreeMap<String, u64>,
    pub functions: Vec<FunctionCycles>,
    pub loops: Vec<LoopCycles>,
    pub circle: Vec<Wait>,
    pub fifo_depths: Vec<FifoAdvice>,
}

/// Running, the four stalls and idle add up to the run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
pub struct ActorTotals {
    pub running: u64,
    pub lock_stall: u64,
    pub stream_stall: u64,
    pub cascade_stall: u64,
    pub memory_stall: u64,
    pub idle: u64,
    /// The cycles of a core's first call, and of any actor's last event.
    pub first: Option<u64>,
    pub last: u64,
}

/// A kernel's finished calls, without the waits for its buffers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
pub struct NodeTotals {
    pub calls: u64,
    pub total: u64,
    pub min: u64,
    pub max: u64,
    /// The part of `total` lost to stream, cascade and memory stalls.
    pub stalled: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
pub struct PortTotals {
    pub bytes: u64,
    /// When its first transfer began and its last ended.
    pub first: Option<u64>,
    pub last: u64,
    /// Cycles that its own node lost on it.
    pub stalled: u64,
    /// Since when its own node had been waiting on it as the run ended.
    pub blocked_since: Option<u64>,
}

impl Summary {
    pub fn empty(design: &Design) -> Self {
        Self {
            actors: vec![ActorTotals::default(); design.actors.len()],
            nodes: vec![NodeTotals::default(); design.nodes.len()],
            ports: vec![PortTotals::default(); design.ports.len()],
            ..Self::default()
        }
    }

    pub fn fits(&self, design: &Design) -> bool {
        self.actors.len() == design.actors.len()
            && self.nodes.len() == design.nodes.len()
            && self.ports.len() == design.ports.len()
            && self.functions.iter().all(|function| (function.actor as usize) < design.actors.len())
            && self.loops.iter().all(|found| (found.actor as usize) < design.actors.len())
            && self
                .circle
                .iter()
                .all(|wait| wait.port < design.ports.len() && wait.net.is_none_or(|net| net < design.nets.len()))
    }
}
