//! Joins a data set to a model.

use std::sync::{Arc, OnceLock};

use espalier_dataset::{Dataset, InputSpec, Options, Source, Values};
use espalier_exec::Batch;
use espalier_model::Graph;
use espalier_support::{Error, Job, Result};
use rayon::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use crate::labels::classes_of;

/// A chunk is a few tens of milliseconds of work at most, so that cancelling is prompt and threads stay balanced.
const MACS_PER_CHUNK: u64 = 400_000_000;
const MAX_CHUNK: usize = 32;
/// How many chunks' results are held at once by [`Samples::fold`].
const WAVE: usize = 256;

/// Opens a data set so that it suits `graph`'s inputs.
pub fn open_dataset(graph: &Graph, source: Source, options: Options) -> Result<Dataset> {
    let inputs: Vec<_> = (graph.inputs.iter())
        .map(|&input| {
            let (value, mut shape) = (&graph.values[input], graph.shape(input).to_vec());
            let is_batch_added = shape.first() != Some(&graph.batch());
            shape.splice(..usize::from(!is_batch_added), [1]);
            InputSpec { name: value.name.clone(), shape, integer: !value.dtype.is_float(), is_batch_added }
        })
        .collect();
    let classes = classes_of(graph);
    Dataset::open(source, &inputs, &Options { classes, ..options })
}

/// The model's inputs for these samples.
pub fn load_inputs(dataset: &Dataset, indices: &[usize]) -> Result<Vec<Batch>> {
    let inputs = dataset.batch(indices)?.inputs.into_iter();
    inputs
        .map(|array| match array.values {
            Values::F32(values) => Batch::from_f32(&array.shape, values),
            Values::I64(values) => Batch::from_i64(&array.shape, values),
        })
        .map(|batch| Ok(batch?.of_samples(indices.len())))
        .collect()
}

/// Some samples of a data set, in chunks that are decoded once as far as memory allows.
pub struct Samples {
    pub dataset: Arc<Dataset>,
    pub indices: Vec<usize>,
    /// How many of `indices` were asked for; the rest only fill up a fixed batch.
    pub counted: usize,
    pub chunk_len: usize,
    decoded: Vec<OnceLock<Vec<Batch>>>,
}

impl Samples {
    pub fn new(graph: &Graph, dataset: Arc<Dataset>, mut indices: Vec<usize>, memory: usize) -> Result<Self> {
        let (run, counted) = (graph.batch(), indices.len());
        if indices.is_empty() {
            return Err(Error::invalid_argument("at least one sample is needed"));
        }
        // A model whose batch is fixed takes whole runs only. Scoring leaves the repeated samples out again.
        indices.resize(indices.len().next_multiple_of(run), indices[0]);
        let chunk_len = ((MACS_PER_CHUNK / graph.macs().max(1)) as usize).clamp(1, MAX_CHUNK).next_multiple_of(run);
        let chunk_bytes = chunk_len * graph.inputs.iter().map(|&input| sample_bytes(graph, input)).sum::<usize>();
        let kept = (memory / chunk_bytes.max(1)).min(indices.len().div_ceil(chunk_len));
        Ok(Self { dataset, indices, counted, chunk_len, decoded: vec![OnceLock::new(); kept] })
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    pub fn chunks(&self) -> usize {
        self.len().div_ceil(self.chunk_len)
    }

    pub fn indices_of(&self, chunk: usize) -> &[usize] {
        &self.indices[chunk * self.chunk_len..self.len().min((chunk + 1) * self.chunk_len)]
    }

    pub fn inputs(&self, chunk: usize) -> Result<Vec<Batch>> {
        cached(self.decoded.get(chunk), || load_inputs(&self.dataset, self.indices_of(chunk)))
    }

    /// Works on the chunks in parallel, and hands their results to `merge` in order.
    pub fn fold<T: Send>(
        &self,
        job: &Job,
        work: impl Fn(usize) -> Result<T> + Sync,
        mut merge: impl FnMut(T),
    ) -> Result<()> {
        for first in (0..self.chunks()).step_by(WAVE) {
            let wave = (first..self.chunks().min(first + WAVE)).into_par_iter().with_max_len(1);
            let results: Result<Vec<T>> = wave.map(|chunk| job.check().and_then(|()| work(chunk))).collect();
            results?.into_iter().for_each(&mut merge);
        }
        Ok(())
    }

    /// Covers the values as the model sees them, and so the files and their preparation alike.
    pub fn digest(&self, job: &Job) -> Result<u128> {
        let mut whole = Xxh3::new();
        let digest_chunk = |chunk| {
            let values =
                self.inputs(chunk)?.iter().flat_map(Batch::to_f32).flat_map(f32::to_le_bytes).collect::<Vec<_>>();
            Ok(xxhash_rust::xxh3::xxh3_128(&values))
        };
        self.fold(job, digest_chunk, |digest| whole.update(&digest.to_le_bytes()))?;
        if let Some(labels) = self.dataset.labels() {
            self.indices.iter().for_each(|&index| whole.update(&labels[index].to_le_bytes()));
        }
        Ok(whole.digest128())
    }
}

/// Fills `slot`, if there is one, without ever waiting for another thread.
pub fn cached<T: Clone>(slot: Option<&OnceLock<T>>, make: impl FnOnce() -> Result<T>) -> Result<T> {
    if let Some(value) = slot.and_then(OnceLock::get) {
        return Ok(value.clone());
    }
    let value = make()?;
    Ok(slot.map_or_else(|| value.clone(), |slot| slot.get_or_init(|| value.clone()).clone()))
}

pub fn sample_bytes(graph: &Graph, value: usize) -> usize {
    let elements: usize = graph.values[value].shape.iter().flatten().product();
    elements * size_of::<f32>() / graph.batch()
}
