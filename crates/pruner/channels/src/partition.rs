//! Sorts the channels that are not frozen into groups, blocks and units.

use std::collections::{BTreeMap, HashMap, HashSet};

use espalier_model::flow::{Channel, Lane, Size};
use espalier_model::{Graph, NodeId, Op};

use crate::follow::{Balance, Ties};
use crate::group::{Block, Frozen, Group, Member};
use crate::identities::{DisjointSets, Identities};

pub struct Partition {
    pub groups: Vec<Group>,
    pub frozen: Vec<Frozen>,
    /// The group and unit of each channel.
    units: Vec<Option<(u32, u32)>>,
}

impl Partition {
    pub fn new(graph: &Graph, ties: &mut Ties) -> Self {
        let classes = settle_classes(graph, ties);
        let mut partition = Self { groups: Vec::new(), frozen: Vec::new(), units: vec![None; ties.identities.len()] };
        partition.number_units(graph, ties, &classes);
        partition.add_members(graph, ties);
        partition.frozen = list_frozen(graph, ties);
        partition
    }

    pub fn unit_of(&self, channel: Channel) -> Option<(usize, usize)> {
        self.units[channel as usize].map(|(group, unit)| (group as usize, unit as usize))
    }

    /// A group holds all units of its producers, and of any lane that must stay balanced.
    fn number_units(&mut self, graph: &Graph, ties: &mut Ties, classes: &Classes) {
        let mut groups = DisjointSets::new(ties.identities.len());
        let balanced: Vec<_> = ties.balances.iter().map(|balance| balance.lane.clone()).collect();
        for lane in producers(graph, ties).iter().map(|producer| &producer.1).chain(&balanced) {
            let roots: Vec<_> = free_roots(&mut ties.identities, lane).into_keys().collect();
            for &root in &roots {
                groups.unite(roots[0], root);
            }
        }
        // Channels are numbered in graph order, so ordering by the least of them keeps that order.
        let mut ordered: BTreeMap<Channel, Vec<&Vec<Channel>>> = BTreeMap::new();
        for roots in classes.members.values() {
            ordered.entry(groups.find(roots[0])).or_default().push(roots);
        }
        for (index, mut blocks) in ordered.into_values().enumerate() {
            blocks.sort_by_key(|roots| roots[0]);
            let (nodes, producers, followers, consumers) = Default::default();
            let mut group =
                Group { nodes, units: 0, blocks: Vec::new(), producers, followers, consumers, balanced: false };
            for roots in blocks {
                let units = group.units..group.units + roots.len();
                for (&root, unit) in roots.iter().zip(units.clone()) {
                    self.units[root as usize] = Some((index as u32, unit as u32));
                }
                group.units = units.end;
                group.blocks.push(Block { units, channels_per_unit: classes.channels_per_unit[roots[0] as usize] });
            }
            self.groups.push(group);
        }
        for channel in 0..self.units.len() {
            self.units[channel] = self.units[ties.identities.root(channel as Channel) as usize];
        }
        for (group, _) in
            balanced.iter().flat_map(|lane| lane.iter()).filter_map(|&channel| self.units[channel as usize])
        {
            self.groups[group as usize].balanced = true;
        }
    }

    fn add_members(&mut self, graph: &Graph, ties: &Ties) {
        for (node, lane) in &ties.recurrent {
            for group in self.members(0, Some(lane)).into_keys() {
                self.groups[group].nodes.push(graph.nodes[*node].name.clone());
            }
        }
        for (index, (layer, lanes)) in graph.layers().iter().zip(&ties.layers).enumerate() {
            for (group, member) in self.members(index, lanes.output.as_ref()) {
                let group = &mut self.groups[group];
                if layer.is_depthwise() {
                    group.followers.push(member);
                } else {
                    group.nodes.push(graph.nodes[layer.node].name.clone());
                    group.producers.push(member);
                }
            }
            for (group, member) in self.members(index, lanes.input.as_ref().filter(|_| !layer.is_depthwise())) {
                self.groups[group].consumers.push(member);
            }
        }
    }

    /// A layer as a member of each group that one of its lanes touches.
    fn members(&self, layer: usize, lane: Option<&Lane>) -> BTreeMap<usize, Member> {
        let mut members = BTreeMap::new();
        for (position, &channel) in lane.into_iter().flat_map(|lane| lane.iter()).enumerate() {
            if let Some((group, unit)) = self.unit_of(channel) {
                let empty = || Member { layer, positions: vec![Vec::new(); self.groups[group].units] };
                members.entry(group).or_insert_with(empty).positions[unit].push(position);
            }
        }
        members
    }
}

/// The nodes that make new channels, with those channels.
fn producers(graph: &Graph, ties: &Ties) -> Vec<(NodeId, Lane)> {
    let makers = ties.layers.iter().enumerate().filter(|(index, _)| !graph.layers()[*index].is_depthwise());
    makers
        .filter_map(|(index, lanes)| Some((graph.layers()[index].node, lanes.output.clone()?)))
        .chain(ties.recurrent.clone())
        .collect()
}

/// How often each unit that is not frozen comes up in a lane, by the unit's root channel.
fn free_roots(identities: &mut Identities, lane: &[Channel]) -> BTreeMap<Channel, usize> {
    let mut counts = BTreeMap::new();
    for run in lane.chunk_by(|a, b| a == b) {
        if !identities.is_frozen(run[0]) {
            *counts.entry(identities.root(run[0])).or_default() += run.len();
        }
    }
    counts
}

