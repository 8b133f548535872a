//! What a trace says before its first event.

use espalier_support::{Code, Error, Result};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::{Design, Event, Kind, NO_SUBJECT, Tile};

pub const VERSION: u64 = 1;

/// JavaScript counts exactly up to here, which is 80 days of a 1.25 GHz clock.
const LAST_CYCLE: u64 = 1 << 53;
const MAX_TILES_A_SIDE: u32 = 1024;
/// Kernels that share a core have a copy for each repetition, as many as its memories have words.
const MAX_COPIES: u32 = 1 << 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "TraceHeader")]
pub struct Header {
    pub run: Run,
    pub filter: Filter,
    pub design: Design,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
#[ts(rename = "RunFacts")]
pub struct Run {
    /// Tells this run's trace from one that an earlier run left under the same name.
    pub id: String,
    pub command: String,
    pub date: String,
    pub espalier_version: String,
    pub platform: String,
}

/// The kinds that users choose between.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "snake_case")]
#[ts(rename = "TraceKind")]
pub enum Group {
    Kernel,
    Stall,
    Lock,
    Dma,
    Memory,
    Transfer,
    Hop,
    Data,
}

impl Group {
    pub fn of(kind: Kind) -> Self {
        match kind {
            Kind::KernelStart | Kind::Kernel | Kind::Main => Self::Kernel,
            Kind::LockStall | Kind::StreamStall | Kind::CascadeStall | Kind::MemoryStall => Self::Stall,
            Kind::LockAcquire | Kind::LockRelease => Self::Lock,
            Kind::Dma => Self::Dma,
            Kind::MemoryRead | Kind::MemoryWrite => Self::Memory,
            Kind::Transfer => Self::Transfer,
            Kind::Hop => Self::Hop,
            Kind::Data => Self::Data,
        }
    }
}

/// Which events a trace keeps.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
pub struct Filter {
    pub kinds: Vec<Group>,
    pub tiles: Option<Vec<Tile>>,
    pub from: u64,
    pub to: Option<u64>,
    /// Keeps short stalls and transfers apart, where they would be joined into bursts.
    pub exact: bool,
}

impl Default for Filter {
    fn default() -> Self {
        use Group::*;
        let kinds = vec![Kernel, Stall, Lock, Dma, Memory, Transfer, Hop];
        Self { kinds, tiles: None, from: 0, to: None, exact: false }
    }
}

impl Filter {
    pub fn keeps_kind(&self, kind: Kind) -> bool {
        self.kinds.contains(&Group::of(kind))
    }

    /// An event that reaches into the chosen time is kept whole.
    pub fn keeps_time(&self, event: &Event) -> bool {
        (event.end > self.from || event.start >= self.from) && self.to.is_none_or(|to| event.start < to)
    }

    pub fn keeps_tile(&self, tile: Tile) -> bool {
        self.tiles.as_ref().is_none_or(|tiles| tiles.contains(&tile))
    }
}

pub fn check_version(version: u64) -> Result<()> {
    if version > VERSION {
        let message = format!("this trace has version {version}, and this Espalier reads up to {VERSION}; upgrade it");
        return Err(Error::new(Code::NewerFormat, message));
    }
    Ok(())
}

impl Design {
    /// After this, every index in the design can be followed.
    pub(crate) fn check(&self) -> Result<()> {
        let within = |index: u32, count: usize| (index as usize) < count;
        let device = &self.device;
        let faults = [
            ("clock", (1.0..=1e11).contains(&device.clock_hz)),
            ("array size", device.columns.max(device.rows).max(device.memory_rows) <= MAX_TILES_A_SIDE),
            ("nodes", self.nodes.iter().filter_map(|node| node.actor).all(|actor| within(actor, self.actors.len()))),
            ("ports", self.ports.iter().all(|port| within(port.node, self.nodes.len()))),
            (
                "ports",
                self.ports.iter().filter_map(|port| port.buffer).all(|buffer| within(buffer, self.buffers.len())),
            ),
            ("nets", self.nets.iter().all(|net| within(net.from.max(net.to), self.ports.len()))),
            ("buffers", self.buffers.iter().all(|buffer| buffer.copies <= MAX_COPIES)),
        ];
        match faults.iter().find(|(_, sound)| !sound) {
            Some((part, _)) => Err(Error::invalid_input(format!("the trace is damaged: bad {part} in its design"))),
            None => Ok(()),
        }
    }

    /// Whether an event that was read from a file can belong to this design.
    pub(crate) fn allows(&self, event: &Event) -> bool {
        let subjects = match event.kind {
            Kind::KernelStart | Kind::Kernel | Kind::Main => self.nodes.len(),
            Kind::Hop => self.nets.len(),
            _ => self.ports.len(),
        };
        ((event.subject as usize) < subjects || (event.subject == NO_SUBJECT && event.kind.is_stall()))
            && (event.actor as usize) < self.actors.len()
            && event.start <= event.end
            && event.end <= LAST_CYCLE
    }

    pub(crate) fn picoseconds(&self, cycle: u64) -> u64 {
        let hertz = self.device.clock_hz as u128;
        ((u128::from(cycle) * 1_000_000_000_000 + hertz / 2) / hertz) as u64
    }

    pub(crate) fn cycle_at(&self, picoseconds: u64) -> u64 {
        ((u128::from(picoseconds) * self.device.clock_hz as u128 + 500_000_000_000) / 1_000_000_000_000) as u64
    }
}
