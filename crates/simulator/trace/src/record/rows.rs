//! Turns the engine's events into rows: counts them, adds those that follow from them, and applies the filter.

use std::fs::File;
use std::io;

use crate::store::{Filter, Header, Tally, Writer};
use crate::{ActorKind, Design, Ending, Event, Kind, PortKind, Tile};

/// Set in the value of a packet's first word, beside TLAST's 1.
pub const PACKET_HEADER: u64 = 2;

pub struct Rows {
    design: Design,
    tally: Tally,
    output: Output,
    ports: Vec<PortState>,
}

struct Output {
    writer: Writer<File>,
    filter: Filter,
    keeps_kind: [bool; Kind::ALL.len()],
}

#[derive(Clone, Default)]
struct PortState {
    /// The routed nets that start here.
    nets: Vec<u32>,
    /// The acquisitions that have not been released.
    held: Vec<Event>,
    inside_packet: bool,
}

impl Rows {
    pub fn new(header: &Header, writer: Writer<File>) -> Self {
        let Header { design, filter, .. } = header.clone();
        let mut ports = vec![PortState::default(); design.ports.len()];
        if design.timed && filter.keeps_kind(Kind::Hop) {
            for (index, net) in design.nets.iter().enumerate().filter(|(_, net)| !net.route.is_empty()) {
                ports[net.from as usize].nets.push(index as u32);
            }
        }
        let output = Output { writer, keeps_kind: Kind::ALL.map(|kind| filter.keeps_kind(kind)), filter };
        Self { tally: Tally::new(&design), design, output, ports }
    }

    #[inline]
    pub fn add(&mut self, mut event: Event, data: &[u8]) -> io::Result<()> {
        self.tally.count(&event);
        let port = event.subject as usize;
        let home = self.design.actors[event.actor as usize].tile;
        match event.kind {
            Kind::LockAcquire | Kind::LockRelease => return self.add_lock(&event, home),
            Kind::Transfer | Kind::Dma => self.add_hops(&event)?,
            Kind::Data if self.design.ports[port].kind == PortKind::Packet => {
                let was_inside = std::mem::replace(&mut self.ports[port].inside_packet, event.value == 0);
                event.value |= if was_inside { 0 } else { PACKET_HEADER };
            }
            _ => {}
        }
        self.output.write(&event, [home; 2], data)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.output.writer.flush()
    }

    pub fn finish(mut self, ending: &Ending) -> io::Result<()> {
        let (open_calls, summary) = self.tally.close(ending);
        for call in open_calls {
            self.output.write(&call, [self.design.actors[call.actor as usize].tile; 2], &[])?;
        }
        self.output.writer.finish(&summary).map(drop)
    }

    /// A buffer is read or written for as long as its lock is held.
    #[inline]
    fn add_lock(&mut self, event: &Event, home: Tile) -> io::Result<()> {
        let port = &self.design.ports[event.subject as usize];
        let Some(buffer) = port.buffer.map(|buffer| &self.design.buffers[buffer as usize]) else {
            return self.output.write(event, [home; 2], &[]);
        };
        self.output.write(event, [buffer.tile, home], &[])?;
        let held = &mut self.ports[event.subject as usize].held;
        let same = held.iter().position(|it| it.actor == event.actor && it.value == event.value);
        let acquired = same.map(|index| held.swap_remove(index));
        if event.kind == Kind::LockAcquire {
            held.push(*event);
        } else if let Some(acquired) = acquired.filter(|_| !buffer.varies) {
            let by_core = self.design.actors[event.actor as usize].kind == ActorKind::Core;
            let kind = if port.output == by_core { Kind::MemoryWrite } else { Kind::MemoryRead };
            let request = Event { kind, start: acquired.start.min(event.end), value: buffer.bytes, ..*event };
            self.output.write(&request, [buffer.tile, home], &[])?;
        }
        Ok(())
    }

    #[inline]
    fn add_hops(&mut self, sent: &Event) -> io::Result<()> {
        for &net in &self.ports[sent.subject as usize].nets {
            for (crossed, &tile) in self.design.nets[net as usize].route.iter().enumerate() {
                let delay = crossed as u64 * u64::from(self.design.device.hop_cycles);
                let hop = Event::span(Kind::Hop, sent.actor, net, sent.start + delay, sent.end + delay, sent.value);
                self.output.write(&hop, [tile; 2], &[])?;
            }
        }
        Ok(())
    }
}

impl Output {
    /// The row gets the first tile, and either tile lets it through the filter.
    #[inline]
    fn write(&mut self, event: &Event, tiles: [Tile; 2], data: &[u8]) -> io::Result<()> {
        let kept = self.keeps_kind[event.kind as usize]
            && self.filter.keeps_time(event)
            && tiles.iter().any(|&tile| self.filter.keeps_tile(tile));
        if kept { self.writer.push(event, tiles[0], data) } else { Ok(()) }
    }
}
