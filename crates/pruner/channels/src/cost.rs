//! Counts the multiply-accumulates of a choice of widths, without cutting anything.

use std::collections::BTreeMap;

use espalier_model::Graph;
use espalier_model::flow::Lane;

use crate::follow::Ties;
use crate::partition::Partition;
use crate::{Channels, Kept};

/// A node's multiply-accumulates, which are proportional to each of some widths.
pub struct Cost {
    macs: u64,
    widths: Vec<Width>,
}

struct Width {
    full: usize,
    /// By group and block: the indices that go with each unit.
    shares: BTreeMap<(usize, usize), usize>,
}

impl Width {
    fn of(lane: &Lane, partition: &Partition) -> Self {
        let mut shares = BTreeMap::new();
        for (group, unit) in lane.iter().filter_map(|&channel| partition.unit_of(channel)) {
            // The first unit of a block stands for all of them.
            if let Ok(block) = partition.groups[group].blocks.binary_search_by_key(&unit, |block| block.units.start) {
                *shares.entry((group, block)).or_default() += 1;
            }
        }
        Self { full: lane.len(), shares }
    }
}

pub fn of_nodes(graph: &Graph, ties: &Ties, partition: &Partition) -> Vec<Cost> {
    let costly = graph.steps().map(|(id, node)| (id, node, graph.node_macs(id))).filter(|(.., macs)| *macs > 0);
    costly
        .map(|(id, node, macs)| {
            let mixing = graph.layer_index(id).filter(|&index| !graph.layers()[index].is_depthwise());
            let input = mixing.and_then(|index| ties.layers[index].input.as_ref());
            let lanes = ties.lanes[node.output()].iter().flatten().chain(input);
            Cost { macs, widths: lanes.map(|lane| Width::of(lane, partition)).collect() }
        })
        .collect()
}

impl Channels {
    /// Equals `Graph::macs` of the slim form.
    pub fn macs(&self, kept: &Kept) -> u64 {
        self.macs_of_counts(
            &self.groups().iter().zip(kept).map(|(group, units)| group.counts_of(units)).collect::<Vec<_>>(),
        )
    }

    /// The same for one ratio per group.
    pub fn macs_at(&self, ratios: &[f64], divisor: usize) -> u64 {
        self.macs_of_counts(
            &self.groups().iter().zip(ratios).map(|(group, &ratio)| group.counts(ratio, divisor)).collect::<Vec<_>>(),
        )
    }

    /// The same for the units kept in each block of each group.
    pub fn macs_of_counts(&self, counts: &[Vec<usize>]) -> u64 {
        let removed = |(&(group, block), share): (&(usize, usize), &usize)| {
            share * (self.groups()[group].blocks[block].units.len() - counts[group][block])
        };
        let scale = |macs: u128, width: &Width| {
            macs * (width.full - width.shares.iter().map(removed).sum::<usize>()) as u128 / width.full as u128
        };
        let macs = self.costs.iter().map(|cost| cost.widths.iter().fold(cost.macs.into(), scale) as u64);
        macs.fold(0, u64::saturating_add)
    }
}
