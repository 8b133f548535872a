//! What the weights alone say about each unit.

use espalier_model::{Graph, Layer, Tensor};
use espalier_support::Job;

use crate::{Channels, Group, Kept, Member};

/// Whose weights rank a group's units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The filters of the first layer that makes the unit, as AMD's optimizer has it.
    First,
    /// All filters that make it, and all weights that read it.
    Group,
}

/// The sums of a layer's absolute weights, by input and by output.
#[derive(Clone)]
pub struct Norms {
    inputs: Vec<f64>,
    outputs: Vec<f64>,
}

impl Norms {
    /// Reads a row at a time, so that no copy of a large weight is made.
    fn of(graph: &Graph, layer: usize) -> Self {
        let layer: &Layer = &graph.layers()[layer];
        let weights = graph.stored_weights(layer);
        let (rows, width) = (weights.shape()[0], weights.shape()[1]);
        let (mut by_row, mut by_column) = (vec![0.0; rows], vec![0.0; width * layer.groups]);
        for (row, row_sum) in by_row.iter_mut().enumerate() {
            let columns = &mut by_column[row / (rows / layer.groups) * width..];
            for (column_sum, kernel) in
                columns.iter_mut().zip(weights.select(0, &[row]).f32s().chunks_exact(layer.taps))
            {
                let sum: f64 = kernel.iter().map(|weight| f64::from(weight.abs())).sum();
                *column_sum += sum;
                *row_sum += sum;
            }
        }
        graph.model.release_pages(weights.len() * weights.dtype().size());
        if layer.inputs_first {
            Self { inputs: by_row, outputs: by_column }
        } else {
            Self { inputs: by_column, outputs: by_row }
        }
    }
}

fn by_unit(member: &Member, norms: &[f64]) -> Vec<f64> {
    member.positions.iter().map(|positions| positions.iter().map(|&position| norms[position]).sum()).collect()
}

impl Channels {
    /// A score for each unit of a group, from the L1 norms of weights. Higher matters more.
    pub fn l1(&self, group: usize, scope: Scope) -> Vec<f64> {
        let (recurrent, group) = (self.recurrent_norms(group), &self.groups()[group]);
        let mut scores = vec![0.0; group.units];
        if scope == Scope::First && !group.producers.is_empty() {
            let mut scored = vec![false; group.units];
            for member in &group.producers {
                let unscored: Vec<_> =
                    (0..group.units).filter(|&unit| !scored[unit] && !member.positions[unit].is_empty()).collect();
                if !unscored.is_empty() {
                    let norms = self.filter_norms(member);
                    unscored.into_iter().for_each(|unit| (scores[unit], scored[unit]) = (norms[unit], true));
                }
            }
            return scores;
        }
        let makers = group.producers.iter().chain(&group.followers).map(|member| self.filter_norms(member));
        let readers = group.consumers.iter().map(|member| self.column_norms(member));
        for norms in makers.chain(readers).chain(recurrent.into_iter().flatten()) {
            // Each layer has an equal say, whatever the scale of its weights.
            let mean = norms.iter().sum::<f64>() / norms.iter().filter(|&&norm| norm > 0.0).count() as f64;
            if mean > 0.0 {
                scores.iter_mut().zip(norms).for_each(|(score, norm)| *score += norm / mean);
            }
        }
        scores
    }

    /// By unit, the norms of each recurrent weight that makes a group's channels, and of each that reads them.
    fn recurrent_norms(&self, group: usize) -> [Vec<Vec<f64>>; 2] {
        let mut all = [Vec::new(), Vec::new()];
        for follow in self.ties.follows.iter().filter(|follow| self.graph.nodes[follow.node].op.is_recurrent()) {
            let units: Vec<_> = follow
                .lane
                .iter()
                .map(|&channel| self.partition.unit_of(channel).filter(|unit| unit.0 == group))
                .collect();
            let weights = self.graph.constant_input(follow.node, follow.slot);
            let Some(weights) = weights.filter(|_| follow.slot <= 2 && units.iter().any(Option::is_some)) else {
                continue;
            };
            let (mut norms, run) =
                (vec![0.0; self.groups()[group].units], weights.shape()[follow.axis + 1..].iter().product());
            for (values, unit) in weights.f32s().chunks(run).zip(units.iter().cycle()) {
                unit.inspect(|&(_, unit)| {
                    norms[unit] += values.iter().map(|value| f64::from(value.abs())).sum::<f64>()
                });
            }
            all[follow.axis - 1].push(norms);
        }
        all
    }

