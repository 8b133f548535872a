//! Takes the cycles in which words moved out of a DMA channel's stalls.
//!
//! The engine moves a block in long accesses, and reports all of the wait for each one's last word as a stall.

use crate::{ActorKind, Design, Event, Kind, STREAM_BYTES_PER_CYCLE};

pub struct Blocks {
    setup_cycles: u64,
    /// By actor, for a DMA channel: the stalls of the block under way.
    stalls: Vec<Option<Vec<Event>>>,
}

impl Blocks {
    pub fn new(design: &Design) -> Self {
        let stalls = design.actors.iter().map(|actor| (design.timed && actor.kind == ActorKind::Dma).then(Vec::new));
        Self { setup_cycles: design.device.dma_setup_cycles.into(), stalls: stalls.collect() }
    }

    #[inline]
    pub fn add(&mut self, event: Event, mut emit: impl FnMut(Event)) {
        match (event.kind, &mut self.stalls[event.actor as usize]) {
            (Kind::StreamStall, Some(stalls)) => return stalls.push(event),
            (Kind::Dma, Some(stalls)) => {
                let working = self.setup_cycles + event.value / STREAM_BYTES_PER_CYCLE;
                let mut lost = (event.end - event.start).saturating_sub(working);
                let mut reported: u64 = stalls.iter().map(|stall| stall.value).sum();
                for stall in stalls.drain(..) {
                    let value = (stall.value * lost.min(reported)).checked_div(reported).unwrap_or(0);
                    (lost, reported) = (lost - value, reported - stall.value);
                    if value > 0 || stall.unfinished {
                        emit(Event { value, ..stall });
                    }
                }
            }
            _ => {}
        }
        emit(event);
    }

    pub fn flush(&mut self, emit: impl FnMut(Event)) {
        self.stalls.iter_mut().flatten().flat_map(|stalls| stalls.drain(..)).for_each(emit);
    }
}
