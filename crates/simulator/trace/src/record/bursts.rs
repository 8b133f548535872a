//! Joins the short stalls and the transfers on a port into bursts, whose `value` is still the exact sum.

use crate::{Design, Event, Kind, NodeKind};

/// Longer stalls, and events further apart, are never joined.
const GAP_CYCLES: u64 = 16;
const BURST_CYCLES: u64 = 1024;

pub struct Bursts {
    /// By port, as `growing`.
    gaps: Vec<[u64; 2]>,
    /// The burst that is growing on each port: its transfers, then its stalls.
    growing: Vec<[Option<Event>; 2]>,
    /// By actor: the ports on which it has a growing stall.
    stalling: Vec<Vec<u32>>,
    /// By actor: its work since its last call or stall.
    working: Vec<Option<Event>>,
}

impl Bursts {
    /// If `exact`, only events that touch are joined, which loses no timing.
    pub fn new(design: &Design, exact: bool) -> Self {
        let gap = if exact { 0 } else { GAP_CYCLES };
        // Transfers are all that shows when a Verilog kernel works.
        let gaps_at = |node: u32| [if design.nodes[node as usize].kind == NodeKind::Pl { 0 } else { gap }, gap];
        Self {
            gaps: design.ports.iter().map(|port| gaps_at(port.node)).collect(),
            growing: vec![[None; 2]; design.ports.len()],
            stalling: vec![Vec::new(); design.actors.len()],
            working: vec![None; design.actors.len()],
        }
    }

    #[inline]
    pub fn add(&mut self, event: Event, mut emit: impl FnMut(Event)) {
        let is_stall = match event.kind {
            Kind::Transfer => false,
            Kind::StreamStall | Kind::CascadeStall => true,
            Kind::Main => return self.add_work(event, emit),
            // No burst of stalls reaches over the edge of a call, a block or a wait for a lock.
            Kind::KernelStart | Kind::Kernel | Kind::Dma | Kind::LockStall => {
                self.working[event.actor as usize].take().map(&mut emit);
                for port in self.stalling[event.actor as usize].drain(..) {
                    self.growing[port as usize][1].take().map(&mut emit);
                }
                return emit(event);
            }
            _ => return emit(event),
        };
        let Some(bursts) = self.growing.get_mut(event.subject as usize) else { return emit(event) };
        let burst = &mut bursts[usize::from(is_stall)];
        let stands_alone = event.unfinished || (is_stall && event.value > GAP_CYCLES);
        if let Some(burst) = burst
            && !stands_alone
            && burst.actor == event.actor
            && event.start <= burst.end + self.gaps[event.subject as usize][usize::from(is_stall)]
            && event.end.wrapping_sub(burst.start) <= BURST_CYCLES
        {
            burst.end = burst.end.max(event.end);
            burst.value += event.value;
            return;
        }
        burst.take().map(&mut emit);
        if stands_alone {
            return emit(event);
        }
        *burst = Some(event);
        let stalling = &mut self.stalling[event.actor as usize];
        if is_stall && !stalling.contains(&event.subject) {
            stalling.push(event.subject);
        }
    }

    #[inline]
    fn add_work(&mut self, event: Event, emit: impl FnMut(Event)) {
        match &mut self.working[event.actor as usize] {
            Some(work) if work.end == event.start && work.subject == event.subject => {
                *work = Event { start: work.start, value: work.value + event.value, ..event };
            }
            slot => slot.replace(event).into_iter().for_each(emit),
        }
    }

    pub fn flush(&mut self, emit: impl FnMut(Event)) {
        self.growing.iter_mut().flatten().chain(&mut self.working).filter_map(Option::take).for_each(emit);
    }
}
