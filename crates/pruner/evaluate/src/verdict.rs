//! Turns a tally into a score for each part, one score for the model, and one divergence to steer by.

use crate::compare::Sums;
use crate::judge::Tally;
use crate::labels::Labelled;
use crate::measure::{Detected, Measure, Metric, OutputScore};
use crate::reading::{Part, Reading, Readings};

/// The divergence of a model whose outputs are not finite.
const WORST_DIVERGENCE: f64 = 1e9;
/// The say of boxes and states in the divergence, beside the answer's 1. A box is worth nothing once its object is lost.
const HELPERS_WEIGHT: f64 = 0.1;
/// An output has collapsed once it has lost this share of its lead over guessing.
const COLLAPSE: f64 = 0.5;
/// Fewer objects than this, or a smaller lead over guessing, may be lost by chance.
const FEWEST_OBJECTS: f64 = 10.0;
const LEAST_LEAD: f64 = 0.1;
/// A class with a smaller share of the original's pixels comes and goes by chance.
const LEAST_CLASS_SHARE: f64 = 0.001;

/// What is known of the original.
pub struct Yardstick {
    pub readings: Readings,
    pub labelled: Option<Labelled>,
    pub samples: usize,
    /// By part: the variance of its numbers, summed over them and over the samples.
    pub spreads: Vec<f64>,
    /// Its score by the labels.
    pub labelled_before: f64,
    pub caveats: Vec<String>,
}

impl Yardstick {
    pub fn conclude(&self, tally: &Tally) -> Measure {
        let parts = &self.readings.parts;
        let mut scores: Vec<_> = (0..parts.len()).map(|at| self.score_part(at, &tally.sums[at])).collect();
        let first = &parts[0];
        let is_classifier = matches!(self.labelled, Some(Labelled::Classes))
            || parts.len() == 1
                && first.reading == Reading::Probabilities
                && first.sample_len() == first.channels.len()
                && first.width > 1;
        let is_plain = self.readings.is_plain();
        let (mut metric, mut score, divergence) = match is_plain {
            true => self.conclude_plain(tally, &scores, is_classifier),
            false => self.conclude_parts(tally, &scores),
        };
        if let Some(labelled) = &self.labelled {
            let (entry, part) = (&mut scores[labelled.part()], &parts[labelled.part()]);
            let lenient;
            ((score, lenient), metric) = (labelled.conclude(&tally.hits, self.samples), labelled.metric());
            (entry.metric, entry.before, entry.score) = (metric, self.labelled_before, score);
            entry.top5 = (metric == Metric::Top1 && part.width > 5).then_some(lenient);
            entry.map50 = (metric == Metric::Map).then_some(lenient);
            entry.collapsed = has_collapsed(entry, part).unwrap_or(entry.collapsed);
        }
        scores.retain(|entry| entry.reading != Reading::Ignore);
        let classes = is_classifier.then_some(first.width.max(2));
        Measure {
            score,
            divergence: divergence.min(WORST_DIVERGENCE),
            metric,
            samples: self.samples,
            classes,
            scores,
            is_plain,
            caveats: self.caveats.clone(),
        }
    }

    fn relative_error(&self, at: usize, sums: &Sums) -> f64 {
        sums.squared_error / self.spreads[at]
    }

    fn divergence(&self, at: usize, sums: &Sums) -> f64 {
        let (part, mean) = (&self.readings.parts[at], sums.divergence / sums.weight.max(f64::MIN_POSITIVE));
        match part.reading {
            Reading::Boxes => mean / self.spreads[at] * (self.samples * part.places()) as f64,
            Reading::Logits | Reading::Probabilities | Reading::Mask => mean,
            // A weight below 1 is less than a single object, and all of it noise.
            Reading::Detections => sums.divergence / sums.weight.max(1.0),
            Reading::Embedding | Reading::Values | Reading::State | Reading::Ignore => self.relative_error(at, sums),
        }
    }

