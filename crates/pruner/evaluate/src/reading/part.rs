use std::ops::Range;

use serde::Serialize;
use ts_rs::TS;

/// What a part of an output is, which decides how it is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Reading {
    /// Scores at many places, of which few are high. The order here is that of importance.
    Detections,
    /// A class for each pixel.
    Mask,
    Logits,
    Probabilities,
    Embedding,
    Values,
    /// What counts only where something is detected: boxes, landmarks, and classes.
    Boxes,
    /// What is fed back into the next run.
    State,
    Ignore,
}

impl Reading {
    pub const NAMES: [(&str, Self); 9] = [
        ("detections", Self::Detections),
        ("mask", Self::Mask),
        ("logits", Self::Logits),
        ("probabilities", Self::Probabilities),
        ("embedding", Self::Embedding),
        ("values", Self::Values),
        ("boxes", Self::Boxes),
        ("state", Self::State),
        ("ignore", Self::Ignore),
    ];

    /// Whether it is what the model is for, and not a help to that.
    pub fn is_answer(self) -> bool {
        self <= Self::Values
    }
}

/// Some channels of an output, whose numbers for one sample are `[outer][width][inner]`.
#[derive(Clone, Debug)]
pub struct Part {
    /// Its place among the scored outputs.
    pub output: usize,
    pub outer: usize,
    pub width: usize,
    pub inner: usize,
    pub channels: Range<usize>,
    pub reading: Reading,
    /// A Sigmoid or a Softmax has made its numbers probabilities.
    pub is_squashed: bool,
    /// The one among its channels that stands for no object.
    pub background: Option<usize>,
    /// The height and width of its places, where they are a picture's.
    pub grid: Option<(usize, usize)>,
    /// Its places are tokens, of which the attention mask tells the real ones.
    pub is_padded: bool,
}

impl Part {
    pub fn places(&self) -> usize {
        self.outer * self.inner
    }

    pub fn sample_len(&self) -> usize {
        self.places() * self.width
    }

    /// Where the channels of a place lie in a sample.
    pub fn offsets(&self, place: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let (first, inner) = (place / self.inner * self.width * self.inner + place % self.inner, self.inner);
        self.channels.clone().map(move |channel| first + channel * inner)
    }

    /// Where all its numbers lie in a sample.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        let start = |row: usize, channel: usize| (row * self.width + channel) * self.inner;
        (0..self.outer).map(move |row| start(row, self.channels.start)..start(row, self.channels.end))
    }

    /// For each channel of a place, the probability of such an object. The background's is 0.
    pub fn probabilities(&self, sample: &[f32], place: usize) -> impl Iterator<Item = f32> {
        self.offsets(place).enumerate().map(|(channel, at)| match self.background {
            Some(background) if background == channel => 0.0,
            _ if self.is_squashed => sample[at],
            _ => 1.0 / (1.0 + (-sample[at]).exp()),
        })
    }

    /// For each place, the probability of its likeliest object, and that object's channel.
    pub fn confidences(&self, sample: &[f32]) -> Vec<(f32, usize)> {
        let likelier = |best: (f32, usize), other: (f32, usize)| if other.0 > best.0 { other } else { best };
        (0..self.places()).map(|place| self.probabilities(sample, place).zip(0..).fold((0.0, 0), likelier)).collect()
    }
}
