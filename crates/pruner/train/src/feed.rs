//! Shuffles and augments a data set. Every choice follows from the seed and the step, so there is no state to save.

use espalier_dataset::{Dataset, ImageLayout, Values};
use espalier_exec::{Batch, Workers};
use espalier_support::{Error, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::Settings;

/// One batch.
pub struct Examples {
    pub inputs: Vec<Batch>,
    pub labels: Option<Vec<i64>>,
}

impl Examples {
    /// The samples as they are.
    pub fn read(dataset: &Dataset, indices: &[usize]) -> Result<Self> {
        Self::join(vec![dataset.batch(indices)?])
    }

    fn join(parts: Vec<espalier_dataset::Batch>) -> Result<Self> {
        let samples = parts.iter().map(|part| part.samples).sum();
        let whole = parts.into_iter().reduce(|mut whole, part| {
            for (array, more) in whole.inputs.iter_mut().zip(part.inputs) {
                array.shape[0] += more.shape[0];
                match (&mut array.values, more.values) {
                    (Values::F32(values), Values::F32(more)) => values.extend(more),
                    (Values::I64(values), Values::I64(more)) => values.extend(more),
                    _ => unreachable!("an input keeps its type"),
                }
            }
            whole.labels.iter_mut().zip(part.labels).for_each(|(labels, more)| labels.extend(more));
            whole
        });
        let whole = whole.ok_or_else(|| Error::invalid_argument("a batch needs at least one sample"))?;
        let inputs = whole.inputs.into_iter().map(|array| match array.values {
            Values::F32(values) => Batch::from_f32(&array.shape, values),
            Values::I64(values) => Batch::from_i64(&array.shape, values),
        });
        Ok(Self {
            inputs: inputs.map(|batch| Ok(batch?.of_samples(samples))).collect::<Result<_>>()?,
            labels: whole.labels,
        })
    }
}

pub struct Feed {
    settings: Settings,
    samples: Vec<usize>,
    batch_size: usize,
    /// The epoch that was last asked for, and its order.
    order: Option<(u64, Vec<usize>)>,
}

impl Feed {
    /// Batches are whole multiples of `run_samples`, the batch that the model fixes.
    pub fn new(dataset: &Dataset, settings: &Settings, run_samples: usize) -> Result<Self> {
        Self::of_samples(dataset, (settings.held_out.unwrap_or(0)..dataset.len()).collect(), settings, run_samples)
    }

    pub fn of_samples(dataset: &Dataset, samples: Vec<usize>, settings: &Settings, run_samples: usize) -> Result<Self> {
        let batch_size = settings.batch_size.max(run_samples).min(samples.len()) / run_samples * run_samples;
        if batch_size == 0 {
            return Err(Error::invalid_input(format!(
                "has fewer than the {run_samples} samples that the model takes at once"
            ))
            .at(dataset.name()));
        }
        Ok(Self { settings: settings.clone(), samples, batch_size, order: None })
    }

    /// What does not fill a batch is left out, and is other samples in each epoch.
    pub fn steps_per_epoch(&self) -> u64 {
        (self.samples.len() / self.batch_size) as u64
    }

    /// The batch of a step, counted through all epochs.
    pub fn batch(&mut self, dataset: &Dataset, step: u64, workers: &Workers) -> Result<Examples> {
        let (epoch, place) = (step / self.steps_per_epoch(), (step % self.steps_per_epoch()) as usize);
        let settings = &self.settings;
        let random = |purpose: u64, sample: usize| {
            xxh3_64([settings.seed, epoch, purpose, sample as u64].map(u64::to_le_bytes).as_flattened())
        };
        self.order.take_if(|(shuffled, _)| *shuffled != epoch);
        let (_, order) = self.order.get_or_insert_with(|| {
            let mut order: Vec<_> = self.samples.clone();
            order.sort_by_cached_key(|&sample| random(0, sample));
            (epoch, order)
        });
        let mut shares: Vec<_> = order[place * self.batch_size..][..self.batch_size].chunks(8).collect();
        Examples::join(workers.map(&mut shares, &|indices| {
            let mut batch = dataset.batch(indices)?;
            // Other inputs may hold places in the picture, or a second view of it.
            let is_alone = batch.inputs.len() == 1;
            for (input, array) in batch.inputs.iter_mut().enumerate() {
                let (Some(layout), Values::F32(values)) = (dataset.image_layout(input), &mut array.values) else {
                    continue;
                };
                let side = layout.height.min(layout.width);
                let reach = settings.crop.unwrap_or(if is_alone { side / 8 } else { 0 }).min(side - 1) as u64;
                let flips = settings.flip.unwrap_or(is_alone && layout.channels == 3);
                for (picture, &sample) in
                    values.chunks_exact_mut(layout.channels * layout.height * layout.width).zip(indices.iter())
                {
                    let shift =
                        [1, 2].map(|purpose| (random(purpose, sample) % (2 * reach + 1)) as isize - reach as isize);
                    shift_and_flip(picture, &layout, shift, flips && random(3, sample) % 2 == 1);
                }
            }
            Ok(batch)
        })?)
    }
}

/// Pixels that come in from outside repeat the edge, which suits any normalisation.
pub(crate) fn shift_and_flip(picture: &mut [f32], layout: &ImageLayout, [down, right]: [isize; 2], flip: bool) {
    let ImageLayout { channels, height, width, channels_last } = *layout;
    let pixel = if channels_last { channels } else { 1 };
    let source = |position: usize, shift: isize, size: usize| position.saturating_add_signed(-shift).min(size - 1);
    let column = |x: usize| source(if flip { width - 1 - x } else { x }, right, width);
    let columns: Vec<_> = (0..width * pixel).map(|at| column(at / pixel) * pixel + at % pixel).collect();
    let original = picture.to_vec();
    for (line, target) in picture.chunks_exact_mut(columns.len()).enumerate() {
        let row = &original[(line / height * height + source(line % height, down, height)) * columns.len()..];
        target.iter_mut().zip(&columns).for_each(|(value, &column)| *value = row[column]);
    }
}
