//! The mean and covariance of what each layer reads in the unpruned model.

use std::sync::Arc;

use espalier_channels::Channels;
use espalier_evaluate::{Focus, Samples, Walk, names};
use espalier_model::{Graph, Layer};
use espalier_support::{Job, Result};
use rayon::prelude::*;

use crate::junction::{Junction, is_adjustable};
use crate::linalg::{LEAST_VARIANCE, Mat, covariance, ridge};
use crate::patches::{Part, Patches, gather_outputs};

/// Enough for a covariance that ranks; a refit, which must also predict, takes ten times as many.
const ROWS_PER_UNKNOWN: usize = 24;

/// One entry per layer, for those that can lose inputs.
pub struct Statistics(pub Vec<Option<LayerStatistics>>);

pub struct LayerStatistics {
    pub parts: Vec<PartStatistics>,
    /// Per output: turns its squared error into a share of the variance that the layer passes on.
    pub importance: Vec<f32>,
}

pub struct PartStatistics {
    pub part: Part,
    pub mean: Vec<f32>,
    pub covariance: Mat,
    pub ridge: Vec<f32>,
}

impl Statistics {
    pub fn gather(channels: &Channels, samples: &Samples, focus: &Focus, memory: usize, job: &Job) -> Result<Self> {
        let graph = channels.graph();
        let mut readers: Vec<_> =
            channels.groups().iter().flat_map(|group| &group.consumers).map(|member| member.layer).collect();
        readers.sort_unstable();
        readers.dedup();
        readers.retain(|&index| is_adjustable(graph, &graph.layers()[index]));
        job.begin("measuring channels", readers.len() as u64);
        let mut layers: Vec<_> = graph.layers().iter().map(|_| None).collect();
        let mut walk = Walk::settled(samples, memory / 2);
        for index in readers {
            let layer = &graph.layers()[index];
            layers[index] = Some(measure(graph, layer, samples, focus, &mut walk, memory / 3, job)?);
            job.advance(1)?;
        }
        Ok(Self(layers))
    }
}

fn measure(
    graph: &Arc<Graph>,
    layer: &Layer,
    samples: &Samples,
    focus: &Focus,
    walk: &mut Walk,
    memory: usize,
    job: &Job,
) -> Result<LayerStatistics> {
    let junction = Junction::of(graph, layer);
    let patches = Patches::new(graph, layer, samples, ROWS_PER_UNKNOWN, memory)?;
    let (stride, held) = walk.to(graph, layer.node, &names(graph, &[layer.input, junction.value]))?;
    let (mut inputs, mut outputs) =
        (Mat::zeros(patches.rows, patches.columns), Mat::zeros(patches.rows, layer.outputs));
    let every_output: Vec<_> = (0..layer.outputs).collect();
    let input_rows = inputs.data.par_chunks_mut(patches.rows_per_chunk * patches.columns);
    let output_rows = outputs.data.par_chunks_mut(patches.rows_per_chunk * layer.outputs);
    (held, input_rows, output_rows).into_par_iter().enumerate().try_for_each(|(chunk, (held, inputs, outputs))| {
        job.check()?;
        let (values, chosen) = (stride.take(chunk, held)?, patches.choose(samples.indices_of(chunk), focus));
        patches.gather(&values[0], &chosen, inputs);
        gather_outputs(&values[1], junction.axis, &every_output, &chosen, outputs);
        Result::<()>::Ok(())
    })?;
    let mean = inputs.centre();
    let rows_per_unknown = (patches.rows * layer.groups) as f32 / patches.columns as f32;
    let measure_part = |part: &Part| {
        let covariance = covariance(inputs.view().columns(part.columns.clone()), job)?;
        let (mean, ridge) = (mean[part.columns.clone()].to_vec(), ridge(&covariance, rows_per_unknown));
        Ok(PartStatistics { part: part.clone(), mean, covariance, ridge })
    };
    let parts = patches.parts.par_iter().map(measure_part).collect::<Result<_>>()?;
    Ok(LayerStatistics { parts, importance: importance(&junction, outputs) })
}

fn importance(junction: &Junction, mut outputs: Mat) -> Vec<f32> {
    let (low, high) = junction.bounds;
    let passing = Mat::from_fn(outputs.rows, outputs.columns, |row, column| {
        f32::from(low < outputs.at(row, column) && outputs.at(row, column) < high)
    });
    outputs.data.iter_mut().for_each(|value| *value = value.max(low).min(high));
    outputs.centre();
    let variance = outputs.data.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() / outputs.rows as f64;
    let variance = (variance as f32).max(LEAST_VARIANCE);
    passing.column_means().iter().zip(&junction.scale).map(|(share, scale)| share * scale * scale / variance).collect()
}
