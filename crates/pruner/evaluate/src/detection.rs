//! Turns a detector's outputs into boxes, and scores those by COCO's mean average precision.

use std::collections::BTreeMap;

use espalier_dataset::{Dataset, Object};

use crate::reading::{Part, Reading, Readings};

/// The settings with which YOLO's authors validate, and COCO's limit for one picture.
const LEAST_SCORE: f32 = 0.001;
const MOST_OVERLAP: f32 = 0.7;
const MOST_CANDIDATES: usize = 3000;
const MOST_DETECTIONS: usize = 100;
/// COCO asks for overlaps of 0.5, 0.55 and so on to 0.95, and reads each curve at 101 recalls.
const OVERLAPS: usize = 10;
const RECALLS: usize = 101;

pub struct Decoder {
    /// The part that holds the detections.
    pub scores: usize,
    coordinates: Part,
    /// The class scores that a single score of objectness multiplies.
    classes: Option<Part>,
    is_centred: bool,
    /// The width and height that the coordinates are shares of.
    extent: [f32; 2],
}

impl Decoder {
    /// Takes four coordinates and then scores in one output, as YOLO has them, or in two, as SSD does.
    pub fn of(readings: &Readings, dataset: &Dataset) -> Option<Self> {
        let is_sole = |(_, part): &(usize, &Part)| part.is_squashed && part.grid.is_none();
        let (scores, detections) = readings.of_kind(Reading::Detections).find(is_sole)?;
        let holds_boxes = |part: &Part| part.places() == detections.places() && !part.is_squashed && part.width >= 4;
        let (_, boxes) =
            readings.of_kind(Reading::Boxes).find(|(_, part)| holds_boxes(part) && part.channels.start == 0)?;
        let is_joined = boxes.output == detections.output;
        if readings.of_kind(Reading::Detections).count() > 1
            || if is_joined { detections.channels.start } else { boxes.width } != 4
        {
            return None;
        }
        let coordinates = Part { channels: 0..4, ..boxes.clone() };
        let probe = readings.probe.get(boxes.output)?;
        let all: Vec<Vec<f32>> =
            (0..boxes.places()).map(|place| coordinates.offsets(place).map(|at| probe[at]).collect()).collect();
        let share = |holds: fn(&Vec<f32>) -> bool| {
            all.iter().filter(|numbers| holds(numbers)).count() as f64 / all.len() as f64
        };
        // Nearly all corners are in order, and nearly all sizes positive. Offsets from anchors are neither.
        const NEARLY_ALL: f64 = 0.95;
        let is_centred = share(|numbers| numbers[2] < numbers[0] || numbers[3] < numbers[1]) > 1.0 - NEARLY_ALL;
        (share(|numbers| numbers[2] >= 0.0 && numbers[3] >= 0.0) > NEARLY_ALL).then_some(())?;
        let layout = dataset.image_layout(0)?;
        let is_in_pixels = share(|numbers| numbers.iter().all(|number| number.abs() <= 2.0)) < NEARLY_ALL;
        // YOLOv5 has its fields last, with the objectness first among the scores.
        let has_objectness = is_joined && detections.inner == 1 && detections.width > 5;
        let classes = has_objectness.then(|| Part { channels: 5..detections.width, ..detections.clone() });
        let extent = if is_in_pixels { [layout.width as f32, layout.height as f32] } else { [1.0; 2] };
        Some(Self { scores, coordinates, classes, is_centred, extent })
    }

    /// The detections that non-maximum suppression leaves, from the surest down.
    pub fn decode(&self, parts: &[Part], outputs: &[&[f32]]) -> Vec<(f32, Object)> {
        let (part, mut candidates) = (&parts[self.scores], Vec::new());
        let (scores, boxes) = (outputs[part.output], outputs[self.coordinates.output]);
        for place in 0..part.places() {
            let objectness =
                self.classes.as_ref().and_then(|_| part.probabilities(scores, place).next()).unwrap_or(1.0);
            for (channel, score) in self.classes.as_ref().unwrap_or(part).probabilities(scores, place).enumerate() {
                if objectness * score > LEAST_SCORE {
                    candidates.push((objectness * score, place, channel - usize::from(part.background == Some(0))));
                }
            }
        }
        candidates.sort_by(|first, second| second.0.total_cmp(&first.0));
        let mut kept: Vec<(f32, Object)> = Vec::new();
        for (score, place, class) in candidates.into_iter().take(MOST_CANDIDATES) {
            let mut numbers =
                self.coordinates.offsets(place).zip(self.extent.repeat(2)).map(|(at, side)| boxes[at] / side);
            let [a, b, c, d] = std::array::from_fn(|_| numbers.next().unwrap_or(0.0));
            let corners =
                if self.is_centred { [a - c / 2.0, b - d / 2.0, a + c / 2.0, b + d / 2.0] } else { [a, b, c, d] };
            let object = Object { class, corners: corners.map(|at| at.clamp(0.0, 1.0)), is_crowd: false };
            let is_repeated =
                kept.iter().any(|(_, other)| other.class == class && overlap(&object, other) > MOST_OVERLAP);
            kept.extend((!is_repeated && kept.len() < MOST_DETECTIONS).then_some((score, object)));
        }
        kept
    }
}

