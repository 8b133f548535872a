//! Dense linear algebra: products on the SIMD kernels, spread over the current pool, and factorisations by faer.

use std::ops::Range;

use espalier_support::{Code, Error, Job, Result};
use espalier_tensor::{Matrix, gram, matmul};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{MatMut, MatRef, Par};
use rayon::prelude::*;

/// The fewest rows of a product that one thread computes at a time.
const TILE: usize = 96;
/// Terms summed between two looks at whether the job was cancelled.
const DEPTH: usize = 2048;

/// What the ridge is multiplied by while the factorisation fails. Finite inputs never need the last.
const RIDGE_ATTEMPTS: [f32; 4] = [1.0, 10.0, 100.0, 1e4];
/// Stands in for a variance of zero, so that dividing by it stays finite in single precision.
pub const LEAST_VARIANCE: f32 = 1e-20;

/// A row-major matrix.
#[derive(Clone, Debug, Default)]
pub struct Mat {
    pub rows: usize,
    pub columns: usize,
    pub data: Vec<f32>,
}

#[derive(Clone, Copy)]
pub struct View<'a> {
    data: &'a [f32],
    rows: usize,
    columns: usize,
    row_stride: usize,
    column_stride: usize,
}

impl Mat {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, data: vec![0.0; rows * columns] }
    }

    pub fn from_fn(rows: usize, columns: usize, value: impl Fn(usize, usize) -> f32) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for row in 0..rows {
            matrix.row_mut(row).iter_mut().enumerate().for_each(|(column, slot)| *slot = value(row, column));
        }
        matrix
    }

    pub fn at(&self, row: usize, column: usize) -> f32 {
        self.data[row * self.columns + column]
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.data[row * self.columns..][..self.columns]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut self.data[row * self.columns..][..self.columns]
    }

    pub fn view(&self) -> View<'_> {
        View { data: &self.data, rows: self.rows, columns: self.columns, row_stride: self.columns, column_stride: 1 }
    }

    pub fn pick(&self, rows: &[usize], columns: &[usize]) -> Self {
        Self::from_fn(rows.len(), columns.len(), |row, column| self.at(rows[row], columns[column]))
    }

    pub fn pick_rows(&self, rows: &[usize]) -> Self {
        let data = rows.iter().map(|&row| self.row(row)).collect::<Vec<_>>().concat();
        Self { rows: rows.len(), columns: self.columns, data }
    }

    pub fn negated(mut self) -> Self {
        self.data.iter_mut().for_each(|value| *value = -*value);
        self
    }

    pub fn column_means(&self) -> Vec<f32> {
        let mut sums = vec![0.0; self.columns];
        for row in self.data.chunks(self.columns) {
            sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        sums.into_iter().map(|sum| (sum / self.rows as f64) as f32).collect()
    }

    /// Takes each column's mean out of it, and returns the means.
    pub fn centre(&mut self) -> Vec<f32> {
        let means = self.column_means();
        for row in self.data.chunks_mut(self.columns) {
            add_scaled(row, -1.0, &means);
        }
        means
    }
}

impl<'a> View<'a> {
    pub fn transposed(self) -> Self {
        let (row_stride, column_stride) = (self.column_stride, self.row_stride);
        Self { rows: self.columns, columns: self.rows, row_stride, column_stride, ..self }
    }

    pub fn rows(self, rows: Range<usize>) -> Self {
        Self { data: &self.data[self.data.len().min(rows.start * self.row_stride)..], rows: rows.len(), ..self }
    }

    pub fn columns(self, columns: Range<usize>) -> Self {
        self.transposed().rows(columns).transposed()
    }

    pub fn to_mat(self) -> Mat {
        Mat::from_fn(self.rows, self.columns, |row, column| {
            self.data[row * self.row_stride + column * self.column_stride]
        })
    }

    fn matrix(self) -> Matrix<'a> {
        Matrix::strided(self.data, self.rows, self.columns, self.row_stride, self.column_stride)
    }
}

