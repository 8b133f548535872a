//! Follows every layer's output channels through the graph.

mod bounds;
mod follower;

use std::collections::{HashMap, HashSet};

use espalier_model::flow::{Channel, Holder, Lane, Size, Sparse};
use espalier_model::{Graph, NodeId, ValueId};

use crate::identities::Identities;
use crate::widths::Widths;
use follower::Follower;

/// All that the operators said about channels.
pub struct Ties {
    pub identities: Identities,
    /// By value and axis.
    pub lanes: Vec<Vec<Option<Lane>>>,
    /// As in `Graph::layers`.
    pub layers: Vec<LayerLanes>,
    /// The units of each recurrent layer.
    pub recurrent: Vec<(NodeId, Lane)>,
    pub follows: Vec<Follow>,
    pub resizes: Vec<Resize>,
    pub balances: Vec<Balance>,
    /// The lanes that some rule did not take.
    refused: Vec<Lane>,
}

#[derive(Clone, Default)]
pub struct LayerLanes {
    pub input: Option<Lane>,
    /// New channels, or for a depthwise layer those of its input.
    pub output: Option<Lane>,
}

/// A constant input that is cut along an axis as a lane is.
pub struct Follow {
    pub node: NodeId,
    pub slot: usize,
    pub axis: usize,
    pub lane: Lane,
    pub sparse: Sparse,
}

/// A list of sizes that pruning rewrites.
pub struct Resize {
    pub node: NodeId,
    pub holder: Holder,
    pub sizes: Vec<Size>,
    pub replaces: Option<&'static str>,
}

/// A lane whose equal parts must stay equal, as on either side of a grouped convolution.
#[derive(Clone)]
pub struct Balance {
    pub node: NodeId,
    pub lane: Lane,
    pub groups: usize,
}

impl Balance {
    pub fn parts(&self) -> impl Iterator<Item = &[Channel]> {
        self.lane.chunks(self.lane.len() / self.groups)
    }
}

/// A node, and the count of the choices that its rule made before this one.
type ChoiceKey = (NodeId, usize);

impl Ties {
    /// Follows the channels again while a reshape whose channels all froze has another way to carry them. A count past the options
    /// means that all were tried, and stands for the first.
    pub fn new(graph: &Graph, widths: &Widths, excluded: &[NodeId]) -> Self {
        let mut picks: HashMap<ChoiceKey, usize> = HashMap::new();
        loop {
            let (mut ties, mut choices) = Follower::run(graph, widths, excluded, &picks);
            let Self { identities, refused, .. } = &mut ties;
            choices.retain(|choice| {
                picks.get(&choice.key).is_none_or(|&pick| pick < choice.options)
                    && choice.lane.iter().all(|&channel| identities.is_frozen(channel))
            });
            if choices.is_empty() {
                return ties;
            }
            // A right choice also freezes where it meets a wrong one, so those that a rule refused move on first.
            let refused: HashSet<_> = refused.iter().map(|lane| identities.root(lane[0])).collect();
            let (wrong, doubtful): (Vec<_>, Vec<_>) = choices
                .iter()
                .partition(|choice| choice.lane.iter().any(|&channel| refused.contains(&identities.root(channel))));
            for choice in if wrong.is_empty() { doubtful } else { wrong } {
                *picks.entry(choice.key).or_default() += 1;
            }
        }
    }

    pub fn lane(&self, value: ValueId, axis: usize) -> Option<&Lane> {
        self.lanes[value].get(axis)?.as_ref()
    }
}