/// Intersection over union, or over the detection alone where the other is a crowd.
fn overlap(detection: &Object, other: &Object) -> f32 {
    let area = |[left, top, right, bottom]: [f32; 4]| (right - left).max(0.0) * (bottom - top).max(0.0);
    let (a, b) = (detection.corners, other.corners);
    let common = area([a[0].max(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].min(b[3])]);
    common / if other.is_crowd { area(a) } else { area(a) + area(b) - common }
}

#[derive(Clone, Default)]
pub struct Matches(BTreeMap<usize, Class>);

#[derive(Clone, Default)]
struct Class {
    labelled: usize,
    /// Each detection's score, and at each overlap whether it is right. One within a crowd is neither.
    detections: Vec<(f32, [Option<bool>; OVERLAPS])>,
}

impl Matches {
    pub fn add(&mut self, detections: &[(f32, Object)], labels: &[Object]) {
        labels
            .iter()
            .filter(|label| !label.is_crowd)
            .for_each(|label| self.0.entry(label.class).or_default().labelled += 1);
        let mut taken = vec![[false; OVERLAPS]; labels.len()];
        for (score, detection) in detections {
            let outcomes = std::array::from_fn(|step| {
                let overlaps = labels.iter().map(|label| overlap(detection, label)).enumerate();
                let near = overlaps
                    .filter(|&(at, share)| labels[at].class == detection.class && share >= 0.5 + 0.05 * step as f32);
                let is_in_crowd = near.clone().any(|(at, _)| labels[at].is_crowd);
                let free = near.filter(|&(at, _)| !labels[at].is_crowd && !taken[at][step]);
                let best = free.max_by(|first, second| first.1.total_cmp(&second.1));
                best.inspect(|&(at, _)| taken[at][step] = true);
                (best.is_some() || !is_in_crowd).then_some(best.is_some())
            });
            self.0.entry(detection.class).or_default().detections.push((*score, outcomes));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (&class, more) in &other.0 {
            let class = self.0.entry(class).or_default();
            class.labelled += more.labelled;
            class.detections.extend(&more.detections);
        }
    }

    /// Over all overlaps, and at the least.
    pub fn mean_average_precision(&self) -> (f64, f64) {
        let classes: Vec<_> =
            self.0.values().filter(|class| class.labelled > 0).map(Class::average_precisions).collect();
        let mean = |step: usize| classes.iter().map(|class| class[step]).sum::<f64>() / classes.len().max(1) as f64;
        ((0..OVERLAPS).map(mean).sum::<f64>() / OVERLAPS as f64, mean(0))
    }
}

impl Class {
    fn average_precisions(&self) -> [f64; OVERLAPS] {
        let mut detections = self.detections.clone();
        detections.sort_by(|first, second| second.0.total_cmp(&first.0));
        std::array::from_fn(|step| {
            let (mut best, mut right) = ([0.0f64; RECALLS], 0);
            for (seen, is_right) in detections.iter().filter_map(|detection| detection.1[step]).enumerate() {
                right += usize::from(is_right);
                let reached = &mut best[right * (RECALLS - 1) / self.labelled];
                *reached = reached.max(right as f64 / (seen + 1) as f64);
            }
            (1..RECALLS).rev().for_each(|recall| best[recall - 1] = best[recall - 1].max(best[recall]));
            best.iter().sum::<f64>() / RECALLS as f64
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn precision_is_interpolated_and_a_crowd_counts_for_nothing() {
        let at = |left: f32, right: f32, is_crowd| Object { class: 0, corners: [left, 0.0, right, 1.0], is_crowd };
        let labels = [at(0.0, 0.1, false), at(0.2, 0.3, false), at(0.6, 1.0, true)];
        // Right; within the crowd; a repeat; and right with an overlap of 0.72.
        let found = [at(0.0, 0.1, false), at(0.7, 0.8, false), at(0.0, 0.1, false), at(0.2, 0.272, false)];
        let mut matches = Matches::default();
        matches.add(&[0.9, 0.8, 0.7, 0.6].into_iter().zip(found).collect::<Vec<_>>(), &labels);
        let (loose, strict) = ((51.0 + 50.0 * 2.0 / 3.0) / 101.0, 51.0 / 101.0);
        let (mean, at_half) = matches.mean_average_precision();
        assert!((at_half - loose).abs() < 1e-9 && (mean - (loose + strict) / 2.0).abs() < 1e-9);
    }
}
