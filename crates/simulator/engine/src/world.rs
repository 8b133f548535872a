//! What tasks and the host share. All of it lives on one thread.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{Design, Endpoint, NodeId};
use espalier_support::Error;
use espalier_trace::{Actor, Event, Kind, Observer};

use crate::channel::{Link, Parameter};
use crate::host::{Counters, Meter};
use crate::schedule::{Scheduler, Site, TaskId};
use crate::task::{Ddr, GmioQueue};
use crate::{Mode, Outside, Sink};

pub(crate) struct World {
    pub design: Arc<Design>,
    pub mode: Mode,
    pub cycle_timeout: u64,
    pub scheduler: Scheduler,
    /// By task.
    pub roles: Vec<Role>,
    /// By net. Absent where no words flow one by one.
    pub links: Vec<Option<Rc<Link>>>,
    /// Every port of the graph, in the order of a trace.
    pub ports: Vec<Endpoint>,
    pub actors: Vec<Actor>,
    /// By node.
    pub node_actors: Vec<Option<u32>>,
    /// By node, as are `meters`.
    pub kernels: Vec<KernelTally>,
    pub meters: Vec<Meter>,
    pub graphs: Vec<GraphState>,
    pub host_parameters: HashMap<Endpoint, Rc<Parameter>>,
    pub gmio_queues: HashMap<NodeId, Rc<GmioQueue>>,
    pub ddr: Ddr,
    pub sinks: Vec<Option<RefCell<Box<dyn Sink>>>>,
    pub outside: Option<RefCell<Box<dyn Outside>>>,
    pub observer: RefCell<Option<Box<dyn Observer>>>,
    pub wants_data: Cell<bool>,
    pub counters: RefCell<Counters>,
    /// The host's clock.
    pub now: Cell<u64>,
    /// Everything up to this cycle has happened, and the host will not act before it.
    pub settled: Cell<u64>,
    /// When the first graph began to run.
    pub started_at: Cell<Option<u64>>,
    /// The run is over, and goes on without output only to try deeper FIFOs.
    pub is_rehearsal: Cell<bool>,
    pub failure: RefCell<Option<Failure>>,
    pub has_failed: Cell<bool>,
}

#[derive(Clone)]
pub(crate) enum Failure {
    Crash(String),
    /// From a source, a sink or the outside.
    Error(Error),
}

/// What a task does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Core(usize),
    /// It moves the blocks of this port.
    Dma(Endpoint),
    /// A PLIO, a GMIO or a packet switch.
    Node(NodeId),
}

#[derive(Default)]
pub(crate) struct KernelTally {
    pub actor: Cell<u32>,
    pub calls: Cell<u64>,
    pub cycles: Cell<u64>,
    /// With the overhead of its calls, and without any wait.
    pub busy_cycles: Cell<u64>,
    /// From the start of its first call to the end of its last.
    pub span: Cell<Option<(u64, u64)>>,
    /// The start of the call that is under way.
    pub running_since: Cell<Option<u64>>,
}

/// A top-level graph.
#[derive(Default)]
pub(crate) struct GraphState {
    pub cores: Vec<TaskId>,
    /// The tasks that carry its kernels' output away.
    pub drains: Vec<TaskId>,
    pub is_initialised: Cell<bool>,
    pub is_ended: Cell<bool>,
    /// Over all runs so far; `FOR_EVER` has no end.
    pub iterations: Cell<u64>,
    /// The last run or resumption.
    pub started_at: Cell<u64>,
    pub paused_at: Cell<Option<u64>>,
    pub running_cores: Cell<usize>,
}

pub(crate) const FOR_EVER: u64 = u64::MAX;

#[inline]
pub(crate) fn add(cell: &Cell<u64>, amount: u64) {
    cell.set(cell.get() + amount);
}

impl World {
    pub fn is_observed(&self) -> bool {
        self.observer.borrow().is_some()
    }

    /// Tasks run ahead of each other, so this is where events meet the cycle timeout.
    #[inline(never)]
    pub fn record(&self, mut event: Event) {
        if event.end > self.cycle_timeout {
            if event.start >= self.cycle_timeout {
                return;
            }
            if matches!(
                event.kind,
                Kind::Main | Kind::LockStall | Kind::StreamStall | Kind::CascadeStall | Kind::MemoryStall
            ) {
                event.value = self.cycle_timeout - event.start;
            }
            event = Event { end: self.cycle_timeout, ..event.unfinished() };
        }
        if let Some(observer) = self.observer.borrow_mut().as_mut() {
            observer.record(event);
        }
    }

    #[inline(never)]
    pub fn record_data(&self, site: Site, time: u64, last: bool, bytes: &[u8]) {
        if let Some(observer) = self.observer.borrow_mut().as_mut().filter(|_| time <= self.cycle_timeout) {
            observer.record_data(Event::instant(Kind::Data, site.actor, site.port, time, last.into()), bytes);
        }
    }

    pub fn fail(&self, failure: Failure) {
        self.has_failed.set(true);
        self.failure.borrow_mut().get_or_insert(failure);
    }

    /// The latest clock among some tasks.
    pub fn latest_clock<'a>(&self, tasks: impl IntoIterator<Item = &'a TaskId>) -> u64 {
        tasks.into_iter().map(|&task| self.scheduler.task(task).clock.get()).max().unwrap_or(0)
    }

    pub fn task_ids(&self) -> std::ops::Range<TaskId> {
        0..self.roles.len() as TaskId
    }

    /// Its place among [`Self::ports`].
    pub fn port_index(&self, at: Endpoint) -> usize {
        self.ports.partition_point(|&other| other < at)
    }

    pub fn node_name(&self, node: NodeId) -> &str {
        &self.design.graph.nodes[node].name
    }

    pub fn picoseconds(&self, cycle: u64) -> u64 {
        (cycle as f64 * 1e6 / self.design.device.clock_mhz).round() as u64
    }

    /// The first cycle that is not before the given time.
    pub fn cycle_at(&self, picoseconds: u64) -> u64 {
        (picoseconds as f64 * self.design.device.clock_mhz / 1e6 - 1e-6).ceil() as u64
    }
}
