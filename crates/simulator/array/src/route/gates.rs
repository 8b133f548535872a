//! The columns in which PLIOs enter and leave the array. Where links run short, a PLIO that no constraint holds
//! negotiates for its column as a net does for its links.

use std::collections::HashMap;

use super::congestion_cost;
use crate::place::{Context, PlioChoice, plio_choice};
use crate::{NodeId, Tile};

/// A column, and whether the streams feed the array.
type Gate = (i32, bool);

pub(super) struct Gates {
    plios: HashMap<NodeId, PlioChoice>,
    load: HashMap<Gate, u32>,
    history: HashMap<Gate, u64>,
}

impl Gates {
    pub fn new(context: &Context, tiles: &[Tile]) -> Self {
        let choices = (0..tiles.len()).filter_map(|node| Some((node, plio_choice(context, node)?)));
        let mut gates = Self { plios: choices.collect(), load: HashMap::new(), history: HashMap::new() };
        (0..tiles.len()).for_each(|node| gates.enter(node, tiles[node]));
        gates
    }

    pub fn enter(&mut self, node: NodeId, tile: Tile) {
        if let Some(plio) = self.plios.get(&node) {
            *self.load.entry((tile.column, plio.feeds_array)).or_default() += plio.streams;
        }
    }

    /// Takes a movable PLIO out of its column, and gives each tile that it may enter with the cost of that.
    pub fn leave(&mut self, node: NodeId, tile: Tile, round: u64) -> Option<Vec<(Tile, u64)>> {
        let plio = self.plios.get(&node).filter(|plio| !plio.columns.is_empty())?;
        *self.load.entry((tile.column, plio.feeds_array)).or_default() -= plio.streams;
        let offer = |&column: &i32| {
            let gate = (column, plio.feeds_array);
            let excess = (self.load.get(&gate).unwrap_or(&0) + plio.streams).saturating_sub(plio.per_column);
            (Tile::new(column, tile.row), congestion_cost(*self.history.get(&gate).unwrap_or(&0), excess, round))
        };
        Some(plio.columns.iter().map(offer).collect())
    }

    /// The streams too many in the column of this node, if it is a PLIO.
    pub fn excess(&self, node: NodeId, tile: Tile) -> u32 {
        self.plios
            .get(&node)
            .map_or(0, |plio| self.load[&(tile.column, plio.feeds_array)].saturating_sub(plio.per_column))
    }

    /// Makes each overfull column dearer, and counts the PLIOs in them.
    pub fn penalise(&mut self, tiles: &[Tile], penalty: u64) -> u32 {
        let crowded: Vec<_> = self.plios.iter().filter(|&(&node, _)| self.excess(node, tiles[node]) > 0).collect();
        for &(&node, plio) in &crowded {
            *self.history.entry((tiles[node].column, plio.feeds_array)).or_default() +=
                penalty / u64::from(plio.per_column);
        }
        crowded.len() as u32
    }
}
