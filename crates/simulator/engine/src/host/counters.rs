//! What passed each PLIO and GMIO, and the performance counters of the event API.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use espalier_array::NodeId;
use espalier_support::{Error, Result};
use serde::Deserialize;
use ts_rs::TS;

use super::Simulation;
use crate::world::{World, add};

/// What to count, as ADF's `event::io_profiling_option`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Profile {
    /// Cycles in which the port moves data or is stalled.
    RunningToIdle(NodeId),
    /// Cycles from the port's first word until so many bytes have passed.
    StartToBytes(NodeId, u64),
    /// Cycles from the first word at one port to the first at the other.
    StartDifference(NodeId, NodeId),
    /// Words that pass the port.
    RunningCount(NodeId),
}

/// A beat or a burst at a port.
#[derive(Clone, Copy)]
pub(crate) struct Passage {
    /// From when it was waiting to pass.
    pub offered: u64,
    pub time: u64,
    pub words: u64,
}

/// Ports run ahead of the host, so their passages count only once the host's time has reached them.
#[derive(Default)]
pub(crate) struct Meter {
    ahead: RefCell<VecDeque<Passage>>,
    pub words: Cell<u64>,
    pub passages: Cell<u64>,
    pub first: Cell<Option<Passage>>,
    pub last: Cell<Option<Passage>>,
}

impl Meter {
    #[inline]
    pub fn log(&self, passage: Passage) {
        self.ahead.borrow_mut().push_back(passage);
    }

    /// The end of the latest passage so far.
    pub fn end(&self) -> u64 {
        self.ahead.borrow().back().copied().or(self.last.get()).map_or(0, |last| last.time + last.words)
    }
}

struct Counter {
    profile: Profile,
    started_at: Option<u64>,
    stopped_at: Option<u64>,
    words: u64,
    running_cycles: u64,
    running_until: u64,
}

/// By handle. Those that were stopped are absent.
#[derive(Default)]
pub(crate) struct Counters(Vec<Option<Counter>>);

impl Profile {
    /// The port of each hardware counter that it takes.
    fn counters(self) -> Vec<NodeId> {
        match self {
            Self::RunningToIdle(port) | Self::RunningCount(port) => vec![port],
            Self::StartToBytes(port, _) => vec![port, port],
            Self::StartDifference(first, second) => vec![first, second],
        }
    }
}

impl Counter {
    fn count(&mut self, port: NodeId, Passage { offered, time, words }: Passage) {
        match self.profile {
            Profile::RunningToIdle(own) | Profile::RunningCount(own) if own == port => {
                let start = if self.words == 0 { time } else { offered.max(self.running_until) };
                self.running_until = self.running_until.max(time + words);
                self.running_cycles += self.running_until.saturating_sub(start);
                self.words += words;
            }
            Profile::StartToBytes(own, bytes) if own == port && self.stopped_at.is_none() => {
                self.started_at.get_or_insert(time);
                let missing = bytes.div_ceil(4) - self.words;
                self.stopped_at = (missing <= words).then_some(time + missing);
                self.words += words;
            }
            Profile::StartDifference(first, second) => {
                if port == first {
                    self.started_at.get_or_insert(time);
                }
                if port == second {
                    self.stopped_at.get_or_insert(time);
                }
            }
            _ => {}
        }
    }

    fn value(&self, now: u64) -> u64 {
        match self.profile {
            Profile::RunningToIdle(_) => self.running_cycles,
            Profile::RunningCount(_) => self.words,
            _ => self.started_at.map_or(0, |start| self.stopped_at.unwrap_or(now).abs_diff(start)),
        }
    }
}

impl World {
    /// Counts the passages up to a cycle, before which the host will not act any more.
    pub fn settle(&self, cycle: u64) {
        self.settled.set(self.settled.get().max(cycle));
        let Ok(mut counters) = self.counters.try_borrow_mut() else { return };
        for (port, meter) in self.meters.iter().enumerate() {
            let Ok(mut ahead) = meter.ahead.try_borrow_mut() else { continue };
            if self.is_rehearsal.get() {
                ahead.clear();
            }
            let due = ahead.partition_point(|passage| passage.time <= cycle);
            if due == 0 {
                continue;
            }
            for counter in counters.0.iter_mut().flatten() {
                ahead.range(..due).for_each(|&passage| counter.count(port, passage));
            }
            meter.first.set(meter.first.get().or(Some(ahead[0])));
            meter.last.set(Some(ahead[due - 1]));
            add(&meter.passages, due as u64);
            add(&meter.words, ahead.drain(..due).map(|passage| passage.words).sum());
        }
    }
}

impl Simulation {
    /// Gives a handle, or nothing where an interface tile has no counter left.
    pub fn start_profiling(&mut self, profile: Profile) -> Result<Option<usize>> {
        let design = &self.world.design;
        let wanted = profile.counters();
        if !wanted.iter().all(|&port| design.graph.nodes.get(port).is_some_and(|node| node.is_interface())) {
            return Err(Error::invalid_argument("only a PLIO or a GMIO can be profiled"));
        }
        let counters = &mut self.world.counters.borrow_mut().0;
        let in_use = counters.iter().flatten().flat_map(|counter| counter.profile.counters());
        let tiles: Vec<_> = in_use.chain(wanted).map(|port| design.tiles[port]).collect();
        let available = design.device.interface.counters as usize;
        if tiles.iter().any(|tile| tiles.iter().filter(|&other| other == tile).count() > available) {
            return Ok(None);
        }
        let counter =
            Counter { profile, started_at: None, stopped_at: None, words: 0, running_cycles: 0, running_until: 0 };
        counters.push(Some(counter));
        Ok(Some(counters.len() - 1))
    }

    pub fn read_profiling(&mut self, handle: usize) -> Result<u64> {
        let value =
            self.world.counters.borrow().0.get(handle).and_then(|counter| Some(counter.as_ref()?.value(self.now())));
        self.pay_for_call()?;
        value.ok_or_else(unknown_handle)
    }

    pub fn stop_profiling(&mut self, handle: usize) -> Result<()> {
        self.world.counters.borrow_mut().0.get_mut(handle).and_then(Option::take).map(drop).ok_or_else(unknown_handle)
    }
}

fn unknown_handle() -> Error {
    Error::invalid_argument("the profiling handle is invalid or has been stopped")
}