/// Units sorted by where they appear: two are in one class if every lane has as many of the one as of the other.
struct Classes {
    /// By root channel.
    class_of: Vec<usize>,
    /// By root channel.
    channels_per_unit: Vec<usize>,
    members: BTreeMap<usize, Vec<Channel>>,
}

impl Classes {
    fn new(graph: &Graph, ties: &mut Ties) -> Self {
        let made = producers(graph, ties);
        let Ties { identities, lanes, resizes, balances, .. } = ties;
        let counted = resizes.iter().flat_map(|resize| &resize.sizes).filter_map(|size| match size {
            Size::Remaining(lane, range) => Some(&lane[range.clone()]),
            _ => None,
        });
        let stretches = lanes
            .iter()
            .flatten()
            .flatten()
            .map(|lane| &**lane)
            .chain(counted)
            .chain(balances.iter().flat_map(Balance::parts));
        let (mut class_of, mut next_class, mut seen) = (vec![0; identities.len()], 1, HashSet::new());
        for stretch in stretches.filter(|stretch| seen.insert((stretch.as_ptr(), stretch.len()))) {
            let mut refined = HashMap::new();
            for (root, count) in free_roots(identities, stretch) {
                let fresh = next_class + refined.len();
                class_of[root as usize] = *refined.entry((class_of[root as usize], count)).or_insert(fresh);
            }
            next_class += refined.len();
        }
        let mut channels_per_unit = vec![0; identities.len()];
        for (root, count) in made.iter().flat_map(|(_, lane)| free_roots(identities, lane)) {
            channels_per_unit[root as usize] = count.max(channels_per_unit[root as usize]);
        }
        let mut members: BTreeMap<usize, Vec<Channel>> = BTreeMap::new();
        for root in (0..channels_per_unit.len()).filter(|&root| channels_per_unit[root] > 0) {
            members.entry(class_of[root]).or_default().push(root as Channel);
        }
        Self { class_of, channels_per_unit, members }
    }

    /// What decides how many channels a ratio takes from a stretch of a lane.
    fn profile(&self, identities: &mut Identities, stretch: &[Channel]) -> Vec<(usize, usize, usize)> {
        let mut by_class = BTreeMap::new();
        for (root, count) in free_roots(identities, stretch) {
            let class = self.class_of[root as usize];
            by_class.insert(class, (self.members[&class].len(), self.channels_per_unit[root as usize], count));
        }
        let mut profile: Vec<_> = by_class.into_values().collect();
        profile.sort_unstable();
        profile
    }
}

/// Freezes what could not be pruned evenly or at all, until what is left can be.
fn settle_classes(graph: &Graph, ties: &mut Ties) -> Classes {
    let spare: Vec<_> =
        (0..ties.identities.len() as Channel).filter(|&channel| !ties.identities.is_made(channel)).collect();
    ties.identities.freeze(&spare, "no layer makes them");
    loop {
        let classes = Classes::new(graph, ties);
        let mut uneven = Vec::new();
        for balance in &ties.balances {
            let profiles: Vec<_> = balance.parts().map(|part| classes.profile(&mut ties.identities, part)).collect();
            if profiles.iter().any(|profile| *profile != profiles[0]) {
                uneven.push(balance);
            }
        }
        let lone: Vec<_> = classes.members.values().filter(|roots| roots.len() == 1).map(|roots| roots[0]).collect();
        if uneven.is_empty() && lone.is_empty() {
            return classes;
        }
        for balance in uneven {
            let reason =
                format!("{} needs equal groups, and these channels cannot leave evenly", graph.nodes[balance.node]);
            ties.identities.freeze(&balance.lane, &reason);
        }
        ties.identities
            .freeze(&lone, "these channels can only leave all together, which would empty a tensor or a group");
    }
}

fn list_frozen(graph: &Graph, ties: &mut Ties) -> Vec<Frozen> {
    let mut frozen: Vec<Frozen> = Vec::new();
    let mut places = HashMap::new();
    for (node, lane) in producers(graph, ties) {
        let name = &graph.nodes[node].name;
        let mut counts = BTreeMap::new();
        for reason in lane.iter().filter_map(|&channel| ties.identities.reason(channel)) {
            *counts.entry(reason).or_default() += 1;
        }
        for (reason, channels) in counts {
            let place = *places.entry((reason.clone(), channels)).or_insert(frozen.len());
            match frozen.get_mut(place) {
                Some(entry) => entry.nodes.push(name.clone()),
                None => frozen.push(Frozen { nodes: vec![name.clone()], channels, reason: reason.to_string() }),
            }
        }
    }
    for (id, node) in graph.steps().filter(|(_, node)| matches!(node.op, Op::Conv | Op::ConvTranspose | Op::Gemm)) {
        if graph.layer_of(id).is_none() {
            let channels = graph.shape(node.output()).get(1).copied().unwrap_or(0);
            let reason = format!("{node} has no weights that can be cut, or an input of unknown shape");
            frozen.push(Frozen { nodes: vec![node.name.clone()], channels, reason });
        }
    }
    frozen
}
