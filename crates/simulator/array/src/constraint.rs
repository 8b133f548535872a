//! What the user demands of the placement.

use std::fmt;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::{Device, Endpoint, NodeId};

/// Row 0 is the first row of cores. Memory tiles and then the interface row lie below it, at negative rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, TS)]
pub struct Tile {
    pub column: i32,
    pub row: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", tag = "type")]
pub enum Constraint {
    /// One location, or one each for ping and pong. A PLIO or GMIO heeds the column, and takes the bank as
    /// its channel. A shared buffer's row counts from the first row of memory tiles.
    At {
        subject: Subject,
        locations: Vec<Location>,
    },
    /// In one tile.
    Same {
        first: Subject,
        second: Subject,
    },
    /// Kernels on different cores, or memory in different banks.
    Apart {
        first: Subject,
        second: Subject,
    },
    /// `node` lies so many columns and rows from `origin`. What is not a kernel heeds only the columns.
    Relative {
        node: NodeId,
        origin: NodeId,
        columns: i32,
        rows: i32,
    },
    Within(Region),
    /// The nodes lie in none of the areas.
    Outside {
        nodes: Vec<NodeId>,
        areas: Vec<Area>,
    },
    /// The net, an index into the graph's, passes the switches of these tiles in turn, since its FIFOs lie there.
    Through {
        net: usize,
        tiles: Vec<Tile>,
    },
    /// The copy is laid out as the original is, in an area of its own.
    Stamp {
        copy: Subgraph,
        original: Subgraph,
    },
}

/// Each node lies in one of the areas of its own layer, if there are any.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Region {
    pub nodes: Vec<NodeId>,
    pub areas: Vec<Area>,
    /// Streams between its cores stay inside.
    pub contains_routes: bool,
    /// Streams between other nodes stay outside, and so must those nodes.
    pub excludes_routes: bool,
    pub excludes_nodes: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subgraph {
    pub name: String,
    /// In the order of their creation.
    pub nodes: Vec<NodeId>,
}

/// The three kinds of row in the array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Layer {
    Cores,
    Interface,
    MemoryTiles,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Subject {
    Node(NodeId),
    /// The memory of a buffer or parameter port.
    Buffer(Endpoint),
    Stack(NodeId),
    /// A kernel, and an index into its `table_bytes`.
    Table(NodeId, usize),
}

/// What is absent is left to the placer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Location {
    pub tile: Option<Tile>,
    pub bank: Option<u32>,
    /// Bytes from the start of the tile's memory.
    pub offset: Option<u32>,
}

/// Both corners belong to it. Rows count from the first of the layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Area {
    pub layer: Layer,
    pub first: Tile,
    pub last: Tile,
}

impl Tile {
    pub const fn new(column: i32, row: i32) -> Self {
        Self { column, row }
    }

    pub fn shifted(self, columns: i32, rows: i32) -> Self {
        Self::new(self.column.saturating_add(columns), self.row.saturating_add(rows))
    }

    pub fn distance(self, other: Self) -> u32 {
        self.column.abs_diff(other.column) + self.row.abs_diff(other.row)
    }
}

impl Area {
    pub(crate) fn contains(&self, device: &Device, tile: Tile) -> bool {
        let row = tile.row - device.first_row(self.layer);
        device.layer(tile) == self.layer
            && (self.first.column..=self.last.column).contains(&tile.column)
            && (self.layer == Layer::Interface || (self.first.row..=self.last.row).contains(&row))
    }
}

impl Subject {
    pub fn node(self) -> NodeId {
        match self {
            Self::Node(node) | Self::Stack(node) | Self::Table(node, _) | Self::Buffer(Endpoint { node, .. }) => node,
        }
    }

    /// The same part of another node.
    pub(crate) fn of(self, node: NodeId) -> Self {
        match self {
            Self::Node(_) => Self::Node(node),
            Self::Buffer(at) => Self::Buffer(Endpoint { node, ..at }),
            Self::Stack(_) => Self::Stack(node),
            Self::Table(_, table) => Self::Table(node, table),
        }
    }
}

impl fmt::Display for Tile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "({},{})", self.column, self.row)
    }
}

impl fmt::Display for Area {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { layer, first, last } = self;
        match layer {
            Layer::Cores => write!(formatter, "tiles {first}:{last}"),
            Layer::MemoryTiles => write!(formatter, "memory tiles {first}:{last}"),
            Layer::Interface => write!(formatter, "shim columns {}:{}", first.column, last.column),
        }
    }
}
