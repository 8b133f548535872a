//! Scores a model by the labels of its data: classes, masks or boxes.

use espalier_dataset::Dataset;
use espalier_model::{Graph, NodeId, Op};
use espalier_support::Result;

use crate::compare::{Overlap, first_choice, read_logits};
use crate::detection::{Decoder, Matches};
use crate::measure::Metric;
use crate::reading::{Part, Reading, Readings, scored_outputs};
use crate::samples::sample_bytes;

/// How many classes a model has whose first output holds a score for each, or one score for the second of two.
pub fn classes_of(graph: &Graph) -> Option<usize> {
    let outputs = scored_outputs(graph);
    // A detector's first output may be a score per anchor, shaped [batch, anchors, 1].
    let output = *outputs.first().filter(|&&first| outputs.len() == 1 || graph.shape(first).len() <= 2)?;
    let only_picks = |&(node, _): &(NodeId, usize)| matches!(graph.nodes[node].op, Op::ArgMax | Op::TopK);
    if !graph.outputs.contains(&output) && !graph.values[output].uses.iter().any(only_picks) {
        return None;
    }
    let width = sample_bytes(graph, output) / size_of::<f32>();
    (width == 1 || graph.shape(output).contains(&width)).then_some(width.max(2))
}

/// Why this model cannot be scored by this data set's classes.
pub fn obstacle_to_top1(graph: &Graph, dataset: &Dataset) -> Option<String> {
    let name = dataset.name();
    let Some(labels) = dataset.labels() else { return Some(format!("{name}: has no labels")) };
    let Some(classes) = classes_of(graph) else {
        return Some(format!("{}: its first output is not one score per class", graph.model.label()));
    };
    let (sample, label) = labels.iter().enumerate().find(|(_, label)| !(0..classes as i64).contains(label))?;
    Some(format!("{name}: sample {sample} has the label {label}, but the model's classes are 0 to {}", classes - 1))
}

/// Which part of the outputs the labels are for.
pub enum Labelled {
    Classes,
    Masks(usize),
    Boxes(Box<Decoder>),
}

#[derive(Clone, Default)]
pub struct Hits {
    first: usize,
    among_five: usize,
    overlap: Overlap,
    matches: Matches,
}

impl Hits {
    pub fn merge(&mut self, other: &Self) {
        self.first += other.first;
        self.among_five += other.among_five;
        self.overlap.merge(&other.overlap);
        self.matches.merge(&other.matches);
    }
}

impl Labelled {
    /// Fails with the reason why the labels cannot be used. An output that they fit is read accordingly.
    pub fn of(graph: &Graph, dataset: &Dataset, readings: &mut Readings) -> Result<Self, String> {
        let label = graph.model.label();
        if dataset.has_masks() {
            let fits = |part: &Part| part.grid.is_some() && (part.reading == Reading::Mask || !readings.is_overruled);
            let at = readings
                .parts
                .iter()
                .position(fits)
                .ok_or(format!("{label}: has no output of pixels for the masks"))?;
            readings.parts[at].reading = Reading::Mask;
            return Ok(Self::Masks(at));
        }
        if dataset.has_boxes() {
            let cause =
                format!("{label}: its outputs are not decoded boxes with scores, so the labelled boxes are not used");
            return Decoder::of(readings, dataset).map(Box::new).map(Self::Boxes).ok_or(cause);
        }
        obstacle_to_top1(graph, dataset).map_or(Ok(()), Err)?;
        // A vector is one list of classes, along whichever axis the graph seemed to have them.
        let first = readings.parts[0].clone();
        let reading = if first.is_squashed { Reading::Probabilities } else { Reading::Logits };
        let (width, channels) = (first.sample_len(), 0..first.sample_len());
        readings.parts.retain(|part| part.output > 0);
        readings.parts.insert(0, Part { outer: 1, width, inner: 1, channels, reading, is_padded: false, ..first });
        Ok(Self::Classes)
    }

    pub fn part(&self) -> usize {
        match self {
            Self::Classes => 0,
            Self::Masks(part) => *part,
            Self::Boxes(decoder) => decoder.scores,
        }
    }

    pub fn metric(&self) -> Metric {
        match self {
            Self::Classes => Metric::Top1,
            Self::Masks(_) => Metric::Miou,
            Self::Boxes(_) => Metric::Map,
        }
    }

    /// `outputs` are those of the sample at `index`.
    pub fn add(
        &self,
        hits: &mut Hits,
        parts: &[Part],
        outputs: &[&[f32]],
        dataset: &Dataset,
        index: usize,
    ) -> Result<()> {
        let (part, mut logits) = (&parts[self.part()], Vec::new());
        match self {
            Self::Classes => {
                let label = dataset.labels().map_or(0, |labels| labels[index] as usize);
                read_logits(part, outputs[0], 0, &mut logits);
                let better = logits
                    .iter()
                    .enumerate()
                    .filter(|&(class, &logit)| logit > logits[label] || logit == logits[label] && class < label);
                hits.first += usize::from(first_choice(&logits) == Some(label));
                hits.among_five += usize::from(first_choice(&logits).is_some() && better.count() < 5);
            }
            Self::Masks(_) => {
                let mask = dataset.mask(index, part.grid.unwrap_or_default(), part.channels.len().max(2))?;
                for (place, label) in mask.into_iter().enumerate() {
                    read_logits(part, outputs[part.output], place, &mut logits);
                    label.inspect(|&label| hits.overlap.add(label, first_choice(&logits).unwrap_or(0)));
                }
            }
            Self::Boxes(decoder) => hits.matches.add(&decoder.decode(parts, outputs), &dataset.boxes(index)?),
        }
        Ok(())
    }

    /// The score, and its more lenient form: top-5, or the precision at an overlap of one half.
    pub fn conclude(&self, hits: &Hits, samples: usize) -> (f64, f64) {
        match self {
            Self::Classes => (hits.first as f64 / samples as f64, hits.among_five as f64 / samples as f64),
            Self::Masks(_) => (hits.overlap.mean(0.0), 0.0),
            Self::Boxes(_) => hits.matches.mean_average_precision(),
        }
    }
}
