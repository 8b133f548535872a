//! Ridge regression through a ReLU or a Clip: where the target lies beyond a bound, any value beyond it is right.
//!
//! The loss stays convex. Nonlinear conjugate gradients (Polak-Ribière) minimise it for all outputs at once, preconditioned with the inverse
//! covariance, so that a plain linear problem of one block is solved by the first step.

use std::ops::Range;

use espalier_support::{Job, Result};

use super::validation::validated_ridge;
use crate::linalg::{Inverse, Mat, View, add_product, add_scaled, covariance, product, ridge};

/// More steps fit each layer a little better, but the whole model no better.
const STEPS: usize = 3;
/// Where the covariance is cut into blocks, the steps must also make up for that.
const STEPS_WITH_BLOCKS: usize = 8;
/// A step that gains less than this share of the loss is the last.
const LEAST_GAIN: f64 = 0.002;

/// A row whose squared error is more than so many times the median row's is an outlier.
const OUTLIER: f32 = 9.0;
const FEWEST_OUTPUTS_TO_TELL: usize = 64;

pub struct Problem<'a> {
    /// Centred.
    pub inputs: View<'a>,
    /// The columns whose covariance is inverted together.
    pub blocks: &'a [Range<usize>],
    pub present: Mat,
    pub target: Mat,
    pub bounds: (f32, f32),
    /// Whether the number of rows overstates what they tell. The ridge is then found by trial.
    pub may_overfit: bool,
}

/// `present + inputs * change + shift` is near the target.
pub struct Solution {
    pub change: Mat,
    pub shift: Vec<f32>,
}

