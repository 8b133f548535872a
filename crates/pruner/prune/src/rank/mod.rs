//! Which channels of a group leave first.

mod elimination;
mod statistics;

use espalier_channels::{Channels, Scope};
use espalier_support::{Job, Result};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use ts_rs::TS;

pub(crate) use statistics::{PartStatistics, Statistics};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Criterion {
    /// What the layers that read a channel cannot rebuild from the channels that stay. Needs data.
    Refit,
    /// The L1 norm over all weights of the group.
    GroupL1,
    /// The L1 norm of the first layer's filters, as in the Vitis AI Optimizer.
    L1,
    /// The last channels leave first. For a supernet, whose channels were sorted before it was trained.
    Position,
}

#[derive(Clone, Debug, Serialize, TS)]
pub struct Ranking {
    /// Per unit; higher ones stay.
    pub scores: Vec<f64>,
    /// An estimate of the harm, in a scale of its own, of losing the lowest 0, 1, 2... units.
    pub harm: Vec<f64>,
}

/// Ranks every group; on data if there are `statistics`. What a sparse model has zeroed already leaves first.
pub(crate) fn rank(
    channels: &Channels,
    criterion: Criterion,
    statistics: Option<&Statistics>,
    job: &Job,
) -> Result<Vec<Ranking>> {
    let alive = if criterion == Criterion::Position { channels.all() } else { channels.nonzero() };
    let scope = if criterion == Criterion::L1 { Scope::First } else { Scope::Group };
    let rank_group = |index: usize| {
        let (group, alive) = (&channels.groups()[index], &alive[index]);
        let norms = match criterion {
            Criterion::Position => (0..group.units).map(|unit| (group.units - unit) as f64).collect(),
            _ => channels.l1(index, scope),
        };
        let on_data = statistics.map(|statistics| elimination::order(channels.graph(), group, alive, statistics, job));
        let steps = on_data.transpose()?.flatten().unwrap_or_else(|| {
            let mut steps: Vec<_> = alive.iter().map(|&unit| (unit, norms[unit].powi(2))).collect();
            steps.sort_by(|(_, first), (_, second)| first.total_cmp(second));
            steps
        });
        let mut ranking = Ranking { scores: vec![0.0; group.units], harm: vec![0.0; 1 + group.units - steps.len()] };
        let mut total = 0.0;
        for (step, (unit, harm)) in steps.into_iter().enumerate() {
            total += harm;
            ranking.scores[unit] = (step + 1) as f64;
            ranking.harm.push(total);
        }
        job.advance(1).map(|()| ranking)
    };
    job.begin("ranking channels", channels.groups().len() as u64);
    (0..channels.groups().len()).into_par_iter().with_max_len(1).map(rank_group).collect()
}
