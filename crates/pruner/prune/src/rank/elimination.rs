//! Backward elimination: takes out the unit that its readers miss least once their other weights have made up for it,
//! lets them make up for it, and repeats. This is Optimal Brain Surgeon (Hassibi and Stork, 1993) for whole channels.

use espalier_channels::{Group, Member};
use espalier_model::Graph;
use espalier_support::{Job, Result};
use rayon::prelude::*;

use super::statistics::{PartStatistics, Statistics};
use crate::linalg::{Inverse, Mat, add_product, add_scaled, product};
use crate::patches::weight_index;

/// A batch is chosen among three times as many units, so that those which its own removals make dear can stay.
const SHORTLIST: usize = 96;
const BATCH: usize = 32;

/// The `alive` units in the order in which they leave, each with the error that this adds.
/// None if nothing that reads the group was measured.
pub fn order(
    graph: &Graph,
    group: &Group,
    alive: &[usize],
    statistics: &Statistics,
    job: &Job,
) -> Result<Option<Vec<(usize, f64)>>> {
    let mut readers = Vec::new();
    for member in &group.consumers {
        let Some(measured) = &statistics.0[member.layer] else { continue };
        let layer = &graph.layers()[member.layer];
        let weights = graph.weights(layer);
        for statistics in &measured.parts {
            let part = &statistics.part;
            let columns = columns_of_units(member, statistics, layer.taps);
            if columns.iter().all(Vec::is_empty) {
                continue;
            }
            let weights = Mat::from_fn(part.columns.len(), part.outputs.len(), |column, output| {
                let ((channel, tap), output) = (part.channel_and_tap(column), part.outputs.start + output);
                weights[weight_index(layer, output, channel, tap)] * measured.importance[output].sqrt()
            });
            let inverse = Inverse::with_ridge(statistics.covariance.clone(), &statistics.ridge, job);
            let inverse = inverse.map_err(|error| error.at(&graph.nodes[layer.node].name))?;
            readers.push(Reader::new(&inverse, weights, columns, job)?);
        }
    }
    if readers.is_empty() {
        return Ok(None);
    }
    eliminate(readers, alive.to_vec(), job).map(Some)
}

fn columns_of_units(member: &Member, statistics: &PartStatistics, taps: usize) -> Vec<Vec<usize>> {
    let part = &statistics.part;
    let columns = |channels: &Vec<usize>| {
        let own = channels.iter().filter(|channel| part.channels.contains(channel));
        own.flat_map(|&channel| (0..taps).map(move |tap| part.column(channel, tap))).collect()
    };
    member.positions.iter().map(columns).collect()
}

/// Each removal passes over a reader's large matrices. So a wide group's units leave in batches, which are chosen one
/// by one among its cheapest: taking those all at once would lose both of two twins.
fn eliminate(mut readers: Vec<Reader>, mut alive: Vec<usize>, job: &Job) -> Result<Vec<(usize, f64)>> {
    let mut steps = Vec::new();
    while alive.len() > SHORTLIST {
        let mut shortlist = alive.clone();
        shortlist.sort_by(|&first, &second| error_of(&readers, first).total_cmp(&error_of(&readers, second)));
        shortlist.truncate(SHORTLIST);
        let narrow = readers.par_iter().map(|reader| reader.narrowed(&shortlist, job)).collect::<Result<_>>()?;
        let batch = one_by_one(narrow, shortlist, BATCH, job)?;
        let units: Vec<_> = batch.iter().map(|&(unit, _)| unit).collect();
        readers.par_iter_mut().try_for_each(|reader| reader.remove(&units, job))?;
        alive.retain(|unit| !units.contains(unit));
        steps.extend(batch);
    }
    if !steps.is_empty() {
        readers = readers.par_iter().map(|reader| reader.narrowed(&alive, job)).collect::<Result<_>>()?;
    }
    steps.extend(one_by_one(readers, alive, SHORTLIST, job)?);
    Ok(steps)
}

/// Takes out up to `most` units.
fn one_by_one(mut readers: Vec<Reader>, mut alive: Vec<usize>, most: usize, job: &Job) -> Result<Vec<(usize, f64)>> {
    let mut steps = Vec::new();
    for _ in 0..most.min(alive.len()) {
        let errors = alive.iter().map(|&unit| error_of(&readers, unit));
        let cheapest = errors.enumerate().min_by(|(_, first), (_, second)| first.total_cmp(second));
        let (place, error) = cheapest.expect("a unit is left");
        let unit = alive.remove(place);
        steps.push((unit, error));
        readers.par_iter_mut().try_for_each(|reader| reader.remove(&[unit], job))?;
    }
    Ok(steps)
}

fn error_of(readers: &[Reader], unit: usize) -> f64 {
    readers.iter().map(|reader| reader.errors[unit]).sum()
}

/// A part of a layer that reads the group.
struct Reader {
    /// The inverse covariance of all columns. That of the columns that are left is this minus `removedᵀ removed`.
    inverse: Mat,
    removed: Mat,
    /// A row per column of the covariance.
    weights: Mat,
    /// Per unit: its columns (none once it has left), their block of the present inverse, and the error of losing it.
    columns: Vec<Vec<usize>>,
    blocks: Vec<Mat>,
    errors: Vec<f64>,
}

impl Reader {
    fn new(Inverse(root): &Inverse, weights: Mat, columns: Vec<Vec<usize>>, job: &Job) -> Result<Self> {
        Ok(Self::of_inverse(product(root.view().transposed(), root.view(), job)?, weights, columns))
    }

