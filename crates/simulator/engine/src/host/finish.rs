//! Ends a run: decides its status, and closes its outputs.

use std::rc::Rc;

use espalier_array::PortKind;
use espalier_support::Result;
use espalier_trace::{Ending, Event, Kind};

use super::Simulation;
use super::control::last_activity;
use super::engine::Stop;
use crate::outcome::{Halt, HostWait, Verdict, judge, report};
use crate::schedule::{Need, Peer, Wait};
use crate::world::{Failure, World};
use crate::{PortReport, Report, Status};

/// Bounds the drain after a crash, in which an input may go on feeding an output.
const MOST_DRAIN_CYCLES: u64 = 1 << 22;

impl Simulation {
    /// Lets whatever still runs come to rest, as when `main` returns. Call it once.
    pub fn finish(&mut self) -> Result<Report> {
        let settled = self.come_to_rest();
        let world = self.world.clone();
        let verdict = self.imposed.take().unwrap_or_else(|| judge(&world, self.halt));
        let closed = close(&world, verdict);
        self.halt.get_or_insert(Halt::Crashed);
        settled?;
        let mut report = closed?;
        if report.status == Status::Deadlock {
            self.advise_fifos(&mut report);
        }
        Ok(report)
    }

    /// Stops the run from outside. [`Self::finish`] then only reports, with this status.
    pub fn halt(&mut self, status: Status, message: String) {
        self.halt = Some(Halt::Crashed);
        self.imposed = Some(Verdict::new(status, message));
    }

    /// A handle for ending the run from where the simulation cannot be reached, such as a signal handler.
    pub fn monitor(&self) -> Monitor {
        Monitor(self.world.clone())
    }

    fn come_to_rest(&mut self) -> Result<()> {
        self.engine.is_draining = true;
        let stop = self.run_until(&mut |_| None)?;
        if stop != Stop::Stuck {
            self.conclude(stop, HostWait::Graph);
        }
        self.drain_after_crash()
    }

    /// Delivers what the kernels had handed over before one of them crashed.
    fn drain_after_crash(&mut self) -> Result<()> {
        let world = self.world.clone();
        let has_crashed = matches!(*world.failure.borrow(), Some(Failure::Crash(_)));
        // A signal may have stopped the kernel in the middle of one of these.
        let is_whole = world.observer.try_borrow_mut().is_ok() && world.scheduler.is_at_rest();
        if !has_crashed || !is_whole || self.imposed.is_some() || world.outside.is_some() {
            return Ok(());
        }
        let cores = || world.graphs.iter().flat_map(|state| &state.cores);
        cores().for_each(|&core| world.scheduler.pause(core));
        world.has_failed.set(false);
        let now = world.now.get();
        self.engine.deadline = self.engine.deadline.min(world.latest_clock(cores()).max(now) + MOST_DRAIN_CYCLES);
        let drained = self.engine.run_until(&mut |_| None);
        world.now.set(now);
        drained.map(drop)
    }
}

/// Outlives a crash of the code that holds the [`Simulation`].
#[derive(Clone)]
pub struct Monitor(Rc<World>);

impl Monitor {
    /// Reports the run so far and closes its outputs. The simulation must not go on afterwards.
    pub fn abort(&self, status: Status, message: String) -> Result<Report> {
        close(&self.0, Verdict::new(status, message))
    }
}

fn close(world: &World, mut verdict: Verdict) -> Result<Report> {
    let activity =
        world.graphs.iter().filter(|state| state.paused_at.get().is_none()).map(|state| last_activity(world, state));
    let end = activity.fold(world.now.get(), u64::max);
    world.settle(u64::MAX);
    let circle = std::mem::take(&mut verdict.circle);
    let report = report(world, verdict, end);
    let mut closed = Ok(());
    // A signal may have interrupted a sink or the observer, which is then left alone.
    for mut sink in world.sinks.iter().flatten().filter_map(|sink| sink.try_borrow_mut().ok()) {
        closed = closed.and(sink.flush());
    }
    if let Some(mut outside) = world.outside.as_ref().and_then(|outside| outside.try_borrow_mut().ok()) {
        closed = closed.and(outside.finish());
    }
    if let Some(mut observer) = world.observer.try_borrow_mut().ok().and_then(|mut observer| observer.take()) {
        unfinished_events(world, end).for_each(|event| observer.record(event.unfinished()));
        let (status, message) = (report.status.as_str().into(), report.message.clone());
        let rate = |port: &PortReport| Some((port.name.clone(), (port.throughput? * 1e6).round() as u64));
        let throughputs = report.ports.iter().filter_map(rate).collect();
        closed = closed.and(observer.finish(&Ending {
            status,
            message,
            cycles: end,
            throughputs,
            circle,
            ..Ending::default()
        }));
    }
    closed.map(|()| report)
}

fn unfinished_events(world: &World, end: u64) -> impl Iterator<Item = Event> {
    let waits = world.scheduler.tasks.iter().filter_map(move |task| {
        let Wait::Peer { peer, need, site } = task.wait.get() else { return None };
        let kind = match peer {
            // A PLIO that is offered nothing is idle.
            Peer::Outside if need == Need::Data => return None,
            Peer::Task(_) => Kind::LockStall,
            _ if world.design.graph.port(world.ports[site.port as usize]).kind == PortKind::Cascade => {
                Kind::CascadeStall
            }
            _ => Kind::StreamStall,
        };
        Some(Event::stall(kind, site.actor, site.port, task.clock.get().min(end), end))
    });
    let calls = (0..).zip(&world.kernels).filter_map(move |(node, tally)| {
        let start = tally.running_since.get()?;
        Some(Event::span(Kind::Kernel, tally.actor.get(), node, start, end.max(start), tally.calls.get()))
    });
    waits.chain(calls)
}
