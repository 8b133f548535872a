//! What a caller needs to know to propose widths.

use espalier_channels::{Channels, Group};
use serde::Serialize;
use ts_rs::TS;

#[derive(Serialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "StudyDescription")]
pub struct Description {
    pub(crate) groups: Vec<GroupDescription>,
    /// How many samples each candidate is scored on.
    pub(crate) samples: usize,
    pub(crate) slow_to_sweep: bool,
    /// Why the data's labels go unused, if it has any.
    pub(crate) unused_labels: Option<String>,
    pub(crate) macs: u64,
    /// Whether those rest on a guess, or on one sample.
    pub(crate) is_estimate: bool,
    /// Whether they rest on a guess.
    pub(crate) is_guess: bool,
    pub(crate) caveats: Vec<String>,
}

#[derive(Serialize, TS)]
pub(crate) struct GroupDescription {
    nodes: Vec<String>,
    units: usize,
    blocks: usize,
    /// The units that a sparse model has not zeroed.
    alive: usize,
    /// The last level at which every block still has room for those.
    widest: usize,
    /// From the full width down.
    levels: Vec<Level>,
}

#[derive(Serialize, TS)]
struct Level {
    ratio: f64,
    units: usize,
    channels: usize,
}

pub fn describe_groups(channels: &Channels, divisor: usize) -> Vec<GroupDescription> {
    let describe = |(group, alive): (&Group, Vec<usize>)| {
        let level = |ratio| {
            let counts = group.counts(ratio, divisor);
            let channels = counts.iter().zip(&group.blocks).map(|(count, block)| count * block.channels_per_unit).sum();
            Level { ratio, units: counts.iter().sum(), channels }
        };
        let (ratios, needed) = (group.ratios(divisor), group.counts_of(&alive));
        let holds_all =
            |&ratio: &f64| group.counts(ratio, divisor).iter().zip(&needed).all(|(room, live)| room >= live);
        GroupDescription {
            widest: ratios.iter().rposition(holds_all).unwrap_or(0),
            nodes: group.nodes.clone(),
            units: group.units,
            blocks: group.blocks.len(),
            alive: alive.len(),
            levels: ratios.into_iter().map(level).collect(),
        }
    };
    channels.groups().iter().zip(channels.nonzero()).map(describe).collect()
}
