//! A layer as a least-squares problem: a row for each of some output positions, a column for each weight of a filter.

use std::ops::Range;

use espalier_evaluate::{Focus, Samples, grid_of};
use espalier_exec::Batch;
use espalier_model::{Graph, Layer, LayerKind};
use espalier_support::Result;

use crate::summary::summary_tokens;

/// A wider filter is cut into parts, whose correlation with each other is not stored.
const MAX_PART_COLUMNS: usize = 3072;
/// Small filters get this many rows anyway, since they cost next to nothing.
const MIN_ROWS: usize = 8192;
/// Up to here the usual ridge is as good as one found by trial.
const SAFE_UNKNOWNS_PER_SAMPLE: usize = 2;
/// One row in so many goes to a transformer's summary tokens. They are few and unlike the others, so a fit that counts
/// each token once gives them up, and the answer with them.
const ROWS_PER_SUMMARY_ROW: usize = 8;
/// Up to half of a detector's rows lie at and beside its objects, which an even spread would hardly ever meet.
const ROWS_PER_OBJECT: usize = 9;

/// Input channels whose covariance is kept together. Its columns run over the channels, for one tap after the other.
#[derive(Clone, Debug)]
pub struct Part {
    pub channels: Range<usize>,
    /// The outputs that read these channels.
    pub outputs: Range<usize>,
    /// Where it lies in a whole row.
    pub columns: Range<usize>,
}

impl Part {
    pub fn column(&self, channel: usize, tap: usize) -> usize {
        tap * self.channels.len() + channel - self.channels.start
    }

    pub fn channel_and_tap(&self, column: usize) -> (usize, usize) {
        (self.channels.start + column % self.channels.len(), column / self.channels.len())
    }
}

/// Where a weight lies in [`Graph::weights`].
pub fn weight_index(layer: &Layer, output: usize, channel: usize, tap: usize) -> usize {
    let per_group = layer.inputs / layer.groups;
    (output * per_group + channel % per_group) * layer.taps + tap
}

pub struct Patches {
    pub parts: Vec<Part>,
    pub columns: usize,
    pub rows: usize,
    pub rows_per_chunk: usize,
    /// Whether a fit could learn the samples by heart. The rows of one sample are alike, and summary rows repeat.
    pub may_overfit: bool,
    channels: usize,
    input_axis: usize,
    /// Rows taken from each sample: so many out of all its `positions`, and these ones always.
    drawn: usize,
    fixed: Vec<usize>,
    positions: usize,
    grid: Option<(usize, usize)>,
    /// Output positions in one picture; a sample may hold several pictures.
    picture_positions: usize,
    input_positions: usize,
    /// For each output position and tap, the input position, unless it is padding.
    sources: Vec<Option<u32>>,
    taps: usize,
}

impl Patches {
    /// Plans for `rows_per_unknown` rows for each weight of a filter, as far as there are positions and memory.
    pub fn new(
        graph: &Graph,
        layer: &Layer,
        samples: &Samples,
        rows_per_unknown: usize,
        memory: usize,
    ) -> Result<Self> {
        const ROW_SIZED_BUFFERS: usize = 6;
        let positions = graph.shape(layer.output).iter().product::<usize>() / layer.outputs / graph.batch();
        let columns = layer.inputs * layer.taps;
        let row_bytes = (columns + ROW_SIZED_BUFFERS * layer.outputs) * size_of::<f32>();
        let wanted = (rows_per_unknown * columns / layer.groups).max(MIN_ROWS).min(memory / row_bytes);
        let affordable = (wanted / samples.len()).max(1);
        let mut fixed = summary_tokens(graph, layer, positions);
        fixed = fixed.repeat(affordable.min(positions).div_ceil(ROWS_PER_SUMMARY_ROW * fixed.len().max(1)));
        let drawn = affordable.saturating_sub(fixed.len()).clamp(1, positions.max(1));
        let taken = drawn + fixed.len();
        let (sources, input_positions) = sources(graph, layer)?;
        Ok(Self {
            parts: parts(layer),
            columns,
            rows: taken * samples.len(),
            rows_per_chunk: taken * samples.chunk_len,
            may_overfit: !fixed.is_empty() || columns / layer.groups > SAFE_UNKNOWNS_PER_SAMPLE * samples.len(),
            channels: layer.inputs,
            input_axis: layer.input_axis,
            drawn,
            fixed,
            positions,
            grid: grid_of(graph, layer),
            picture_positions: sources.len() / layer.taps,
            input_positions,
            sources,
            taps: layer.taps,
        })
    }

