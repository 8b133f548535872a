use espalier_tensor::sum_channels;

/// The mean and the biased variance of each channel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Moments {
    pub mean: Vec<f32>,
    pub variance: Vec<f32>,
}

/// [`Moments`] in a form that adds up over parts of a batch.
#[derive(Clone, Debug, Default)]
pub struct MomentSums {
    pub count: usize,
    values: Vec<f64>,
    squares: Vec<f64>,
}

impl MomentSums {
    /// Of a dense `[positions, channels]` matrix.
    pub fn of(rows: &[f32], channels: usize) -> Self {
        let count = rows.len() / channels;
        let centre = &rows[count / 2 * channels..][..channels];
        let centred = sum_channels(rows, centre, rows, centre, None);
        let (mut values, mut squares) = (centred.first, centred.products);
        for ((value, square), &centre) in values.iter_mut().zip(&mut squares).zip(centre) {
            let centre = f64::from(centre);
            *square += centre * (2.0 * *value + centre * count as f64);
            *value += centre * count as f64;
        }
        Self { count, values, squares }
    }

    pub fn add(&mut self, other: &Self) {
        self.count += other.count;
        for (sums, parts) in [(&mut self.values, &other.values), (&mut self.squares, &other.squares)] {
            sums.resize(parts.len(), 0.0);
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        }
    }

    pub fn moments(&self) -> Moments {
        let count = self.count as f64;
        let pair = |(value, square): (&f64, &f64)| {
            let mean = value / count;
            (mean as f32, (square / count - mean * mean).clamp(0.0, f64::INFINITY) as f32)
        };
        let (mean, variance) = self.values.iter().zip(&self.squares).map(pair).unzip();
        Moments { mean, variance }
    }
}