    fn of_inverse(inverse: Mat, weights: Mat, columns: Vec<Vec<usize>>) -> Self {
        let blocks: Vec<_> = columns.iter().map(|columns| inverse.pick(columns, columns)).collect();
        let errors =
            blocks.iter().zip(&columns).map(|(block, columns)| error(block, weights.pick_rows(columns))).collect();
        Self { removed: Mat::zeros(0, inverse.columns), inverse, weights, columns, blocks, errors }
    }

    /// As this reader is now, for taking out some of `units` and no others.
    fn narrowed(&self, units: &[usize], job: &Job) -> Result<Self> {
        let (mut picked, mut columns) = (Vec::new(), vec![Vec::new(); self.columns.len()]);
        for &unit in units {
            columns[unit] = (picked.len()..).take(self.columns[unit].len()).collect();
            picked.extend(&self.columns[unit]);
        }
        let removed = Mat::from_fn(self.removed.rows, picked.len(), |step, at| self.removed.at(step, picked[at]));
        let mut inverse = self.inverse.pick(&picked, &picked);
        add_product(&mut inverse.data, removed.clone().negated().view().transposed(), removed.view(), job)?;
        Ok(Self::of_inverse(inverse, self.weights.pick_rows(&picked), columns))
    }

    fn remove(&mut self, units: &[usize], job: &Job) -> Result<()> {
        let leaving: Vec<_> = units.iter().flat_map(|&unit| std::mem::take(&mut self.columns[unit])).collect();
        if leaving.is_empty() {
            return Ok(());
        }
        let mut rows = self.inverse.pick_rows(&leaving);
        let earlier = Mat::from_fn(leaving.len(), self.removed.rows, |row, step| -self.removed.at(step, leaving[row]));
        add_product(&mut rows.data, earlier.view(), self.removed.view(), job)?;
        let block = Mat::from_fn(leaving.len(), leaving.len(), |row, column| rows.at(row, leaving[column]));
        let rows = whiten(&block, rows);
        let lost = whiten(&block, self.weights.pick_rows(&leaving)).negated();
        add_product(&mut self.weights.data, rows.view().transposed(), lost.view(), job)?;
        for (other, columns) in self.columns.iter().enumerate().filter(|(_, columns)| !columns.is_empty()) {
            let block = &mut self.blocks[other];
            let own = Mat::from_fn(rows.rows, columns.len(), |step, at| rows.at(step, columns[at]));
            for own in own.data.chunks(columns.len()) {
                (0..own.len()).for_each(|row| add_scaled(block.row_mut(row), -own[row], own));
            }
            self.errors[other] = error(block, self.weights.pick_rows(columns));
        }
        self.removed.rows += rows.rows;
        self.removed.data.extend(rows.data);
        Ok(())
    }
}

fn error(block: &Mat, weights: Mat) -> f64 {
    let whitened = whiten(block, weights);
    // Independent sums, so that the compiler may use vectors.
    let mut lanes = [0.0f32; 16];
    for values in whitened.data.chunks(lanes.len()) {
        lanes.iter_mut().zip(values).for_each(|(lane, value)| *lane += value * value);
    }
    lanes.iter().map(|&lane| f64::from(lane)).sum()
}

/// `L⁻¹ rows` by forward substitution, where `L` is the Cholesky factor of the small matrix `block`.
fn whiten(block: &Mat, mut rows: Mat) -> Mat {
    /// A pivot that has shrunk to this share is only rounding, and its direction is left alone.
    const SPENT: f32 = 1e-6;
    let mut rest = block.clone();
    for pivot in 0..block.rows {
        let root = Some(rest.at(pivot, pivot)).filter(|&value| value > block.at(pivot, pivot).abs() * SPENT);
        let scale = root.map_or(0.0, |value| value.sqrt().recip());
        let factors: Vec<_> = rest.row(pivot).iter().map(|value| value * scale).collect();
        let (done, later) = rows.data.split_at_mut((pivot + 1) * rows.columns);
        let pivot_row = &mut done[pivot * rows.columns..];
        pivot_row.iter_mut().for_each(|value| *value *= scale);
        for (row, values) in (pivot + 1..).zip(later.chunks_mut(rows.columns)) {
            add_scaled(values, -factors[row], pivot_row);
            add_scaled(rest.row_mut(row), -factors[row], &factors);
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::covariance;
    use crate::linalg::tests::noise;

    #[test]
    fn one_of_two_twins_leaves_first_and_the_other_last() {
        let job = Job::default();
        // Units 1 and 3 carry the same signal and have the largest weights, which a norm would keep both of.
        let signal = noise(500, 8, 1);
        let x = Mat::from_fn(500, 8, |row, column| signal.at(row, if column >= 6 { column - 4 } else { column }));
        let weights = Mat::from_fn(8, 1, |column, _| [1.0, 5.0, 2.0, 4.0][column / 2]);
        let matrix = covariance(x.view(), &job).unwrap();
        let whole =
            product(product(weights.view().transposed(), matrix.view(), &job).unwrap().view(), weights.view(), &job);
        let inverse = Inverse::with_ridge(matrix, &[1e-4; 8], &job).unwrap();
        let columns = (0..4).map(|unit| vec![2 * unit, 2 * unit + 1]).collect();
        let steps =
            eliminate(vec![Reader::new(&inverse, weights, columns, &job).unwrap()], vec![0, 1, 2, 3], &job).unwrap();
        assert_eq!(steps.iter().map(|step| step.0).collect::<Vec<_>>(), [3, 0, 2, 1]);
        let total: f64 = steps.iter().map(|step| step.1).sum();
        assert!(
            (total / f64::from(whole.unwrap().data[0]) - 1.0).abs() < 0.01,
            "all steps add up to the output's variance"
        );
    }
}
