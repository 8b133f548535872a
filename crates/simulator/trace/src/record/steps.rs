//! Functional mode has no clock, so each event there takes one step, in the order in which it ran.

use crate::{Design, Event, Kind};

pub struct Steps {
    next: u64,
    /// By actor.
    call_starts: Vec<u64>,
}

impl Steps {
    pub fn new(design: &Design) -> Self {
        Self { next: 0, call_starts: vec![0; design.actors.len()] }
    }

    pub fn stamp(&mut self, event: Event) -> Event {
        let now = self.next;
        self.next += 1;
        let call_start = &mut self.call_starts[event.actor as usize];
        if event.kind == Kind::KernelStart {
            *call_start = now;
        }
        Event {
            start: if event.kind == Kind::Kernel { *call_start } else { now },
            end: if event.kind.is_instant() { now } else { now + 1 },
            value: if event.kind.is_stall() { 0 } else { event.value },
            ..event
        }
    }
}
