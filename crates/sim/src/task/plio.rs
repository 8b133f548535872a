//! PLIOs, which move one beat on an edge of their own clock.

use espalier_array::{Device, NodeId, Plio};
use espalier_support::Result;
use espalier_trace::Kind;

use crate::channel::{StreamReader, StreamWriter};
use crate::host::Passage;
use crate::schedule::{Context, Need, Peer, Site};
use crate::world::Failure;
use crate::{Beat, Offer, Source};

/// Keeps an edge that falls on a cycle there, whichever way the product is rounded.
const SLACK: f64 = 1e-4;

/// Edge 0 falls on cycle 0.
#[derive(Clone, Copy)]
pub(crate) struct PlClock {
    pub cycles_per_edge: f64,
    edges_per_cycle: f64,
    picoseconds_per_edge: f64,
}

impl PlClock {
    pub fn new(device: &Device, plio: &Plio) -> Self {
        let megahertz = plio.frequency_mhz.unwrap_or(device.clock_mhz / 4.0);
        Self {
            cycles_per_edge: device.clock_mhz / megahertz,
            edges_per_cycle: megahertz / device.clock_mhz,
            picoseconds_per_edge: 1e6 / megahertz,
        }
    }

    /// The first cycle that is not before the edge.
    #[inline]
    fn cycle(self, edge: u64) -> u64 {
        round_up(edge as i64 as f64 * self.cycles_per_edge)
    }

    /// The first edge that is not before the cycle.
    #[inline]
    fn edge_from(self, cycle: u64) -> u64 {
        round_up(cycle as i64 as f64 * self.edges_per_cycle)
    }

    /// The last edge that is not after the cycle.
    #[inline]
    fn edge_until(self, cycle: u64) -> u64 {
        (cycle as i64 as f64 * self.edges_per_cycle + SLACK) as i64 as u64
    }

    fn edge_from_picoseconds(self, picoseconds: u64) -> u64 {
        round_up((picoseconds as f64 - 0.5) / self.picoseconds_per_edge)
    }

    #[inline]
    fn picoseconds(self, edge: u64) -> u64 {
        (edge as i64 as f64 * self.picoseconds_per_edge + 0.5) as i64 as u64
    }
}

/// Signed conversions are single instructions, which `ceil` and unsigned ones are not on every host.
#[inline]
fn round_up(value: f64) -> u64 {
    (value + (1.0 - SLACK)) as i64 as u64
}

/// Without a source, the beats come from the outside.
pub(crate) fn feed_plio(
    mut context: Context,
    node: NodeId,
    clock: PlClock,
    mut source: Option<Box<dyn Source>>,
    mut writer: StreamWriter,
) -> ! {
    let world = context.world.clone();
    context.clock = world.started_at.get().unwrap_or(0);
    let mut edge = clock.edge_from(context.clock);
    loop {
        let offer = match (&mut source, &world.outside) {
            (Some(source), _) => source.next_beat().map(|beat| beat.map_or(Offer::Ended, |beat| Offer::Beat(beat, 0))),
            (None, Some(outside)) if !world.is_rehearsal.get() => outside.borrow_mut().offer(node),
            _ => Ok(Offer::Ended),
        };
        let beat = match or_fail(&mut context, offer) {
            Offer::Beat(beat, 0) => beat,
            Offer::Beat(beat, valid_from) => {
                edge = edge.max(clock.edge_from_picoseconds(valid_from));
                beat
            }
            Offer::Pending => {
                context.block(Peer::Outside, Need::Data, writer.site);
                continue;
            }
            Offer::Ended => context.retire(),
        };
        edge += beat.stall.min(1 << 40);
        let offered = clock.cycle(edge);
        context.clock = context.clock.max(offered);
        let words = [0, 32, 64, 96].map(|shift| (beat.data >> shift) as u32);
        writer.write_words(&mut context, &words[..usize::from(beat.words).min(4)], beat.last);
        if context.clock > offered {
            edge = edge.max(clock.edge_until(context.clock));
        }
        if let (None, Some(outside), false) = (&source, &world.outside, world.is_rehearsal.get()) {
            outside.borrow_mut().taken(node, clock.picoseconds(edge));
        }
        account(&context, node, writer.site, offered, &beat);
        edge += 1;
    }
}

/// Words that fill no beat and end no packet stay behind, as they do on the device.
pub(crate) fn drain_plio(mut context: Context, node: NodeId, clock: PlClock, width: u8, mut reader: StreamReader) -> ! {
    let world = context.world.clone();
    let mut next_edge = 0;
    loop {
        let mut beat = Beat::default();
        let mut offered = u64::MAX;
        while beat.words < width && !beat.last {
            let (word, last, arrival) = reader.read_word(&mut context);
            beat.data |= u128::from(word) << (32 * beat.words);
            (beat.words, beat.last, offered) = (beat.words + 1, last, offered.min(arrival));
        }
        let mut edge = next_edge.max(clock.edge_from(context.clock));
        let outside = world.outside.as_ref().filter(|_| world.sinks[node].is_none());
        while let Some(outside) = outside.filter(|_| !world.is_rehearsal.get()) {
            let room = outside.borrow_mut().room(node);
            if let Some(picoseconds) = room {
                edge = edge.max(clock.edge_from_picoseconds(picoseconds));
                break;
            }
            context.block(Peer::Outside, Need::Room, reader.site);
        }
        // The next beat is gathered while this one waits for its edge, but not before its predecessor has left.
        let gathering = context.clock.max(clock.cycle(edge.saturating_sub(1)));
        context.clock = clock.cycle(edge);
        context.keep_within_horizon();
        let written = match (&world.sinks[node], outside) {
            _ if world.is_rehearsal.get() => Ok(()),
            (Some(sink), _) => sink.borrow_mut().write(&beat, clock.picoseconds(edge)),
            (None, outside) => {
                outside.map_or(Ok(()), |outside| outside.borrow_mut().put(node, &beat, clock.picoseconds(edge)))
            }
        };
        or_fail(&mut context, written);
        account(&context, node, reader.site, offered, &beat);
        context.clock = gathering;
        next_edge = edge + 1;
    }
}

fn or_fail<T>(context: &mut Context, result: Result<T>) -> T {
    result.unwrap_or_else(|error| context.fail(Failure::Error(error)))
}

#[inline]
fn account(context: &Context, node: NodeId, site: Site, offered: u64, beat: &Beat) {
    let (time, bytes) = (context.clock, 4 * usize::from(beat.words));
    context.world.meters[node].log(Passage { offered, time, words: beat.words.into() });
    if context.is_tracing {
        context.trace(Kind::Transfer, site, time, time + u64::from(beat.words), bytes as u64);
        if context.world.wants_data.get() {
            context.world.record_data(site, time, beat.last, &beat.data.to_le_bytes()[..bytes]);
        }
    }
}
