//! What the user demands of the placement.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Endpoint, NodeId};

/// Row 0 is the first row of cores. Memory tiles and then the interface row lie below it, at negative rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Tile {
    pub column: i32,
    pub row: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", tag = "type")]
pub enum Constraint {
    /// One location, or one each for ping and pong. A PLIO or GMIO heeds the column, and takes the bank as
    /// its channel. A shared buffer's row counts from the first row of memory tiles.
    At { subject: Subject, locations: Vec<Location> },
    /// In one tile.
    Same { first: Subject, second: Subject },
    /// Kernels on different cores, or memory in different banks.
    Apart { first: Subject, second: Subject },
    /// `node` lies so many columns and rows from `origin`. What is not a kernel heeds only the columns.
    Relative { node: NodeId, origin: NodeId, columns: i32, rows: i32 },
    /// Each kernel among the nodes lies in one of the areas. PLIOs and GMIOs heed the areas at row -1, if there are any.
    Within { nodes: Vec<NodeId>, areas: Vec<Area> },
    /// The nodes lie in none of the areas.
    Outside { nodes: Vec<NodeId>, areas: Vec<Area> },
    /// The net, an index into the graph's, passes the switches of these tiles in turn, since its FIFOs lie there.
    Through { net: usize, tiles: Vec<Tile> },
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

/// Both corners belong to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Area {
    pub first: Tile,
    pub last: Tile,
}

impl Tile {
    pub const fn new(column: i32, row: i32) -> Self {
        Self { column, row }
    }

    pub fn distance(self, other: Self) -> u32 {
        self.column.abs_diff(other.column) + self.row.abs_diff(other.row)
    }
}

impl Area {
    pub fn contains(&self, tile: Tile) -> bool {
        (self.first.column..=self.last.column).contains(&tile.column)
            && (self.first.row..=self.last.row).contains(&tile.row)
    }
}

impl Subject {
    pub fn node(self) -> NodeId {
        match self {
            Self::Node(node) | Self::Stack(node) | Self::Table(node, _) | Self::Buffer(Endpoint { node, .. }) => node,
        }
    }
}

impl fmt::Display for Tile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "({},{})", self.column, self.row)
    }
}
