use std::f32::consts::PI;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

/// What decides the result of training. `None` leaves the choice to the model and the data.
#[derive(Clone, Debug, Deserialize, Serialize, TS)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[ts(rename = "TrainSettings", optional_fields)]
pub struct Settings {
    pub epochs: usize,
    pub batch_size: usize,
    /// SGD where batch normalisation steadies the model, and Adam elsewhere.
    pub optimizer: Option<Optimizer>,
    /// The peak of the schedule.
    pub learning_rate: Option<f32>,
    pub momentum: f32,
    /// Of the weights of layers, not of biases or scales.
    pub weight_decay: Option<f32>,
    pub schedule: Schedule,
    /// The share of all steps over which the rate rises from zero.
    pub warmup: f32,
    /// The greatest norm of the whole gradient; zero for no limit.
    pub clip: f32,
    pub label_smoothing: f32,
    /// The teacher's share of the loss, where there are labels too.
    pub distill: f32,
    pub temperature: f32,
    /// The most pixels by which a picture is shifted; by default an eighth of its shorter side.
    pub crop: Option<usize>,
    /// By default only colour pictures are mirrored, since grey ones are often writing.
    pub flip: Option<bool>,
    pub batch_norm: BatchNorm,
    pub keep: Keep,
    pub seed: u64,
    /// So many samples at the start of the data set are not trained on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held_out: Option<usize>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            epochs: 1,
            batch_size: 64,
            optimizer: None,
            learning_rate: None,
            momentum: 0.9,
            weight_decay: None,
            schedule: Schedule::Cosine,
            warmup: 0.05,
            clip: 5.0,
            label_smoothing: 0.0,
            distill: 0.5,
            temperature: 4.0,
            crop: None,
            flip: None,
            batch_norm: BatchNorm::Restore,
            keep: Keep::Best,
            seed: 0,
            held_out: None,
        }
    }
}

impl Settings {
    /// The share of the peak learning rate at a step, counted from zero.
    pub fn rate_factor(&self, step: u64, steps: u64) -> f32 {
        let done = step as f32 / steps as f32;
        let rise = ((step + 1) as f32 / (self.warmup * steps as f32).max(1.0)).min(1.0);
        rise * match self.schedule {
            Schedule::Cosine => (1.0 + (PI * done).cos()) / 2.0,
            Schedule::Step if done >= 0.75 => 0.01,
            Schedule::Step if done >= 0.5 => 0.1,
            Schedule::Step | Schedule::Constant => 1.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Optimizer {
    Sgd,
    /// With decoupled weight decay (AdamW).
    Adam,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Schedule {
    Cosine,
    /// A tenth after half of the steps, and a hundredth after three quarters.
    Step,
    Constant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum BatchNorm {
    /// As `Train`, with normalised filters evened out in length; and a classifier's convolutions get back for the while
    /// what the export folded into them.
    Restore,
    /// The model's own nodes use each batch's statistics.
    Train,
    /// They keep the statistics that they have.
    Frozen,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Keep {
    Best,
    Last,
}
