//! Reads data sets, and turns their samples into what a model's inputs take. It knows nothing of ONNX.

mod annotations;
mod bytes;
mod column;
mod feed;
mod formats;
mod options;
mod pictures;
mod roles;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::sync::OnceLock;

use espalier_support::{Error, Result};

pub use annotations::Object;
pub use column::{Column, Element};
pub use options::{Fit, InputSpec, Normalize, Options};
pub use pictures::ImageLayout;

use annotations::Visible;
use bytes::Maps;
use feed::Feed;

/// Where samples come from.
pub enum Source {
    Path(PathBuf),
    /// The content of a data file.
    Bytes(Vec<u8>),
    /// Named arrays, as an `.npz` file would hold them.
    Columns(Vec<Column>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    F32(Vec<f32>),
    I64(Vec<i64>),
}

/// One model input for a batch. The first axis counts the samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Values,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Batch {
    pub samples: usize,
    /// In the order of the [`InputSpec`]s.
    pub inputs: Vec<Array>,
    pub labels: Option<Vec<i64>>,
}

/// Samples in random access, read from mapped files when they are asked for.
pub struct Dataset {
    name: String,
    len: usize,
    feeds: Vec<Feed>,
    labels: Option<Vec<i64>>,
    warnings: Vec<String>,
    files: Vec<PathBuf>,
    maps: Maps,
    masks: Option<Column>,
    boxes: Option<Vec<Vec<Object>>>,
    /// By sample, since finding it takes decoding the picture.
    visible: Vec<OnceLock<Result<Visible>>>,
    options: Options,
}

impl Dataset {
    pub fn open(source: Source, inputs: &[InputSpec], options: &Options) -> Result<Self> {
        options.validate()?;
        let name = match &source {
            Source::Path(path) => path.display().to_string(),
            _ => "the data".to_owned(),
        };
        let mut maps = Maps::default();
        let contents = formats::read(source, options, &mut maps);
        let mut contents = maps.vouch(contents)?;
        let mut open = || {
            let roles = roles::assign(&mut contents, inputs, options)?;
            let len = roles.samples.min(options.limit.unwrap_or(usize::MAX));
            let mut warnings = std::mem::take(&mut contents.warnings);
            // A regression's targets are no labels, but its inputs still serve.
            let labels = roles.labels.map(|column| column.labels(len)).transpose().unwrap_or_else(|cause| {
                warnings.push(format!("{cause}, so no labels are used"));
                None
            });
            // Beside pictures, other inputs hold sizes and the like, which are not to be scaled.
            let is_picture = |input: &InputSpec| input.shape.len() == 4 && (!input.is_batch_added || inputs.len() == 1);
            let has_pictures = inputs.iter().any(is_picture);
            let raw = Options { normalize: Some(Normalize::Raw), ..Options::default() };
            let options_for = |input: &InputSpec| if has_pictures && !is_picture(input) { &raw } else { options };
            let feeds = (roles.inputs.into_iter().zip(inputs))
                .map(|(column, input)| Feed::new(column, input, options_for(input), &mut warnings))
                .collect::<Result<_>>()?;
            let warnings = warnings.iter().map(|warning| format!("{name}: {warning}")).collect();
            Ok((len, feeds, labels, roles.masks, warnings))
        };
        let (len, feeds, labels, masks, warnings) = maps.vouch(open().map_err(|error: Error| error.at(&name)))?;
        let (files, boxes, options) = (contents.files, contents.boxes, options.clone());
        let visible = vec![OnceLock::new(); if masks.is_some() || boxes.is_some() { len } else { 0 }];
        Ok(Self { name, len, feeds, labels, warnings, files, maps, masks, boxes, visible, options })
    }

    /// The path, for messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Never true: a data set without samples does not open.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn labels(&self) -> Option<&[i64]> {
        self.labels.as_deref()
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn has_masks(&self) -> bool {
        self.masks.is_some()
    }

    pub fn has_boxes(&self) -> bool {
        self.boxes.is_some()
    }

    /// A sample's labelled class for each cell of a grid over the model's input. None where a cell has no class.
    pub fn mask(&self, index: usize, grid: (usize, usize), classes: usize) -> Result<Vec<Option<usize>>> {
        let Some(masks) = &self.masks else { return Ok(Vec::new()) };
        self.maps.vouch(self.visible(index)?.mask(masks, index, grid, classes).map_err(|error| error.at(&self.name)))
    }

    /// A sample's labelled objects, as they lie in the model's input.
    pub fn boxes(&self, index: usize) -> Result<Vec<Object>> {
        let Some(boxes) = &self.boxes else { return Ok(Vec::new()) };
        let visible = self.visible(index)?;
        Ok(boxes[index].iter().filter_map(|object| visible.object(object)).collect())
    }

    fn visible(&self, index: usize) -> Result<Visible> {
        self.visible[index].get_or_init(|| self.feeds[0].visible(index)).clone()
    }

    /// What was skipped or assumed, for the user to see.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The files or the folder that it is read from.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// How an input holds pictures, if it is fed with pictures: only those may be cropped and flipped.
    pub fn image_layout(&self, input: usize) -> Option<ImageLayout> {
        self.feeds.get(input)?.image_layout()
    }

    /// Reads and prepares the samples on the calling thread.
    pub fn batch(&self, indices: &[usize]) -> Result<Batch> {
        if let Some(index) = indices.iter().find(|&&index| index >= self.len) {
            return Err(
                Error::invalid_argument(format!("there is no sample {index} among {}", self.len)).at(&self.name)
            );
        }
        let inputs = self.feeds.iter().map(|feed| feed.read(indices)).collect::<Result<_>>();
        Ok(Batch {
            samples: indices.len(),
            inputs: self.maps.vouch(inputs.map_err(|error| error.at(&self.name)))?,
            labels: self.labels.as_ref().map(|labels| indices.iter().map(|&index| labels[index]).collect()),
        })
    }

    /// `count` samples drawn evenly at random, in ascending order; all of them if there are no more.
    pub fn draw(&self, count: usize, seed: u64) -> Vec<usize> {
        let mut keyed: Vec<_> = (0..self.len).map(|index| (mix(mix(seed) ^ index as u64), index)).collect();
        if count < keyed.len() {
            keyed.select_nth_unstable(count);
            keyed.truncate(count);
        }
        let mut indices: Vec<_> = keyed.into_iter().map(|(_, index)| index).collect();
        indices.sort_unstable();
        indices
    }
}

/// SplitMix64's output function: fixed for ever, so that a seed always draws the same samples.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}
