//! What training minimises: cross-entropy for a classifier, and the distance from a teacher's outputs for any model.

use espalier_model::{Graph, Op, ValueId};
use espalier_support::{Error, Result};

use crate::Settings;

/// The values that the loss is taken of.
pub(crate) struct Head {
    values: Vec<String>,
    /// Each value's numbers for one sample.
    pub widths: Vec<usize>,
    /// Where the model is a classifier. Its one value then holds logits; a single logit is for the second of two classes.
    pub classes: Option<usize>,
    /// No Softmax follows, so only labels can tell that the numbers are logits and not measurements.
    is_bare: bool,
}

impl Head {
    /// A model whose one output is a vector is a classifier. With more outputs it may be a detector that is fed from
    /// class folders, so it follows its teacher if it is `taught`.
    pub fn of(graph: &Graph, labelled: bool, taught: bool) -> Result<Self> {
        let outputs = graph.float_outputs(|value| graph.is_exact(value));
        let width = |value: ValueId| graph.shape(value).iter().product::<usize>() / graph.batch();
        let Some(&first) = outputs.first().filter(|&&first| width(first) > 0) else {
            return Err(Error::unsupported("has no output of floats to train").at(graph.model.label()));
        };
        let is_vector = width(first) == 1 || graph.shape(first).contains(&width(first));
        let classifies =
            is_vector && if outputs.len() == 1 { labelled || width(first) > 1 } else { labelled && !taught };
        let values = if classifies { vec![logits(graph, first, width(first))] } else { outputs };
        Ok(Self {
            is_bare: values[0] == first,
            widths: values.iter().map(|&value| width(value)).collect(),
            values: values.iter().map(|&value| graph.values[value].name.clone()).collect(),
            classes: classifies.then(|| width(first).max(2)),
        })
    }

    pub fn names(&self) -> Vec<&str> {
        self.values.iter().map(String::as_str).collect()
    }

    /// The mean loss of a batch, and its gradient. At least one of `labels` and `teacher` must suit the model.
    pub fn loss(
        &self,
        outputs: &[Vec<f32>],
        labels: Option<&[i64]>,
        teacher: Option<&[Vec<f32>]>,
        settings: &Settings,
    ) -> (f64, Vec<Vec<f32>>) {
        match (self.classes, teacher) {
            (None, Some(teacher)) => {
                let (losses, gradients): (Vec<_>, _) =
                    outputs.iter().zip(teacher).map(|(own, wanted)| relative_error(own, wanted)).unzip();
                (losses.iter().sum(), gradients)
            }
            _ => {
                let teacher = teacher.map(|all| &all[0][..]);
                let (mut loss, mut gradient) = cross_entropy(&outputs[0], self.widths[0], labels, teacher, settings);
                // Probabilities hide an offset, and the size of all but the largest numbers.
                if let Some(teacher) = teacher.filter(|_| self.is_bare && (labels.is_none() || settings.distill == 1.0))
                {
                    let (error, slopes) = relative_error(&outputs[0], teacher);
                    loss += error;
                    gradient.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += slope);
                }
                (loss, vec![gradient])
            }
        }
    }
}

/// Goes back through whatever turns logits into probabilities.
fn logits(graph: &Graph, output: ValueId, width: usize) -> ValueId {
    let mut value = output;
    while let Some((node, Some(input))) =
        graph.values[value].producer.map(|node| (&graph.nodes[node], graph.nodes[node].input(0)))
    {
        match node.op {
            op if op.only_rearranges() || op == Op::Log => value = input,
            Op::Softmax | Op::LogSoftmax => return input,
            Op::Sigmoid if width == 1 => return input,
            _ => break,
        }
    }
    output
}

fn log_softmax(logits: &[f32], temperature: f64) -> Vec<f64> {
    let mut scaled: Vec<_> = logits.iter().map(|&logit| f64::from(logit) / temperature).collect();
    if scaled.len() == 1 {
        scaled.insert(0, 0.0);
    }
    let highest = scaled.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let total = highest + scaled.iter().map(|logit| (logit - highest).exp()).sum::<f64>().ln();
    scaled.into_iter().map(|logit| logit - total).collect()
}

/// The teacher's part is the relative entropy of softened probabilities, times the temperature's square (Hinton,
/// Vinyals and Dean, "Distilling the Knowledge in a Neural Network", 2015).
fn cross_entropy(
    logits: &[f32],
    width: usize,
    labels: Option<&[i64]>,
    teacher: Option<&[f32]>,
    settings: &Settings,
) -> (f64, Vec<f32>) {
    let (samples, classes) = ((logits.len() / width) as f64, width.max(2));
    let (smoothing, temperature) = (f64::from(settings.label_smoothing), f64::from(settings.temperature));
    let taught =
        if labels.is_some() && teacher.is_some() { f64::from(settings.distill) } else { f64::from(teacher.is_some()) };
    let (mut loss, mut gradients) = (0.0, Vec::with_capacity(logits.len()));
    for (sample, logits) in logits.chunks_exact(width).enumerate() {
        let mut gradient = vec![0.0; classes];
        if let Some(labels) = labels {
            for (class, own) in log_softmax(logits, 1.0).into_iter().enumerate() {
                let wanted =
                    smoothing / classes as f64 + if class as i64 == labels[sample] { 1.0 - smoothing } else { 0.0 };
                loss -= (1.0 - taught) * wanted * own;
                gradient[class] += (1.0 - taught) * (own.exp() - wanted);
            }
        }
        if let Some(teacher) = teacher {
            let wanted = log_softmax(&teacher[sample * width..][..width], temperature);
            for (class, (own, wanted)) in log_softmax(logits, temperature).into_iter().zip(wanted).enumerate() {
                loss += taught * temperature * temperature * wanted.exp() * (wanted - own);
                gradient[class] += taught * temperature * (own.exp() - wanted.exp());
            }
        }
        gradients.extend(gradient[classes - width..].iter().map(|gradient| (gradient / samples) as f32));
    }
    (loss / samples, gradients)
}

/// The squared error as a share of the teacher's variance, so that outputs of any unit count alike.
fn relative_error(own: &[f32], wanted: &[f32]) -> (f64, Vec<f32>) {
    let mean = wanted.iter().map(|&value| f64::from(value)).sum::<f64>() / wanted.len() as f64;
    let spread: f64 = wanted.iter().map(|&value| (f64::from(value) - mean).powi(2)).sum();
    let weight = 1.0 / if spread > 0.0 { spread } else { wanted.len() as f64 };
    let errors = || own.iter().zip(wanted).map(|(own, wanted)| f64::from(own - wanted));
    (errors().map(|error| error * error * weight).sum(), errors().map(|error| (2.0 * error * weight) as f32).collect())
}
