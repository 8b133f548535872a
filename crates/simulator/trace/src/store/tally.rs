//! Counts a run's totals. That is done before any filter, so a limited trace still has the full profile.

use std::mem::replace;

use crate::{ActorKind, Buffer, Design, Ending, Event, Kind, NodeKind, STREAM_BYTES_PER_CYCLE, Summary};

pub struct Tally {
    summary: Summary,
    timed: bool,
    /// By actor.
    is_dma: Vec<bool>,
    calls: Vec<Option<Call>>,
    /// By port: the actor of its node, as opposed to a DMA that serves it.
    owners: Vec<Option<u32>>,
    /// By port of a PL kernel: the cycles of its transfers.
    transferring: Vec<Option<u64>>,
    /// By port: the bytes of each block, unless they vary.
    buffer_bytes: Vec<Option<u64>>,
    /// By actor: its stream stalls up to the end of its last block or call. The later ones lie inside its next.
    stalled_before_block: Vec<u64>,
}

#[derive(Clone, Copy)]
struct Call {
    start: Event,
    lock_stall: u64,
    other_stalls: u64,
}

impl Tally {
    pub fn new(design: &Design) -> Self {
        let fresh_bytes = |buffer: &Buffer| (!buffer.varies).then(|| buffer.bytes.saturating_sub(buffer.margin_bytes));
        let bytes_of = |buffer: u32| fresh_bytes(&design.buffers[buffer as usize]);
        let is_pl = |node: u32| design.timed && design.nodes[node as usize].kind == NodeKind::Pl;
        Self {
            summary: Summary::empty(design),
            is_dma: design.actors.iter().map(|actor| actor.kind == ActorKind::Dma).collect(),
            timed: design.timed,
            calls: vec![None; design.actors.len()],
            stalled_before_block: vec![0; design.actors.len()],
            owners: design.ports.iter().map(|port| design.nodes[port.node as usize].actor).collect(),
            transferring: design.ports.iter().map(|port| is_pl(port.node).then_some(0)).collect(),
            buffer_bytes: design.ports.iter().map(|port| port.buffer.map_or(Some(0), bytes_of)).collect(),
        }
    }

    /// A core's events must come in their own order, so that a stall is known to lie inside a call or outside.
    #[inline]
    pub fn count(&mut self, event: &Event) {
        let (actor, subject) = (event.actor as usize, event.subject as usize);
        // A hop is when a word would cross a switch, which may be after the run has ended.
        if event.kind != Kind::Hop {
            let last = &mut self.summary.actors[actor].last;
            *last = event.end.max(*last);
        }
        match event.kind {
            Kind::KernelStart => {
                self.summary.actors[actor].first.get_or_insert(event.start);
                self.calls[actor] = Some(Call { start: *event, lock_stall: 0, other_stalls: 0 });
            }
            Kind::Kernel => self.count_call(event),
            Kind::Main if self.timed => self.summary.actors[actor].running += event.end - event.start,
            Kind::LockStall | Kind::StreamStall | Kind::CascadeStall | Kind::MemoryStall => self.count_stall(event),
            Kind::Transfer => {
                self.count_bytes(event, event.value);
                self.transferring[subject].iter_mut().for_each(|cycles| *cycles += event.end - event.start);
            }
            Kind::LockRelease if self.owners[subject] == Some(event.actor) => {
                self.buffer_bytes[subject].into_iter().for_each(|bytes| self.count_bytes(event, bytes));
            }
            Kind::Dma => {
                let stalled = self.stalled_since_block(actor);
                let unstalled = if self.timed { (event.end - event.start).saturating_sub(stalled) } else { 0 };
                // A channel runs for as long as its words move. Its setup and its other waits are idle time.
                let moving = if self.is_dma[actor] { event.value / STREAM_BYTES_PER_CYCLE } else { u64::MAX };
                self.summary.actors[actor].running += unstalled.min(moving);
                if self.owners[subject].is_none() || self.buffer_bytes[subject].is_none() {
                    self.count_bytes(event, event.value);
                }
            }
            _ => {}
        }
    }

