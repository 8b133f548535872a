//! A trace as signals, for VCD and FST alike.
//!
//! Each lane is a bus that carries an event's value while it lasts, and floats (`z`) between events. An instant lasts
//! one cycle, and an unfinished event turns to `x` as the run ends. Each lock is also a wire, high while it is held.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};
use std::io;

use serde::{Deserialize, Serialize};

use super::lanes::{Lane, Lanes};
use super::sorted::Sorted;
use crate::store::Row;
use crate::{Design, Kind, Tile};

/// FST takes names up to 512 bytes.
const NAME_BYTES: usize = 200;

pub trait Waveform {
    fn time(&mut self, picoseconds: u64) -> io::Result<()>;
    /// `bits` has the highest first, and may leave out leading zeros.
    fn change(&mut self, signal: usize, bits: &[u8]) -> io::Result<()>;
}

pub struct Signal {
    pub scope: Vec<String>,
    pub name: String,
    pub width: usize,
}

/// A lane's bus is the signal with its own index. Data has further signals where it needs them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Bus {
    #[serde(flatten)]
    pub lane: Lane,
    /// Of its longest data.
    pub bytes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size_signal: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flags_signal: Option<usize>,
}

pub enum Declaration<'a> {
    Scope(&'a str),
    Signal(usize, &'a Signal),
    EndScope,
}

pub struct Layout {
    pub buses: Vec<Bus>,
    pub signals: Vec<Signal>,
    /// By buffer: the wire of its first copy's lock.
    first_locks: Vec<usize>,
}

impl Layout {
    pub fn of(trace: &Sorted) -> io::Result<Self> {
        let design = &trace.header.design;
        let mut layout = Self { buses: find_buses(trace)?, signals: Vec::new(), first_locks: Vec::new() };
        let mut taken = HashSet::new();
        let mut declare = |scope: &[String], name: &str, width: usize| {
            let mut name = identifier(name);
            while !taken.insert((scope.to_vec(), name.clone())) {
                name = format!("{name}_{}", layout.signals.len());
            }
            layout.signals.push(Signal { scope: scope.to_vec(), name, width });
            layout.signals.len() - 1
        };
        let place = |lane: &Lane| {
            let event = lane.event(0, 0);
            let (tile, unit) = match lane.kind {
                Kind::Hop => (lane.tile, "switch"),
                _ => (design.actors[lane.actor as usize].tile, trace.names.actor(&event)),
            };
            (scope_of(design, tile, unit), format!("{} {}", lane.kind.name(), trace.names.subject(&event)))
        };
        for Bus { lane, bytes, .. } in &layout.buses {
            let (scope, name) = place(lane);
            declare(&scope, &name, if lane.kind == Kind::Data { 8 * bytes.max(&1) } else { 64 });
        }
        for Bus { lane, size_signal, flags_signal, .. } in &mut layout.buses {
            let (scope, name) = place(lane);
            *size_signal = size_signal.map(|_| declare(&scope, &format!("{name} bytes"), 32));
            *flags_signal = flags_signal.map(|_| declare(&scope, &format!("{name} header tlast"), 2));
        }
        for buffer in &design.buffers {
            let scope = scope_of(design, buffer.tile, "locks");
            let wires: Vec<_> =
                (0..buffer.copies).map(|it| declare(&scope, &format!("{} {it}", buffer.name), 1)).collect();
            layout.first_locks.push(wires.first().copied().unwrap_or(0));
        }
        // A viewer refuses a file without signals, which a narrow filter could leave.
        declare(&["tl".into(), "me".into()], "running", 1);
        Ok(layout)
    }

    pub fn declare(&self, visit: &mut dyn FnMut(Declaration) -> io::Result<()>) -> io::Result<()> {
        let mut signals: Vec<_> = self.signals.iter().enumerate().collect();
        signals.sort_by_key(|(_, signal)| (&signal.scope, &signal.name));
        let mut open: &[String] = &[];
        for (index, signal) in signals {
            let shared = open.iter().zip(&signal.scope).take_while(|(open, next)| open == next).count();
            open[shared..].iter().try_for_each(|_| visit(Declaration::EndScope))?;
            signal.scope[shared..].iter().try_for_each(|name| visit(Declaration::Scope(name)))?;
            visit(Declaration::Signal(index, signal))?;
            open = &signal.scope;
        }
        open.iter().try_for_each(|_| visit(Declaration::EndScope))
    }

    pub fn play(&self, trace: &Sorted, output: &mut dyn Waveform) -> io::Result<()> {
        let running = self.signals.len() - 1;
        output.time(0)?;
        for (index, signal) in self.signals[..running].iter().enumerate() {
            output.change(index, if signal.width == 1 { b"0" } else { b"z" })?;
        }
        output.change(running, b"1")?;
        let mut player = Player {
            design: &trace.header.design,
            layout: self,
            output,
            now: 0,
            endings: BinaryHeap::new(),
            latest_ends: vec![0; self.buses.len()],
            holders: HashMap::new(),
        };
        let mut lanes = Lanes::default();
        trace.each(&mut |row| player.begin(lanes.assign(row), row))?;
        player.end_until(u64::MAX)?;
        player.advance(trace.summary.cycles)?;
        player.output.change(running, b"0")
    }
}

/// Marks the further signals that a bus needs with `Some(0)`.
fn find_buses(trace: &Sorted) -> io::Result<Vec<Bus>> {
    let (mut lanes, mut buses) = (Lanes::default(), Vec::new());
    trace.scan(&mut |row| {
        let index = lanes.assign(row);
        if index == buses.len() {
            buses.push(Bus { lane: lanes.all[index], bytes: row.data.len(), size_signal: None, flags_signal: None });
        }
        let bus: &mut Bus = &mut buses[index];
        if bus.bytes != row.data.len() {
            (bus.bytes, bus.size_signal) = (bus.bytes.max(row.data.len()), Some(0));
        }
        if row.event.kind == Kind::Data && row.event.value != 0 {
            bus.flags_signal = Some(0);
        }
        Ok(true)
    })?;
    Ok(buses)
}

/// As in the vendor's files, rows count from the interface.
fn scope_of(design: &Design, tile: Tile, unit: &str) -> Vec<String> {
    if tile.column < 0 {
        return ["tl", "pl", unit].map(identifier).to_vec();
    }
    let row = tile.row.saturating_add(design.device.memory_rows as i32 + 1);
    let part = match row {
        ..=0 => "shim",
        _ if tile.row < 0 => "mem_row",
        _ => "array",
    };
    ["tl", "me", part, &format!("tile_{}_{}", tile.column, row.max(0)), unit].map(identifier).to_vec()
}

/// Keeps letters and digits, so that no name can be taken for a keyword, an index or a scope.
fn identifier(name: &str) -> String {
    let words: Vec<_> = name.split(|it: char| !it.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let mut joined = if words.is_empty() { "_".into() } else { words.join("_") };
    joined.truncate(NAME_BYTES);
    joined
}

struct Player<'a> {
    design: &'a Design,
    layout: &'a Layout,
    output: &'a mut dyn Waveform,
    now: u64,
    /// The cycle, the bus, and whether its event is unfinished.
    endings: BinaryHeap<Reverse<(u64, usize, bool)>>,
    latest_ends: Vec<u64>,
    /// By wire.
    holders: HashMap<usize, u32>,
}

impl Player<'_> {
    fn begin(&mut self, index: usize, Row { event, data, .. }: &Row) -> io::Result<()> {
        self.end_until(event.start)?;
        self.advance(event.start)?;
        let bus = &self.layout.buses[index];
        for (signal, value) in [(bus.size_signal, data.len() as u64), (bus.flags_signal, event.value & 3)] {
            signal.map_or(Ok(()), |signal| self.output.change(signal, &bits(&value.to_le_bytes())))?;
        }
        let value = event.value.to_le_bytes();
        self.output.change(index, &bits(if event.kind == Kind::Data { data } else { &value }))?;
        let end = if event.kind.is_instant() { event.start + 1 } else { event.end };
        if !event.kind.is_instant() || self.latest_ends[index] != end {
            self.latest_ends[index] = end;
            self.endings.push(Reverse((end, index, event.unfinished)));
        }
        if matches!(event.kind, Kind::LockAcquire | Kind::LockRelease)
            && let Some(buffer) = self.design.ports[event.subject as usize].buffer
            && event.value < self.design.buffers[buffer as usize].copies.into()
        {
            let wire = self.layout.first_locks[buffer as usize] + event.value as usize;
            let holders = self.holders.entry(wire).or_default();
            *holders = holders.saturating_add_signed(if event.kind == Kind::LockAcquire { 1 } else { -1 });
            self.output.change(wire, if *holders > 0 { b"1" } else { b"0" })?;
        }
        Ok(())
    }

    fn end_until(&mut self, cycle: u64) -> io::Result<()> {
        while let Some(&Reverse((end, bus, unfinished))) = self.endings.peek().filter(|next| next.0.0 <= cycle) {
            self.endings.pop();
            self.advance(end)?;
            self.output.change(bus, if unfinished { b"x" } else { b"z" })?;
        }
        Ok(())
    }

    fn advance(&mut self, cycle: u64) -> io::Result<()> {
        if cycle > self.now {
            self.now = cycle;
            self.output.time(self.design.picoseconds(cycle))?;
        }
        Ok(())
    }
}

fn bits(little_endian: &[u8]) -> Vec<u8> {
    let used = little_endian.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let all = little_endian[..used].iter().rev().flat_map(|byte| (0..8).rev().map(move |bit| b'0' + (byte >> bit & 1)));
    let bits: Vec<_> = all.skip_while(|&bit| bit == b'0').collect();
    if bits.is_empty() { vec![b'0'] } else { bits }
}
