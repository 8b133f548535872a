//! Channel groups, and cutting channels out of a model.
//!
//! Operators say which channels are tied (see `espalier_model::flow`). Channels that are tied form a unit, and the
//! units of layers that share any form a group. Nothing here knows about data.

#![forbid(unsafe_code)]

mod cost;
mod cut;
mod exclude;
mod export;
mod follow;
mod group;
mod identities;
mod partition;
mod rank;
mod sizes;
mod summary;
mod widths;

use std::sync::{Arc, OnceLock};

use espalier_model::flow::Channel;
use espalier_model::{Graph, ValueId};
use espalier_support::{Error, Result};

pub use exclude::module_path;
pub use group::{Block, Frozen, Group, Member};
pub use rank::Scope;
pub use summary::Inspection;

/// For each group, the units that stay, in ascending order.
pub type Kept = Vec<Vec<usize>>;

/// A graph's channels: which can go, and which must go together.
pub struct Channels {
    graph: Arc<Graph>,
    ties: follow::Ties,
    widths: widths::Widths,
    partition: partition::Partition,
    costs: Vec<cost::Cost>,
    weights: Vec<cost::Cost>,
    /// By layer, computed on first use.
    norms: Vec<OnceLock<rank::Norms>>,
}

impl Channels {
    /// `excludes` are names of nodes, weights or PyTorch modules, whose output channels all stay. They may have
    /// wildcards. Those after a `!` name the only layers that may lose any.
    pub fn new(graph: Arc<Graph>, excludes: &[String]) -> Result<Self> {
        let excluded = exclude::find(&graph, excludes)?;
        let widths = widths::Widths::new(&graph);
        let mut ties = follow::Ties::new(&graph, &widths, &excluded);
        let partition = partition::Partition::new(&graph, &mut ties);
        let costs = cost::of_nodes(&graph, &ties, &partition);
        let weights = cost::of_weights(&graph, &ties, &partition);
        let norms = vec![OnceLock::new(); graph.layers().len()];
        Ok(Self { graph, ties, widths, partition, costs, weights, norms })
    }

    pub fn graph(&self) -> &Arc<Graph> {
        &self.graph
    }

    /// The groups that can be pruned, in graph order.
    pub fn groups(&self) -> &[Group] {
        &self.partition.groups
    }

    /// The output channels that must stay, and why.
    pub fn frozen(&self) -> &[Frozen] {
        &self.partition.frozen
    }

    pub fn all(&self) -> Kept {
        self.groups().iter().map(|group| (0..group.units).collect()).collect()
    }

    /// The original indices that the slim form still has along an axis of a value.
    pub fn positions(&self, kept: &Kept, value: ValueId, axis: usize) -> Vec<usize> {
        match self.ties.lane(value, axis) {
            Some(lane) => self.remaining(kept, lane),
            None => (0..self.graph.shape(value)[axis]).collect(),
        }
    }

    fn remaining(&self, kept: &Kept, lane: &[Channel]) -> Vec<usize> {
        let stays = |channel| {
            self.partition.unit_of(channel).is_none_or(|(group, unit)| kept[group].binary_search(&unit).is_ok())
        };
        (0..lane.len()).filter(|&index| stays(lane[index])).collect()
    }

    /// Refuses a choice of units that would not give a valid model.
    pub fn check(&self, kept: &Kept) -> Result<()> {
        let refuse = |cause: String| Err(Error::invalid_argument(cause).at(self.graph.model.label()));
        if kept.len() != self.groups().len() {
            return refuse(format!("it has {} groups, not {}", self.groups().len(), kept.len()));
        }
        for (group, units) in self.groups().iter().zip(kept) {
            let name = &group.nodes[0];
            if !units.is_sorted_by(|a, b| a < b) || units.last().is_some_and(|&last| last >= group.units) {
                return refuse(format!("the kept units of \"{name}\" must ascend, and stay below {}", group.units));
            }
            if group.counts_of(units).contains(&0) {
                return refuse(format!("\"{name}\" must keep a unit in each of its {} blocks", group.blocks.len()));
            }
        }
        for balance in &self.ties.balances {
            let mut counts = balance.parts().map(|part| self.remaining(kept, part).len());
            let first = counts.next();
            if counts.any(|count| Some(count) != first) {
                return refuse(format!(
                    "the groups of {} must keep equal numbers of channels",
                    self.graph.nodes[balance.node]
                ));
            }
        }
        Ok(())
    }
}