pub fn add_scaled(sum: &mut [f32], factor: f32, values: &[f32]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

pub fn product(left: View, right: View, job: &Job) -> Result<Mat> {
    let mut result = Mat::zeros(left.rows, right.columns);
    add_product(&mut result.data, left, right, job).map(|()| result)
}

pub fn add_product(sum: &mut [f32], left: View, right: View, job: &Job) -> Result<()> {
    for_tiles(sum, right.columns, |rows, tile| add_to_tile(tile, right.columns, left.rows(rows), right, job))
}

/// `xᵀx` over the number of rows: the covariance, if `x` is centred.
pub fn covariance(x: View, job: &Job) -> Result<Mat> {
    let size = x.columns;
    let mut result = Mat::zeros(size, size);
    for_tiles(&mut result.data, size, |rows, tile| {
        for start in (0..x.rows).step_by(DEPTH) {
            job.check()?;
            let part = x.rows(start..x.rows.min(start + DEPTH)).columns(rows.start..size);
            gram(part.matrix(), rows.len(), &mut tile[rows.start..], size);
        }
        Ok(())
    })?;
    for row in 0..size {
        for column in row..size {
            let value = result.at(row, column) / x.rows as f32;
            result.data[row * size + column] = value;
            result.data[column * size + row] = value;
        }
    }
    Ok(result)
}

fn for_tiles(
    result: &mut [f32],
    columns: usize,
    work: impl Fn(Range<usize>, &mut [f32]) -> Result<()> + Sync,
) -> Result<()> {
    if result.is_empty() {
        return Ok(());
    }
    // Each tile packs the right operand anew, so a large result has large ones.
    let height = TILE * (result.len() / columns / (8 * TILE)).clamp(1, 4);
    let run = |(index, tile): (usize, &mut [f32])| work(index * height..index * height + tile.len() / columns, tile);
    if result.len() <= height * columns {
        return run((0, result));
    }
    result.par_chunks_mut(height * columns).with_max_len(1).enumerate().try_for_each(run)
}

fn add_to_tile(tile: &mut [f32], stride: usize, left: View, right: View, job: &Job) -> Result<()> {
    for start in (0..left.columns).step_by(DEPTH) {
        job.check()?;
        let terms = start..left.columns.min(start + DEPTH);
        matmul(left.columns(terms.clone()).matrix(), right.rows(terms).matrix(), tile, stride, true);
    }
    Ok(())
}

/// The inverse of a symmetric matrix, kept as `R = L⁻¹`, where `L` is its Cholesky factor, so that `RᵀR` is that inverse.
pub struct Inverse(pub Mat);

impl Inverse {
    /// None if the matrix is not positive definite, as far as single precision can tell.
    fn new(matrix: &Mat) -> Option<Self> {
        let size = matrix.rows;
        let mut factor = MatRef::from_column_major_slice(&matrix.data, size, size).to_owned();
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f32>(size, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        cholesky_in_place(factor.as_mut(), Default::default(), Par::Seq, stack, Default::default()).ok()?;
        let mut root = Mat::zeros(size, size);
        invert_lower_triangular(
            MatMut::from_row_major_slice_mut(&mut root.data, size, size),
            factor.as_ref(),
            Par::Seq,
        );
        (0..size).all(|index| root.at(index, index).is_normal()).then_some(Self(root))
    }

    /// Inverts `matrix` with `ridge` added to its diagonal, and with more of it where that is not enough.
    pub fn with_ridge(mut matrix: Mat, ridge: &[f32], job: &Job) -> Result<Self> {
        for factor in RIDGE_ATTEMPTS {
            let diagonal = matrix.data.iter_mut().step_by(matrix.columns + 1);
            diagonal.zip(ridge).for_each(|(value, ridge)| *value += factor * ridge);
            job.check()?;
            if let Some(inverse) = Self::new(&matrix) {
                return Ok(inverse);
            }
        }
        Err(Error::new(Code::RunFailed, "its inputs are not finite on the calibration data; check the preprocessing"))
    }

    pub fn times(&self, right: View, job: &Job) -> Result<Mat> {
        product(self.0.view().transposed(), product(self.0.view(), right, job)?.view(), job)
    }
}

/// Tikhonov regularisation. What to add to a covariance's diagonal: more, the fewer rows there were to estimate it from.
/// The typical variance enters too, so that a column that was all but silent in these rows gets no huge weight.
pub fn ridge(covariance: &Mat, rows_per_unknown: f32) -> Vec<f32> {
    /// The share of a variance that is added where there are as many rows as unknowns.
    const STRENGTH: f32 = 0.2;
    /// Keeps the condition number within what single precision can factorise.
    const LEAST: f32 = 1e-4;
    /// A variance below this share of the largest is rounding noise.
    const SILENT: f32 = 1e-8;
    let variances: Vec<_> = (0..covariance.rows).map(|index| covariance.at(index, index)).collect();
    let largest = variances.iter().copied().fold(0.0, f32::max);
    let mut alive: Vec<_> = variances.iter().copied().filter(|&variance| variance > largest * SILENT).collect();
    alive.sort_by(f32::total_cmp);
    let typical = alive.get(alive.len() / 2).copied().unwrap_or(1.0).max(LEAST_VARIANCE);
    let strength = (STRENGTH / rows_per_unknown).max(LEAST);
    variances.iter().map(|variance| strength * (variance + typical) / 2.0).collect()
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Repeatable values from -1 to 1.
    pub fn noise(rows: usize, columns: usize, seed: u64) -> Mat {
        Mat::from_fn(rows, columns, |row, column| {
            let hash = xxhash_rust::xxh3::xxh3_64_with_seed(&(row * columns + column).to_le_bytes(), seed);
            (hash >> 40) as f32 / (1 << 23) as f32 - 1.0
        })
    }

    #[test]
    fn the_inverse_undoes_a_covariance_of_any_size() {
        let job = Job::default();
        for size in [1, 2, 7, 101, 200] {
            let (x, wanted) = (noise(DEPTH + 5, size, 1), noise(size, 3, 2));
            let matrix = covariance(x.view(), &job).unwrap();
            let corner = (0..x.rows).map(|row| x.at(row, 0) * x.at(row, size - 1)).sum::<f32>() / x.rows as f32;
            assert!((matrix.at(size - 1, 0) - corner).abs() < 1e-5);
            let right = product(matrix.view(), wanted.view(), &job).unwrap();
            let found = Inverse::new(&matrix).unwrap().times(right.view(), &job).unwrap();
            assert!(found.data.iter().zip(&wanted.data).all(|(a, b)| (a - b).abs() < 1e-4), "size {size}");
        }
    }

    #[test]
    fn a_singular_matrix_needs_its_ridge() {
        let (job, zeros) = (Job::default(), Mat::zeros(3, 3));
        assert!(Inverse::new(&zeros).is_none());
        assert!(Inverse::with_ridge(zeros.clone(), &ridge(&zeros, 10.0), &job).is_ok());
    }
}
