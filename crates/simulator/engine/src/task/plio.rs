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
    /// Where `cycles_per_edge` is a power of two, as it is by default. The engine then needs no floats, which are slow to
    /// convert.
    shift: Option<u32>,
    picoseconds_per_edge: f64,
}

impl PlClock {
    pub fn new(device: &Device, plio: &Plio) -> Self {
        let megahertz = plio.frequency_mhz.unwrap_or(device.clock_mhz / 4.0);
        let cycles_per_edge = device.clock_mhz / megahertz;
        Self {
            cycles_per_edge,
            shift: (0..12).find(|shift| f64::from(1 << shift) == cycles_per_edge),
            edges_per_cycle: megahertz / device.clock_mhz,
            picoseconds_per_edge: 1e6 / megahertz,
        }
    }

    /// The first cycle that is not before the edge.
    #[inline]
    fn cycle(self, edge: u64) -> u64 {
        self.shift.map_or_else(|| round_up(edge as i64 as f64 * self.cycles_per_edge), |shift| edge << shift)
    }

    /// The first edge that is not before the cycle.
    #[inline]
    fn edge_from(self, cycle: u64) -> u64 {
        match self.shift {
            Some(shift) => (cycle + (1 << shift) - 1) >> shift,
            None => round_up(cycle as i64 as f64 * self.edges_per_cycle),
        }
    }

    /// The last edge that is not after the cycle.
    #[inline]
    fn edge_until(self, cycle: u64) -> u64 {
        match self.shift {
            Some(shift) => cycle >> shift,
            None => (cycle as i64 as f64 * self.edges_per_cycle + SLACK) as i64 as u64,
        }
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
    source: Option<Box<dyn Source>>,
    writer: StreamWriter,
) -> ! {
    let world = context.world.clone();
    context.clock = world.started_at.get().unwrap_or(0);
    let mut input = Input { node, clock, writer, edge: clock.edge_from(context.clock) };
    if let Some(mut source) = source {
        loop {
            // By reference: a copy of what has just been stored field by field would stall the host's processor.
            match &source.next_beat() {
                Ok(Some(beat)) => {
                    let edge = input.send(&mut context, beat);
                    if !world.is_rehearsal.get() {
                        or_fail(&mut context, source.taken(beat, clock.picoseconds(edge)));
                    }
                }
                Ok(None) => context.retire(),
                Err(error) => context.fail(Failure::Error(error.clone())),
            }
        }
    }
    while let Some(outside) = world.outside.as_ref().filter(|_| !world.is_rehearsal.get()) {
        let offer = outside.borrow_mut().offer(node);
        match or_fail(&mut context, offer) {
            Offer::Beat(beat, valid_from) => {
                input.edge = input.edge.max(clock.edge_from_picoseconds(valid_from));
                let edge = input.send(&mut context, &beat);
                if !world.is_rehearsal.get() {
                    outside.borrow_mut().taken(node, clock.picoseconds(edge));
                }
            }
            Offer::Pending => context.block(Peer::Outside, Need::Data, input.writer.site()),
            Offer::Ended => break,
        }
    }
    context.retire()
}

struct Input {
    node: NodeId,
    clock: PlClock,
    writer: StreamWriter,
    /// The first on which the next beat may enter.
    edge: u64,
}

impl Input {
    /// Gives the edge on which the beat entered.
    #[inline(always)]
    fn send(&mut self, context: &mut Context, beat: &Beat) -> u64 {
        let mut edge = self.edge + beat.stall.min(1 << 40);
        let offered = self.clock.cycle(edge);
        context.clock = context.clock.max(offered);
        let words: &[u32; 4] = bytemuck::cast_ref(&beat.data);
        self.writer.write_words(context, &words[..usize::from(beat.words).min(4)], beat.last);
        if context.clock > offered {
            edge = edge.max(self.clock.edge_until(context.clock));
        }
        account(context, self.node, self.writer.site(), offered, beat);
        self.edge = edge + 1;
        edge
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
            let words: &mut [u32; 4] = bytemuck::cast_mut(&mut beat.data);
            let piece = reader.read_piece(&mut context, &mut words[beat.words.into()..width.into()]);
            (beat.words, beat.last, offered) = (beat.words + piece.words as u8, piece.last, offered.min(piece.allowed));
        }
        let mut edge = next_edge.max(clock.edge_from(context.clock));
        let outside = world.outside.as_ref().filter(|_| world.sinks[node].is_none());
        while let Some(outside) = outside.filter(|_| !world.is_rehearsal.get()) {
            let room = outside.borrow_mut().room(node);
            if let Some(picoseconds) = room {
                edge = edge.max(clock.edge_from_picoseconds(picoseconds));
                break;
            }
            context.block(Peer::Outside, Need::Room, reader.site());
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
        account(&context, node, reader.site(), offered, &beat);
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
