//! Counts the multiply-accumulates and the parameters of a choice of widths, without cutting anything.

use std::collections::{BTreeMap, HashSet};

use espalier_model::flow::Lane;
use espalier_model::{Graph, NodeId};

use crate::follow::Ties;
use crate::partition::Partition;
use crate::{Channels, Kept};

/// A node's multiply-accumulates or a weight's numbers, which are proportional to each of some widths.
pub struct Cost {
    whole: u64,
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

impl Cost {
    fn new<'a>(whole: u64, lanes: impl Iterator<Item = &'a Lane>, partition: &Partition) -> Self {
        Self { whole, widths: lanes.map(|lane| Width::of(lane, partition)).collect() }
    }
}

/// The lanes along which a node's constant input is cut.
fn cutting(ties: &Ties, node: NodeId, slot: usize) -> impl Iterator<Item = &Lane> {
    ties.follows.iter().filter(move |follow| (follow.node, follow.slot) == (node, slot)).map(|follow| &follow.lane)
}

fn mixed_input<'a>(graph: &Graph, ties: &'a Ties, node: NodeId) -> Option<&'a Lane> {
    graph
        .layer_index(node)
        .filter(|&index| !graph.layers()[index].is_depthwise())
        .and_then(|index| ties.layers[index].input.as_ref())
}

pub fn of_nodes(graph: &Graph, ties: &Ties, partition: &Partition) -> Vec<Cost> {
    let mut costs = Vec::new();
    for (id, node) in graph.steps().filter(|&(id, _)| graph.node_macs(id) > 0) {
        let macs = graph.node_macs(id);
        if !node.op.is_recurrent() {
            let lanes = ties.lanes[node.output()].iter().flatten().chain(mixed_input(graph, ties, id));
            costs.push(Cost::new(macs, lanes, partition));
            continue;
        }
        // Each step uses each weight of the input and of the state once.
        let lens = [1, 2]
            .map(|slot| node.input(slot).map_or(0, |weights| graph.shape(weights).iter().product::<usize>() as u64));
        let of_input = macs / (lens[0] + lens[1]).max(1) * lens[0];
        costs.extend(
            [(1, of_input), (2, macs - of_input)]
                .map(|(slot, macs)| Cost::new(macs, cutting(ties, id, slot), partition)),
        );
    }
    costs
}

/// The parameters of each stored tensor that can be cut.
pub fn of_weights(graph: &Graph, ties: &Ties, partition: &Partition) -> Vec<Cost> {
    let mut lanes: BTreeMap<_, Vec<&Lane>> = BTreeMap::new();
    for (layer, own) in graph.layers().iter().zip(&ties.layers) {
        lanes.insert((layer.node, 1), own.output.iter().chain(mixed_input(graph, ties, layer.node)).collect());
    }
    ties.follows.iter().for_each(|follow| lanes.entry((follow.node, follow.slot)).or_default().push(&follow.lane));
    let mut counted = HashSet::new();
    let cost = |((node, slot), lanes): ((NodeId, usize), Vec<&Lane>)| {
        let value = graph.nodes[node].input(slot).filter(|&value| counted.insert(graph.source_of(value)))?;
        Some(Cost::new(graph.constant(value)?.len() as u64, lanes.into_iter(), partition))
    };
    lanes.into_iter().filter_map(cost).collect()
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
        self.total(&self.costs, counts)
    }

    /// `Graph::params` of the slim form, before a recovery adds any bias.
    pub fn params_at(&self, ratios: &[f64], divisor: usize) -> u64 {
        let counts: Vec<_> =
            self.groups().iter().zip(ratios).map(|(group, &ratio)| group.counts(ratio, divisor)).collect();
        let removed = self.weights.iter().map(|cost| cost.whole).sum::<u64>() - self.total(&self.weights, &counts);
        self.graph.params().saturating_sub(removed)
    }

    fn total(&self, costs: &[Cost], counts: &[Vec<usize>]) -> u64 {
        let removed = |(&(group, block), share): (&(usize, usize), &usize)| {
            share * (self.groups()[group].blocks[block].units.len() - counts[group][block])
        };
        let scale = |macs: u128, width: &Width| {
            macs * (width.full - width.shares.iter().map(removed).sum::<usize>()) as u128 / width.full as u128
        };
        let macs = costs.iter().map(|cost| cost.widths.iter().fold(cost.whole.into(), scale) as u64);
        macs.fold(0, u64::saturating_add)
    }
}