    fn norms(&self, layer: usize) -> &Norms {
        self.norms[layer].get_or_init(|| Norms::of(&self.graph, layer))
    }

    fn filter_norms(&self, member: &Member) -> Vec<f64> {
        by_unit(member, &self.norms(member.layer).outputs)
    }

    fn column_norms(&self, member: &Member) -> Vec<f64> {
        by_unit(member, &self.norms(member.layer).inputs)
    }

    /// What a sparse model still uses. Dropping the other units leaves its outputs as they are: either nothing reads
    /// them, or their filters are zero and they are still zero where they are read.
    pub fn nonzero(&self) -> Kept {
        let mut probe = None;
        let kept = self.groups().iter().enumerate().map(|(index, group)| {
            let [making, reading] = self.recurrent_norms(index);
            let columns = group.consumers.iter().map(|member| self.column_norms(member));
            let mut used = any_nonzero(group, columns.chain(reading.iter().cloned()));
            // The probe does not see what a recurrent layer reads.
            let filters = group.producers.iter().map(|member| self.filter_norms(member));
            let made = any_nonzero(group, filters.chain(making).chain(reading));
            if used.iter().zip(&made).any(|(&used, &made)| used && !made)
                && let Some(activity) = probe.get_or_insert_with(|| self.probe())
            {
                let active =
                    any_nonzero(group, group.consumers.iter().map(|member| by_unit(member, &activity[member.layer])));
                (0..group.units).for_each(|unit| used[unit] &= made[unit] || active[unit]);
            }
            least_valid_superset(group, &used)
        });
        kept.collect()
    }

    /// For each layer, the sum of the absolute values that each of its inputs gets in one run on noise.
    fn probe(&self) -> Option<Vec<Vec<f64>>> {
        let graph = &self.graph;
        let noise = |&input: &usize| {
            let (shape, is_float) = (graph.shape(input), graph.values[input].dtype.is_float());
            let values =
                (0..shape.iter().product::<usize>()).map(|at| if is_float { (at as f32 * 12.9898).sin() } else { 1.0 });
            Tensor::from_f32(shape, values.collect())
        };
        let wanted: Vec<_> = graph.layers().iter().map(|layer| layer.input).collect();
        let tensors = graph
            .run_plain_until(&graph.inputs.iter().map(noise).collect::<Vec<_>>(), &wanted, &Job::default())
            .ok()?;
        let sums = |(layer, tensor): (&Layer, Tensor)| {
            let mut sums = vec![0.0; layer.inputs];
            let values = tensor.f32s();
            for (index, run) in
                values.chunks(tensor.shape()[layer.input_axis + 1..].iter().product::<usize>().max(1)).enumerate()
            {
                sums[index % layer.inputs] += run.iter().map(|value| f64::from(value.abs())).sum::<f64>();
            }
            sums
        };
        Some(graph.layers().iter().zip(tensors).map(sums).collect())
    }
}

fn any_nonzero(group: &Group, norms: impl Iterator<Item = Vec<f64>>) -> Vec<bool> {
    let mut nonzero = vec![false; group.units];
    norms.for_each(|norms| nonzero.iter_mut().zip(norms).for_each(|(nonzero, norm)| *nonzero |= norm != 0.0));
    nonzero
}

/// Adds to the used units until no block is empty and balanced blocks are equal.
fn least_valid_superset(group: &Group, used: &[bool]) -> Vec<usize> {
    let needed: Vec<_> =
        group.blocks.iter().map(|block| block.units.clone().filter(|&unit| used[unit]).count().max(1)).collect();
    let kind = |block: usize| (group.blocks[block].units.len(), group.blocks[block].channels_per_unit);
    let count = |block: usize| {
        let peers = (0..needed.len()).filter(|&other| other == block || group.balanced && kind(other) == kind(block));
        peers.map(|peer| needed[peer]).max().unwrap_or(1)
    };
    let scores: Vec<_> = used.iter().map(|&used| f64::from(u8::from(used))).collect();
    group.choose_counts(&scores, &(0..needed.len()).map(count).collect::<Vec<_>>())
}
