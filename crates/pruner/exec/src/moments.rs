use espalier_tensor::{ChannelSums, sum_channels};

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
    sums: ChannelSums,
}

impl MomentSums {
    /// Of a dense `[positions, channels]` matrix.
    pub fn of(rows: &[f32], channels: usize) -> Self {
        let count = rows.len() / channels;
        let centre = &rows[count / 2 * channels..][..channels];
        let mut sums = sum_channels(rows, centre, rows, centre, None);
        for ((value, square), &centre) in sums.first.iter_mut().zip(&mut sums.products).zip(centre) {
            let centre = f64::from(centre);
            *square += centre * (2.0 * *value + centre * count as f64);
            *value += centre * count as f64;
        }
        Self { count, sums }
    }

    pub fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.sums.add(&other.sums);
    }

    pub fn moments(&self) -> Moments {
        let count = self.count as f64;
        let pair = |(value, square): (&f64, &f64)| {
            let mean = value / count;
            (mean as f32, (square / count - mean * mean).clamp(0.0, f64::INFINITY) as f32)
        };
        let (mean, variance) = self.sums.first.iter().zip(&self.sums.products).map(pair).unzip();
        Moments { mean, variance }
    }
}