    fn score_part(&self, at: usize, sums: &Sums) -> OutputScore {
        let (part, fidelity) = (&self.readings.parts[at], (1.0 - self.relative_error(at, sums)).max(0.0));
        let agreement = if sums.weight > 0.0 { sums.agreement / sums.weight } else { 1.0 };
        let (metric, score) = match part.reading {
            Reading::Detections => (Metric::Kept, kept(sums.detected)),
            Reading::Mask => (Metric::Overlap, sums.overlap.mean(LEAST_CLASS_SHARE)),
            Reading::Logits | Reading::Probabilities => (Metric::Agreement, agreement),
            Reading::Embedding => (Metric::Cosine, agreement),
            Reading::Boxes => (Metric::Fidelity, (1.0 - self.divergence(at, sums)).max(0.0)),
            Reading::Values | Reading::State | Reading::Ignore => (Metric::Fidelity, fidelity),
        };
        let [before, after, kept] = sums.detected;
        let mut entry = OutputScore {
            output: self.readings.outputs[part.output].clone(),
            channels: (part.channels.len() < part.width).then_some([part.channels.start, part.channels.end]),
            reading: part.reading,
            metric,
            before: 1.0,
            score: score.max(0.0),
            fidelity,
            top5: None,
            map50: None,
            detected: (part.reading == Reading::Detections).then_some(Detected { before, after, kept }),
            collapsed: false,
        };
        entry.collapsed = match part.reading {
            Reading::Detections if before.max(after) < FEWEST_OBJECTS => false,
            Reading::Boxes if sums.weight < FEWEST_OBJECTS => false,
            // Embeddings share so much that their cosine stays high when all that tells them apart is gone.
            Reading::Embedding if fidelity < COLLAPSE * COLLAPSE => true,
            _ => has_collapsed(&entry, part).unwrap_or(false),
        };
        entry
    }

    /// A classifier by its first output, and any other model by the mean fidelity of its outputs.
    fn conclude_plain(&self, tally: &Tally, scores: &[OutputScore], is_classifier: bool) -> (Metric, f64, f64) {
        let errors = tally.sums.iter().enumerate().map(|(at, sums)| self.relative_error(at, sums));
        match is_classifier {
            true => {
                (Metric::Agreement, scores[0].score, self.divergence(0, &tally.sums[0]) + errors.skip(1).sum::<f64>())
            }
            false => (Metric::Fidelity, mean(scores.iter().map(|entry| entry.fidelity)), mean(errors)),
        }
    }

    /// By the most important kind of part. Each kind has its say in the divergence, however many parts it has.
    fn conclude_parts(&self, tally: &Tally, scores: &[OutputScore]) -> (Metric, f64, f64) {
        let mut kinds: Vec<_> =
            scores.iter().map(|entry| entry.reading).filter(|&kind| kind != Reading::Ignore).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let of_kind = |kind| self.readings.of_kind(kind).map(|(at, _)| at);
        let mut detections = Sums::default();
        of_kind(Reading::Detections).for_each(|at| detections.merge(&tally.sums[at]));
        let leading = of_kind(kinds[0]).next().unwrap_or(0);
        let divergence = |&kind: &Reading| match kind {
            Reading::Detections => self.divergence(leading, &detections),
            _ if kind.is_answer() => mean(of_kind(kind).map(|at| self.divergence(at, &tally.sums[at]))),
            _ => {
                // A level of a detector counts by the objects that it finds.
                let weight = |at: usize| if kind == Reading::Boxes { tally.sums[at].weight } else { 1.0 };
                let sum: f64 = of_kind(kind).map(|at| weight(at) * self.divergence(at, &tally.sums[at])).sum();
                HELPERS_WEIGHT * sum / of_kind(kind).map(weight).sum::<f64>().max(1.0)
            }
        };
        let score = match kinds[0] {
            Reading::Detections => kept(detections.detected),
            kind => mean(of_kind(kind).map(|at| scores[at].score)),
        };
        (scores[leading].metric, score, kinds.iter().map(divergence).sum())
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn kept([before, after, kept]: [f64; 3]) -> f64 {
    if before + after > 0.0 { kept / before.max(after) } else { 1.0 }
}

/// None where the original itself is too near to guessing to tell.
fn has_collapsed(entry: &OutputScore, part: &Part) -> Option<bool> {
    let guesses = matches!(entry.metric, Metric::Top1 | Metric::Agreement | Metric::Overlap | Metric::Miou);
    let chance = if guesses { 1.0 / part.channels.len().max(2) as f64 } else { 0.0 };
    (entry.before - chance >= LEAST_LEAD).then_some(entry.score - chance < COLLAPSE * (entry.before - chance))
}
