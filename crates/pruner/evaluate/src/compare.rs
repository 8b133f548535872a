//! Compares one sample's outputs with the original's, by the measure that fits each part.

use crate::reading::{Part, Reading};

/// From here on, an object counts as detected.
const DETECTED: f32 = 0.5;
/// Boxes below this confidence weigh next to nothing, and are skipped.
const NEGLIGIBLE: f32 = 0.05;
/// A classifier is sure of nearly all the data it was trained on. Softened, every such sample still says something.
const TEMPERATURE: f64 = 3.0;

/// What adds up over samples, for one part.
#[derive(Clone, Debug, Default)]
pub struct Sums {
    pub squared_error: f64,
    /// Two weighted means: how well the places agree, and how far they diverge.
    pub agreement: f64,
    pub divergence: f64,
    pub weight: f64,
    /// Objects that the original detects, that this model does, and that both do.
    pub detected: [f64; 3],
    pub overlap: Overlap,
}

impl Sums {
    pub fn merge(&mut self, other: &Self) {
        self.squared_error += other.squared_error;
        self.agreement += other.agreement;
        self.divergence += other.divergence;
        self.weight += other.weight;
        self.detected.iter_mut().zip(other.detected).for_each(|(sum, more)| *sum += more);
        self.overlap.merge(&other.overlap);
    }

    /// `weights` has one number for each place that is not to count fully: padding, or where nothing is detected.
    pub fn add(&mut self, part: &Part, expected: &[f32], actual: &[f32], weights: Option<&[f32]>) {
        let square =
            |at: usize| if expected[at] == actual[at] { 0.0 } else { f64::from(expected[at] - actual[at]).powi(2) };
        let weight = |place: usize| weights.map_or(1.0, |weights| weights[place]);
        let places = (0..part.places()).filter(|&place| weight(place) > NEGLIGIBLE);
        self.squared_error += match part.is_padded {
            true => places.clone().flat_map(|place| part.offsets(place)).map(square).sum::<f64>(),
            false => part.runs().flatten().map(square).sum(),
        };
        match part.reading {
            Reading::Values | Reading::State | Reading::Ignore => {}
            Reading::Detections => self.add_detections(part, expected, actual),
            Reading::Boxes => places.for_each(|place| {
                self.divergence += f64::from(weight(place)) * part.offsets(place).map(square).sum::<f64>();
                self.weight += f64::from(weight(place));
            }),
            Reading::Embedding => places.for_each(|place| {
                let dot = |a: &[f32], b: &[f32]| part.offsets(place).map(|at| f64::from(a[at] * b[at])).sum::<f64>();
                let lengths = (dot(expected, expected) * dot(actual, actual)).sqrt();
                let is_same = part.offsets(place).all(|at| expected[at] == actual[at]);
                self.agreement += if lengths > 0.0 { dot(expected, actual) / lengths } else { f64::from(is_same) };
                self.weight += 1.0;
            }),
            Reading::Logits | Reading::Probabilities | Reading::Mask => {
                let (mut wanted, mut found) = (Vec::new(), Vec::new());
                for place in places {
                    read_logits(part, expected, place, &mut wanted);
                    read_logits(part, actual, place, &mut found);
                    let choices = first_choice(&wanted).zip(first_choice(&found));
                    self.agreement += f64::from(choices.is_some_and(|(wanted, found)| wanted == found));
                    self.divergence +=
                        relative_entropy(&wanted, &found, if part.places() == 1 { TEMPERATURE } else { 1.0 });
                    self.weight += 1.0;
                    if let (Some((wanted, found)), Reading::Mask) = (choices, part.reading) {
                        self.overlap.add(wanted, found);
                    }
                }
            }
        }
    }

