use espalier_support::{Error, Result};
use serde::Deserialize;
use ts_rs::TS;

/// What one model input takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputSpec {
    pub name: String,
    /// The input's shape for one sample, with its batch axis first.
    pub shape: Vec<usize>,
    pub integer: bool,
    /// The model has no such axis first, so samples are stacked along the second.
    pub is_batch_added: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Normalize {
    Imagenet,
    Unit,
    Raw,
}

/// How a picture of another size is made to fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Fit {
    /// Keeps the proportions, and takes the centre.
    #[default]
    Crop,
    Stretch,
}

#[derive(Clone, Debug, Default, Deserialize, TS)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[ts(rename = "DatasetOptions", optional_fields)]
pub struct Options {
    /// Only the first so many samples.
    pub limit: Option<usize>,
    /// By default `Unit` for bytes and `Raw` for other numbers.
    pub normalize: Option<Normalize>,
    pub mean: Option<Vec<f32>>,
    pub std: Option<Vec<f32>>,
    /// The length of a picture's shorter side before its centre is cut out.
    pub resize: Option<u32>,
    pub fit: Fit,
    /// The model takes blue first.
    pub bgr: bool,
    /// Which arrays to take from a file that has both `x_train` and `x_test`.
    pub prefer_training: bool,
    /// How many classes the model tells apart, if it is a classifier.
    pub classes: Option<usize>,
    /// The folder that is trained on, whose classes keep their numbers in this one.
    pub classes_of: Option<std::path::PathBuf>,
    /// How the user wants the outputs on this data to be read. It is only kept here, for whoever scores.
    pub read: Vec<String>,
}

const IMAGENET_MEAN: [f32; 3] = [0.485, 0.456, 0.406];
const IMAGENET_STD: [f32; 3] = [0.229, 0.224, 0.225];
/// Values from 0 to 1, or from -1 to 1, have no mean or deviation above this.
const LARGEST_UNIT_STATISTIC: f32 = 2.0;
const MAX_RESIZE: u32 = 16_384;

impl Options {
    pub(crate) fn validate(&self) -> Result<()> {
        let refuse = |cause: &str| Err(Error::invalid_argument(cause));
        let mut numbers = self.mean.iter().chain(&self.std);
        if self.limit == Some(0) {
            return refuse("limit must be above 0");
        }
        if self.resize.is_some_and(|side| side == 0 || side > MAX_RESIZE) {
            return refuse(&format!("resize must be from 1 to {MAX_RESIZE}"));
        }
        if self.resize.is_some() && self.fit == Fit::Stretch {
            return refuse("resize sets the size before cropping, so it does not go with fit \"stretch\"");
        }
        if self.normalize == Some(Normalize::Imagenet) && (self.mean.is_some() || self.std.is_some()) {
            return refuse("normalize \"imagenet\" has its own mean and std; give either it or yours");
        }
        if numbers.any(|list| list.is_empty() || list.iter().any(|value| !value.is_finite())) {
            return refuse("mean and std must be lists of numbers");
        }
        if self.std.iter().flatten().any(|&std| std <= 0.0) {
            return refuse("std must be above 0");
        }
        Ok(())
    }

    /// The arithmetic for data with so many channels, stored as bytes or not.
    pub(crate) fn scaling(&self, channels: usize, bytes: bool) -> Result<Scaling> {
        let imagenet = self.normalize == Some(Normalize::Imagenet);
        if imagenet && channels != 3 {
            return Err(Error::invalid_argument(format!(
                "normalize \"imagenet\" is for 3 colours, but the model takes {channels}; use \"unit\", or mean and std"
            )));
        }
        let per_channel = |name: &str, given: &Option<Vec<f32>>, preset: [f32; 3], neutral: f32| match given {
            None if imagenet && self.bgr => Ok(preset.into_iter().rev().collect()),
            None if imagenet => Ok(preset.to_vec()),
            None => Ok(vec![neutral; channels]),
            Some(list) if list.len() == 1 => Ok(vec![list[0]; channels]),
            Some(list) if list.len() == channels => Ok(list.clone()),
            Some(list) => Err(Error::invalid_argument(format!(
                "{name} has {} values, but the model's input has {channels} channel(s)",
                list.len()
            ))),
        };
        let mean = per_channel("mean", &self.mean, IMAGENET_MEAN, 0.0)?;
        let std = per_channel("std", &self.std, IMAGENET_STD, 1.0)?;
        let undivided = Scaling { divisor: 1.0, mean, std };
        let divides = match self.normalize {
            Some(normalize) => normalize != Normalize::Raw,
            None => bytes && !undivided.is_on_byte_scale(),
        };
        Ok(if divides { Scaling { divisor: 255.0, ..undivided } } else { undivided })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Scaling {
    pub divisor: f32,
    mean: Vec<f32>,
    std: Vec<f32>,
}

impl Scaling {
    pub fn is_identity(&self) -> bool {
        self.divisor == 1.0 && self.mean.iter().all(|&mean| mean == 0.0) && self.std.iter().all(|&std| std == 1.0)
    }

    /// A mean of 127.5 cannot be meant for values from 0 to 1.
    pub fn is_on_byte_scale(&self) -> bool {
        self.mean.iter().chain(&self.std).any(|&value| value > LARGEST_UNIT_STATISTIC)
    }

    /// Scales one sample, whose channel changes every `run` values.
    pub fn apply(&self, sample: &mut [f32], run: usize) {
        for (values, (mean, std)) in sample.chunks_mut(run).zip(self.mean.iter().zip(&self.std).cycle()) {
            for value in values {
                *value = (*value / self.divisor - mean) / std;
            }
        }
    }
}