impl Problem<'_> {
    pub fn solve(mut self, job: &Job) -> Result<Solution> {
        self.discount_outliers();
        let (rows, outputs) = (self.present.rows, self.present.columns);
        let unknowns = self.blocks.last().map_or(0, |block| block.end);
        let (mut inverses, mut penalty) = (Vec::new(), Vec::new());
        for block in self.blocks {
            let matrix = covariance(self.inputs.columns(block.clone()), job)?;
            let mut ridge = ridge(&matrix, rows as f32 / unknowns as f32);
            if self.may_overfit {
                ridge = validated_ridge(self.inputs.columns(block.clone()), &self.errors(), &matrix, &ridge, job)?;
            }
            inverses.push(Inverse::with_ridge(matrix, &ridge, job)?);
            penalty.extend(ridge);
        }
        // The shift is one more unknown, in the last row, whose input is always 1.
        penalty.push(0.0);
        let mut solution = Mat::zeros(unknowns + 1, outputs);
        let mut direction = Mat::zeros(unknowns + 1, outputs);
        let mut earlier: Option<(Mat, Vec<f64>)> = None;
        let is_linear = self.bounds.0.is_infinite() && self.bounds.1.is_infinite();
        let steps = match self.blocks {
            [_] if is_linear => 1,
            [_] => STEPS,
            _ => STEPS_WITH_BLOCKS,
        };
        let mut last_loss = f64::INFINITY;
        for _ in 0..steps {
            let errors = self.errors();
            let loss = dots(&errors, &errors).iter().sum::<f64>();
            if loss >= last_loss * (1.0 - LEAST_GAIN) || !loss.is_finite() {
                break;
            }
            last_loss = loss;
            let (pull, shift) = (product(self.inputs.transposed(), errors.view(), job)?, errors.column_means());
            let descent = Mat::from_fn(unknowns + 1, outputs, |row, output| match row < unknowns {
                true => pull.at(row, output) / rows as f32 - penalty[row] * solution.at(row, output),
                false => shift[output],
            });
            let mut scaled = descent.clone();
            for (block, inverse) in self.blocks.iter().zip(&inverses) {
                let part = inverse.times(descent.view().rows(block.clone()), job)?;
                scaled.data[block.start * outputs..block.end * outputs].copy_from_slice(&part.data);
            }
            let size = dots(&descent, &scaled);
            let momentum = earlier.map_or(vec![0.0; outputs], |(earlier_descent, earlier_size)| {
                let overlap = dots(&earlier_descent, &scaled);
                (0..outputs).map(|at| quotient(size[at] - overlap[at], earlier_size[at])).collect()
            });
            add_by_column(&mut scaled, &momentum, &direction);
            direction = scaled;
            let mut effect = Mat { rows, columns: outputs, data: direction.row(unknowns).repeat(rows) };
            add_product(&mut effect.data, self.inputs, direction.view().rows(0..unknowns), job)?;
            let lengths = self.step_lengths(&effect, &direction, &solution, &penalty);
            add_by_column(&mut solution, &lengths, &direction);
            add_by_column(&mut self.present, &lengths, &effect);
            earlier = Some((descent, size));
        }
        let shift = solution.data.split_off(unknowns * outputs);
        Ok(Solution { change: Mat { rows: unknowns, ..solution }, shift })
    }

    /// Asks the less of a row, the further off it is. A transformer gives a few tokens enormous values, and its slim
    /// form may choose other tokens. No weights mend that, and fitting those rows would spoil all others.
    fn discount_outliers(&mut self) {
        let errors = self.errors();
        // With few outputs, a row's error is large by chance.
        if errors.columns < FEWEST_OUTPUTS_TO_TELL {
            return;
        }
        let squares: Vec<f32> =
            errors.data.chunks(errors.columns).map(|row| row.iter().map(|error| error * error).sum()).collect();
        let mut wrong: Vec<_> = squares.iter().copied().filter(|&square| square > 0.0).collect();
        wrong.sort_by(f32::total_cmp);
        let Some(bound) = wrong.get(wrong.len() / 2).map(|median| OUTLIER * median) else { return };
        for (row, square) in squares.into_iter().enumerate().filter(|&(_, square)| square > bound) {
            let target = self.target.row_mut(row);
            target.copy_from_slice(self.present.row(row));
            add_scaled(target, bound / square, errors.row(row));
        }
    }

    fn errors(&self) -> Mat {
        let pairs = self.present.data.iter().zip(&self.target.data);
        Mat { data: pairs.map(|(&value, &target)| error(value, target, self.bounds)).collect(), ..self.present }
    }

    /// Per output, the step along `direction` with the least loss, by Newton's method.
    fn step_lengths(&self, effect: &Mat, direction: &Mat, solution: &Mat, penalty: &[f32]) -> Vec<f32> {
        const NEWTON_STEPS: usize = 2;
        let (rows, outputs) = (effect.rows as f64, effect.columns);
        let penalised = Mat::from_fn(direction.rows, outputs, |row, output| penalty[row] * direction.at(row, output));
        let (penalty_slope, penalty_curve) = (dots(&penalised, solution), dots(&penalised, direction));
        let mut lengths = vec![0.0f32; outputs];
        for _ in 0..NEWTON_STEPS {
            let (mut slopes, mut curves) = (vec![0.0f32; outputs], vec![0.0f32; outputs]);
            for row in 0..effect.rows {
                let (present, target, effect) = (self.present.row(row), self.target.row(row), effect.row(row));
                let values = present.iter().zip(target).zip(effect).zip(&lengths);
                for ((slope, curve), (((present, &target), effect), length)) in
                    slopes.iter_mut().zip(&mut curves).zip(values)
                {
                    let error = error(present + length * effect, target, self.bounds);
                    *slope += error * effect;
                    *curve += if error == 0.0 { 0.0 } else { effect * effect };
                }
            }
            for (at, length) in lengths.iter_mut().enumerate() {
                let slope = f64::from(slopes[at]) / rows - penalty_slope[at] - f64::from(*length) * penalty_curve[at];
                let curve = f64::from(curves[at]) / rows + penalty_curve[at];
                *length += quotient(slope.abs(), curve).copysign(slope as f32);
            }
        }
        lengths
    }
}

fn error(value: f32, target: f32, (low, high): (f32, f32)) -> f32 {
    let (below, above) = (low - value, high - value);
    let below = if below < 0.0 { below } else { 0.0 };
    let above = if above > 0.0 { above } else { 0.0 };
    let within = if target >= high { above } else { target - value };
    if target <= low { below } else { within }
}

/// Zero rather than negative or undefined.
fn quotient(numerator: f64, denominator: f64) -> f32 {
    Some((numerator / denominator) as f32).filter(|value| value.is_finite()).map_or(0.0, |value| value.max(0.0))
}

