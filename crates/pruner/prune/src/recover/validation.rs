//! Finds how much ridge a fit needs, by trying it on rows that it has not seen.

use std::ops::Range;

use espalier_support::{Job, Result};

use crate::linalg::{Inverse, Mat, View, add_scaled, covariance, product};

/// The last of so many parts of the rows is held out. Rows come sample by sample, so those are other samples.
const PARTS: usize = 4;
const FACTORS: [f32; 7] = [1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0];

/// `ridge` times the factor with which `inputs`, whose covariance is `whole`, predict unseen `errors` best.
pub fn validated_ridge(inputs: View, errors: &Mat, whole: &Mat, ridge: &[f32], job: &Job) -> Result<Vec<f32>> {
    let (rows, held) = (errors.rows, errors.rows / PARTS);
    let scaled = |factor: f32| ridge.iter().map(|ridge| factor * ridge).collect::<Vec<_>>();
    if held == 0 {
        return Ok(scaled(1.0));
    }
    let (seen, unseen) = (0..rows - held, rows - held..rows);
    let pull = |rows: Range<usize>| product(inputs.rows(rows.clone()).transposed(), errors.view().rows(rows), job);
    let (seen_pull, unseen_pull) = (pull(seen)?, pull(unseen.clone())?);
    let unseen_covariance = covariance(inputs.rows(unseen), job)?;
    let mut seen_covariance = whole.clone();
    add_scaled(&mut seen_covariance.data, -(held as f32) / rows as f32, &unseen_covariance.data);
    let mut best = (f64::INFINITY, 1.0);
    for factor in FACTORS {
        // The covariances are means and the pulls are sums, so this is `rows` times the change.
        let change =
            Inverse::with_ridge(seen_covariance.clone(), &scaled(factor), job)?.times(seen_pull.view(), job)?;
        let mut slope = product(unseen_covariance.view(), change.view(), job)?;
        add_scaled(&mut slope.data, -2.0 * rows as f32 / held as f32, &unseen_pull.data);
        let loss = change.data.iter().zip(&slope.data).map(|(&change, &slope)| f64::from(change * slope)).sum();
        if loss >= best.0 {
            break;
        }
        best = (loss, factor);
    }
    Ok(scaled(best.1))
}