    /// An object lights up the anchors around it. On a grid it is counted once, at its peak, and may move by one cell.
    fn add_detections(&mut self, part: &Part, expected: &[f32], actual: &[f32]) {
        for place in 0..part.places() {
            for (wanted, found) in part.probabilities(expected, place).zip(part.probabilities(actual, place)) {
                self.divergence += f64::from(wanted - found).powi(2);
                self.weight += f64::from(wanted).powi(2);
            }
        }
        let (wanted, found) = (part.confidences(expected), part.confidences(actual));
        let around = |place: usize| {
            let ((height, width), reach) = part.grid.map_or(((part.places(), 1), 0), |grid| (grid, 1));
            let near = move |at: usize, size: usize| at.saturating_sub(reach)..size.min(at + reach + 1);
            near(place / width, height).flat_map(move |row| near(place % width, width).map(move |at| row * width + at))
        };
        let is_peak = |all: &[(f32, usize)], place: usize| {
            all[place].0 >= DETECTED && around(place).all(|other| (all[other].0, other) <= (all[place].0, place))
        };
        for place in 0..part.places() {
            let is_found = |other: usize| found[other].0 >= DETECTED && found[other].1 == wanted[place].1;
            let was = is_peak(&wanted, place);
            let counts = [was, is_peak(&found, place), was && around(place).any(is_found)];
            self.detected.iter_mut().zip(counts).for_each(|(sum, counts)| *sum += f64::from(counts));
        }
    }
}

/// For each class, the pixels that two masks both give it, and those that either does.
#[derive(Clone, Debug, Default)]
pub struct Overlap(Vec<[f64; 2]>);

impl Overlap {
    pub fn add(&mut self, wanted: usize, found: usize) {
        self.0.resize(self.0.len().max(wanted.max(found) + 1), [0.0; 2]);
        self.0[wanted][1] += 1.0;
        self.0[found][usize::from(wanted != found)] += 1.0;
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), [0.0; 2]);
        self.0.iter_mut().flatten().zip(other.0.iter().flatten()).for_each(|(sum, more)| *sum += more);
    }

    /// The mean intersection over union of the classes that have more than this share of the pixels.
    pub fn mean(&self, least_share: f64) -> f64 {
        let least = least_share * self.0.iter().map(|class| class[1]).sum::<f64>();
        let classes = self.0.iter().filter(|class| class[1] > least);
        classes.clone().map(|[both, either]| both / either).sum::<f64>() / classes.count().max(1) as f64
    }
}

/// A place's channels as logits. A single channel is the second of two classes.
pub fn read_logits(part: &Part, sample: &[f32], place: usize, logits: &mut Vec<f64>) {
    /// Float16 probabilities reach zero, and differences that far out say nothing.
    const LEAST_PROBABILITY: f64 = 1e-12;
    let logit = |score: f32| match f64::from(score) {
        score if part.is_squashed && !score.is_nan() => score.max(LEAST_PROBABILITY).ln(),
        score => score,
    };
    logits.clear();
    if let (Some(at), 1) = (part.offsets(place).next(), part.channels.len()) {
        logits.push(logit(if part.is_squashed { 1.0 - sample[at] } else { 0.0 }));
    }
    logits.extend(part.offsets(place).map(|at| logit(sample[at])));
}

/// The first of the highest, as NumPy's `argmax`.
pub fn first_choice(logits: &[f64]) -> Option<usize> {
    let highest = logits.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    logits.iter().position(|&logit| logit == highest).filter(|_| !logits.iter().any(|logit| logit.is_nan()))
}

/// The Kullback-Leibler divergence of the two softmaxes.
fn relative_entropy(expected: &[f64], actual: &[f64], temperature: f64) -> f64 {
    let [first, second] = [expected, actual].map(|logits| logits.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    let (mut sum, mut totals) = (0.0, [0.0; 2]);
    for (expected, actual) in expected.iter().zip(actual) {
        let (expected, actual) = ((expected - first) / temperature, (actual - second) / temperature);
        let weight = expected.exp();
        sum += if weight > 0.0 { weight * (expected - actual) } else { 0.0 };
        totals = [totals[0] + weight, totals[1] + actual.exp()];
    }
    sum / totals[0] + (totals[1] / totals[0]).ln()
}