/// The dot product of each column with its counterpart.
fn dots(first: &Mat, second: &Mat) -> Vec<f64> {
    let mut sums = vec![0.0; first.columns];
    for (first, second) in first.data.chunks(first.columns).zip(second.data.chunks(first.columns)) {
        sums.iter_mut().zip(first).zip(second).for_each(|((sum, a), b)| *sum += f64::from(a * b));
    }
    sums
}

fn add_by_column(sum: &mut Mat, factors: &[f32], values: &Mat) {
    for (sum, values) in sum.data.chunks_mut(factors.len()).zip(values.data.chunks(factors.len())) {
        sum.iter_mut().zip(factors).zip(values).for_each(|((sum, factor), value)| *sum += factor * value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::tests::noise;

    #[test]
    fn a_few_enormous_errors_do_not_spoil_the_fit() {
        let (job, outputs) = (Job::default(), FEWEST_OUTPUTS_TO_TELL);
        let (mut inputs, weights) = (noise(1000, 12, 1), noise(12, outputs, 2));
        inputs.centre();
        let mut target = product(inputs.view(), weights.view(), &job).unwrap();
        (0..1000).step_by(100).for_each(|row| target.row_mut(row)[3] += 2000.0);
        let (present, bounds) = (Mat::zeros(1000, outputs), (f32::NEG_INFINITY, f32::INFINITY));
        let problem =
            Problem { inputs: inputs.view(), blocks: &[0..6, 6..12], present, target, bounds, may_overfit: false };
        let change = problem.solve(&job).unwrap().change;
        assert!(change.data.iter().zip(&weights.data).all(|(found, true_one)| (found - true_one).abs() < 0.05));
    }

    #[test]
    fn repeated_rows_teach_their_signal_but_not_their_noise() {
        let (job, open) = (Job::default(), (f32::NEG_INFINITY, f32::INFINITY));
        let repeated: Vec<_> = (0..4000).map(|row| row / 50).collect();
        let mut inputs = noise(80, 48, 1).pick_rows(&repeated);
        inputs.centre();
        let fit = |target: &Mat, may_overfit: bool| {
            let (present, target, blocks) = (Mat::zeros(4000, 8), target.clone(), std::slice::from_ref(&(0..48)));
            let problem = Problem { inputs: inputs.view(), blocks, present, target, bounds: open, may_overfit };
            problem.solve(&job).unwrap().change
        };
        let size = |change: Mat| dots(&change, &change).iter().sum::<f64>();
        let unrelated = noise(80, 8, 2).pick_rows(&repeated);
        assert!(size(fit(&unrelated, true)) < size(fit(&unrelated, false)) / 10.0);
        let related = product(inputs.view(), noise(48, 8, 3).view(), &job).unwrap();
        assert_eq!(fit(&related, true).data, fit(&related, false).data);
    }

    #[test]
    fn weights_are_found_although_the_activation_hides_part_of_the_target() {
        let job = Job::default();
        let (mut inputs, weights) = (noise(4000, 12, 1), noise(12, 3, 2));
        inputs.centre();
        let exact = product(inputs.view(), weights.view(), &job).unwrap();
        let open = (f32::NEG_INFINITY, f32::INFINITY);
        for (bounds, blocks) in
            [(open, vec![0..5, 5..12]), ((0.0, open.1), vec![0..6, 6..12]), ((0.0, 1.5), vec![0..1, 1..12])]
        {
            let target = Mat::from_fn(4000, 3, |row, output| (exact.at(row, output) + 0.5).clamp(bounds.0, bounds.1));
            let problem = Problem {
                inputs: inputs.view(),
                blocks: &blocks,
                present: Mat::zeros(4000, 3),
                target,
                bounds,
                may_overfit: false,
            };
            let Solution { change, shift } = problem.solve(&job).unwrap();
            // The steps are few by design. A plain regression would find only about half of each weight.
            assert!(
                change.data.iter().zip(&weights.data).all(|(found, true_one)| (found - true_one).abs() < 0.05),
                "{bounds:?}"
            );
            assert!(shift.iter().all(|shift| (shift - 0.5).abs() < 0.05), "{bounds:?}");
        }
    }
}
