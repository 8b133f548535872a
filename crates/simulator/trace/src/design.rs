//! The placed graph, as a trace carries it. Everything refers to everything else by index.

use serde::{Deserialize, Serialize};
use ts_rs::TS;

/// A stream, and so a DMA channel, moves one 32-bit word in a cycle.
pub const STREAM_BYTES_PER_CYCLE: u64 = 4;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Design {
    pub device: Device,
    /// False in functional mode, where events have an order but no time.
    pub timed: bool,
    pub nodes: Vec<Node>,
    pub ports: Vec<Port>,
    pub nets: Vec<Net>,
    pub buffers: Vec<Buffer>,
    pub actors: Vec<Actor>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "DesignDevice")]
pub struct Device {
    pub name: String,
    pub columns: u32,
    /// Rows of cores.
    pub rows: u32,
    pub memory_rows: u32,
    pub clock_hz: f64,
    /// Data memory of one core's tile.
    pub memory_bytes: u64,
    /// Cycles from one switch to the next.
    pub hop_cycles: u32,
    /// What a DMA channel spends on a block before its first word.
    #[serde(default)]
    pub dma_setup_cycles: u32,
    /// Shared by all GMIOs.
    #[serde(default)]
    pub ddr_bytes_per_cycle: Option<f64>,
}

/// Cores count their rows from 0, as ADF does. Memory tiles are rows -1 and down, and the interface lies below them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, TS)]
pub struct Tile {
    pub column: i32,
    pub row: i32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "DesignNode")]
pub struct Node {
    /// As the result's `kernels` and `ports` name it.
    pub name: String,
    pub kind: NodeKind,
    /// A kernel's function, with any template arguments.
    pub function: Option<String>,
    /// A kernel's source, or a PLIO's data file.
    pub file: Option<String>,
    pub tile: Option<Tile>,
    /// The core that runs a kernel, or the actor of a PLIO or GMIO.
    pub actor: Option<u32>,
    /// The most that a PLIO or GMIO can move.
    pub bytes_per_cycle: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "snake_case")]
pub enum NodeKind {
    #[default]
    Kernel,
    Plio,
    Gmio,
    /// A buffer in a memory tile or in external memory.
    Memory,
    PacketSplit,
    PacketMerge,
    /// A kernel in the programmable logic, which has no tile.
    Pl,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "DesignPort")]
pub struct Port {
    pub node: u32,
    /// Within its node, such as `in[0]`.
    pub name: String,
    /// Seen from its node: a PLIO that feeds the array has one port, an output.
    pub output: bool,
    pub kind: PortKind,
    /// As ADF spells it: `cint16`, `float`, `acc48`. Data of an unknown type is shown as 32-bit words.
    pub data_type: String,
    /// The buffer behind the port, whose locks its core and its DMA take.
    pub buffer: Option<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "snake_case")]
pub enum PortKind {
    Buffer,
    #[default]
    Stream,
    Packet,
    Cascade,
    Parameter,
}

/// From one port to one port; a broadcast is several nets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "DesignNet")]
pub struct Net {
    pub name: String,
    pub from: u32,
    pub to: u32,
    /// The switches crossed, in order. Empty for shared memory and cascades.
    pub route: Vec<Tile>,
    /// Words that the net holds before it pushes back.
    pub fifo_words: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "DesignBuffer")]
pub struct Buffer {
    pub name: String,
    pub tile: Tile,
    /// Of one copy, with its margin.
    pub bytes: u64,
    pub margin_bytes: u64,
    /// 2 for ping and pong.
    pub copies: u32,
    /// Its blocks differ in length, and only its DMA's events tell their bytes.
    #[serde(default)]
    pub varies: bool,
}

/// Whatever has a clock of its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Actor {
    /// Such as `core(24,0)`, `s2mm0(24,0)`, or a PLIO's name.
    pub name: String,
    pub kind: ActorKind,
    pub tile: Tile,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "snake_case")]
pub enum ActorKind {
    #[default]
    Core,
    Dma,
    Plio,
    Gmio,
    /// A packet split or merge.
    Switch,
    /// A kernel in the programmable logic. Its tile's column is -1.
    Pl,
}