    /// The output positions that a chunk's rows stand for, counted through the whole chunk.
    pub fn choose(&self, sample_indices: &[usize], focus: &Focus) -> Vec<usize> {
        let mut chosen = Vec::with_capacity(self.rows_per_chunk);
        for (sample, &index) in sample_indices.iter().enumerate() {
            let draw =
                |turn: usize| xxhash_rust::xxh3::xxh3_64_with_seed(&(turn as u64).to_le_bytes(), index as u64) as usize;
            let (height, width) = self.grid.unwrap_or_default();
            let objects = self.grid.map_or(Vec::new(), |grid| focus.objects(index, grid));
            let spread = self.drawn - (ROWS_PER_OBJECT * objects.len()).min(self.drawn / 2);
            let real = focus.real_positions(index, self.positions);
            let count = real.map_or(self.positions, <[usize]>::len);
            // One from each of equal stretches: spread over the picture, yet in step with none of its rows or columns.
            for stretch in 0..spread {
                let (start, end) = (stretch * count / spread, (stretch + 1) * count / spread);
                let at = start + draw(stretch) % (end - start).max(1);
                chosen.push(sample * self.positions + real.map_or(at, |real| real[at]));
            }
            for draw in (spread..self.drawn).map(draw) {
                let (row, column) = objects[draw / 9 % objects.len()];
                let beside = |at: usize, step: usize, size: usize| (at + step).saturating_sub(1).min(size - 1);
                chosen.push(
                    sample * self.positions
                        + beside(row, draw % 3, height) * width
                        + beside(column, draw / 3 % 3, width),
                );
            }
            chosen.extend(self.fixed.iter().map(|position| sample * self.positions + position));
        }
        chosen
    }

    /// Fills `rows`, which start as zeros, with what the filter sees at the chosen positions.
    pub fn gather(&self, input: &Batch, chosen: &[usize], rows: &mut [f32]) {
        let input = input.rows(self.input_axis);
        for (row, &position) in rows.chunks_mut(self.columns).zip(chosen) {
            let (picture, within) = (position / self.picture_positions, position % self.picture_positions);
            for (tap, source) in self.sources[within * self.taps..][..self.taps].iter().enumerate() {
                let Some(source) = source else { continue };
                let pixel = &input[(picture * self.input_positions + *source as usize) * self.channels..];
                for part in &self.parts {
                    let start = part.columns.start + tap * part.channels.len();
                    row[start..start + part.channels.len()].copy_from_slice(&pixel[part.channels.clone()]);
                }
            }
        }
    }
}

/// Fills `rows` with the given `channels` of a value that is `width` channels wide, at the chosen positions.
pub fn gather_outputs(value: &Batch, axis: usize, channels: &[usize], chosen: &[usize], rows: &mut [f32]) {
    let (width, values) = (value.shape()[axis], value.rows(axis));
    for (row, &position) in rows.chunks_mut(channels.len()).zip(chosen) {
        row.iter_mut().zip(channels).for_each(|(slot, &channel)| *slot = values[position * width + channel]);
    }
}

fn parts(layer: &Layer) -> Vec<Part> {
    let (inputs, outputs) = (layer.inputs / layer.groups, layer.outputs / layer.groups);
    let pieces = (inputs * layer.taps).div_ceil(MAX_PART_COLUMNS).min(inputs);
    let part = |group: usize, piece: usize| {
        let channels = group * inputs + piece * inputs / pieces..group * inputs + (piece + 1) * inputs / pieces;
        let columns = channels.start * layer.taps..channels.end * layer.taps;
        Part { channels, outputs: group * outputs..(group + 1) * outputs, columns }
    };
    (0..layer.groups).flat_map(|group| (0..pieces).map(move |piece| part(group, piece))).collect()
}

/// The table of sources, and the number of input positions in one picture.
fn sources(graph: &Graph, layer: &Layer) -> Result<(Vec<Option<u32>>, usize)> {
    if layer.kind == LayerKind::Dense {
        return Ok((vec![Some(0)], 1));
    }
    let (window, input) = (graph.window(layer.node)?, &graph.shape(layer.input)[2..]);
    let along = |axis: usize, output: usize, tap: usize| {
        let (stride, reach, pad) = (window.strides[axis], tap * window.dilations[axis], window.pads_begin[axis]);
        let source = match layer.kind {
            LayerKind::ConvTranspose => (output + pad).checked_sub(reach).filter(|at| at % stride == 0)? / stride,
            _ => (output * stride + reach).checked_sub(pad)?,
        };
        (source < input[axis]).then_some(source)
    };
    let source = |mut position: usize, mut tap: usize| {
        let (mut source, mut step) = (0, 1);
        for axis in (0..input.len()).rev() {
            source += step * along(axis, position % window.output[axis], tap % window.kernel[axis])?;
            (position, tap, step) = (position / window.output[axis], tap / window.kernel[axis], step * input[axis]);
        }
        Some(source as u32)
    };
    let positions = 0..window.output.iter().product();
    let table = positions.flat_map(|position| (0..layer.taps).map(move |tap| source(position, tap))).collect();
    Ok((table, input.iter().product()))
}