    /// Ends the calls that were still running, and gives their events with the totals.
    pub fn close(mut self, ending: &Ending) -> (Vec<Event>, Summary) {
        let latest = self.summary.actors.iter().map(|actor| actor.last).max().unwrap_or(0);
        let cycles = if ending.cycles > 0 && self.timed { ending.cycles } else { latest };
        let unfinished = |Call { start, .. }: &Call| {
            Event { kind: Kind::Kernel, end: cycles.max(start.start), ..*start }.unfinished()
        };
        let open_calls: Vec<_> = self.calls.iter().flatten().map(unfinished).collect();
        open_calls.iter().for_each(|call| self.count(call));
        // A Verilog kernel has no calls. It works for at least as long as its busiest port does.
        for (owner, transferring) in self.owners.iter().zip(&self.transferring) {
            if let (Some(actor), Some(transferring)) = (owner, transferring) {
                let totals = &mut self.summary.actors[*actor as usize];
                totals.running = totals.running.max((*transferring).min(cycles.saturating_sub(totals.stream_stall)));
            }
        }
        for actor in &mut self.summary.actors {
            let stalled = actor.lock_stall + actor.stream_stall + actor.cascade_stall + actor.memory_stall;
            actor.idle = cycles.saturating_sub(actor.running + stalled);
        }
        let Ending { status, message, throughputs, functions, loops, circle, fifo_depths, .. } = ending.clone();
        (
            open_calls,
            Summary { status, message, cycles, throughputs, functions, loops, circle, fifo_depths, ..self.summary },
        )
    }

    fn stalled_since_block(&mut self, actor: usize) -> u64 {
        let stalled = self.summary.actors[actor].stream_stall;
        stalled - replace(&mut self.stalled_before_block[actor], stalled)
    }

    fn count_call(&mut self, event: &Event) {
        let call = self.calls[event.actor as usize].take();
        // A kernel in the programmable logic reports no start, and stalls only inside its calls.
        let since_last = self.stalled_since_block(event.actor as usize);
        let (lock_stall, other_stalls) = call.map_or((0, since_last), |call| (call.lock_stall, call.other_stalls));
        let cycles = if self.timed { (event.end - event.start).saturating_sub(lock_stall) } else { 0 };
        self.summary.actors[event.actor as usize].running += cycles.saturating_sub(other_stalls);
        if !event.unfinished {
            let node = &mut self.summary.nodes[event.subject as usize];
            node.min = if node.calls == 0 { cycles } else { node.min.min(cycles) };
            node.max = node.max.max(cycles);
            node.calls += 1;
            node.total += cycles;
            node.stalled += other_stalls;
        }
    }

    fn count_stall(&mut self, event: &Event) {
        let cycles = if self.timed { event.value.min(event.end - event.start) } else { 0 };
        let actor = &mut self.summary.actors[event.actor as usize];
        *match event.kind {
            Kind::LockStall => &mut actor.lock_stall,
            Kind::StreamStall => &mut actor.stream_stall,
            Kind::CascadeStall => &mut actor.cascade_stall,
            _ => &mut actor.memory_stall,
        } += cycles;
        if let Some(call) = &mut self.calls[event.actor as usize] {
            *if event.kind == Kind::LockStall { &mut call.lock_stall } else { &mut call.other_stalls } += cycles;
        }
        if self.owners.get(event.subject as usize).is_some_and(|owner| owner.is_none_or(|it| it == event.actor)) {
            let port = &mut self.summary.ports[event.subject as usize];
            port.stalled += cycles;
            if event.unfinished {
                port.blocked_since = Some(event.start);
            }
        }
    }

    fn count_bytes(&mut self, event: &Event, bytes: u64) {
        let port = &mut self.summary.ports[event.subject as usize];
        port.bytes = port.bytes.saturating_add(bytes);
        port.first = Some(port.first.map_or(event.start, |first| first.min(event.start)));
        port.last = port.last.max(event.end);
    }
}
