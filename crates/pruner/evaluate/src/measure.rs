//! What scoring tells.

use serde::Serialize;
use ts_rs::TS;

use crate::reading::Reading;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    /// The share of samples whose label is the first choice.
    Top1,
    /// COCO's mean average precision.
    Map,
    /// The mean intersection over union with the labelled masks.
    Miou,
    /// The share of samples, or of tokens, on which the first choice is the original's.
    Agreement,
    /// The share of the original's objects that are still detected, counting spurious ones against it.
    Kept,
    /// The mean intersection over union with the original's masks.
    Overlap,
    Cosine,
    /// The share of the variance of the original's outputs that is reproduced.
    Fidelity,
}

#[derive(Clone, Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Measure {
    pub score: f64,
    /// A smooth distance from the original's outputs. It needs far fewer samples than a count of hits does.
    pub divergence: f64,
    pub metric: Metric,
    pub samples: usize,
    /// How many the model tells apart, if it is a classifier.
    pub classes: Option<usize>,
    pub scores: Vec<OutputScore>,
    /// Whether the outputs are lists of answers or plain values, and are scored as a whole.
    pub is_plain: bool,
    /// What the scores leave out.
    pub caveats: Vec<String>,
}

/// The score of one output, or of some of its channels.
#[derive(Clone, Debug, Serialize, TS)]
#[ts(optional_fields)]
pub struct OutputScore {
    pub output: String,
    /// From the first up to the second, where the output has several parts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channels: Option<[usize; 2]>,
    pub reading: Reading,
    pub metric: Metric,
    /// The original's score: 1, but by labels.
    pub before: f64,
    pub score: f64,
    /// Whatever the metric: the share of the original's variance that is reproduced.
    pub fidelity: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub top5: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub map50: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detected: Option<Detected>,
    /// It has lost over half of the original's lead over guessing.
    pub collapsed: bool,
}

/// The objects that the original finds, that this model finds, and that both do.
#[derive(Clone, Copy, Debug, Serialize, TS)]
pub struct Detected {
    pub before: f64,
    pub after: f64,
    pub kept: f64,
}
