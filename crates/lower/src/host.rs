//! What the host does around the array: the operators before and after it, and the change between float and int8.

use std::sync::Arc;

use espalier_evaluate::{Segment, names, scored_outputs};
use espalier_exec::Batch;
use espalier_model::{Graph, Tensor};
use espalier_support::Result;

use crate::network::{Crossing, Network};
use crate::quantize::Scale;

/// A sample's int8 tensors, each by pixel and channel.
pub type Sample = Vec<Vec<i8>>;

pub struct Host {
    graph: Arc<Graph>,
    before: Segment,
    after: Segment,
    entries: Vec<(Crossing, Scale)>,
    exits: Vec<(Crossing, Scale)>,
}

impl Host {
    pub fn new(graph: &Arc<Graph>, network: &Network, scales: &[Scale]) -> Result<Self> {
        let values = |crossings: &[Crossing]| crossings.iter().map(|crossing| crossing.value).collect::<Vec<_>>();
        let scaled =
            |crossings: &[Crossing]| crossings.iter().map(|&crossing| (crossing, scales[crossing.tensor])).collect();
        let known = [graph.inputs.clone(), values(&network.exits)].concat();
        Ok(Self {
            graph: graph.clone(),
            before: Segment::from_inputs(graph, &names(graph, &values(&network.entries)))?,
            after: Segment::new(graph, &names(graph, &known), &names(graph, &scored_outputs(graph)))?,
            entries: scaled(&network.entries),
            exits: scaled(&network.exits),
        })
    }

    /// From the model's inputs to the entries of each sample.
    pub fn enter(&self, inputs: &[Batch]) -> Result<Vec<Sample>> {
        let mut samples = vec![Vec::new(); inputs[0].samples()];
        for (batch, (entry, scale)) in self.before.run(inputs)?.iter().zip(&self.entries) {
            let (numbers, sizes) = (batch.to_f32(), self.graph.shape(entry.value));
            let order = channels_last(sizes, entry.axis);
            for (sample, numbers) in samples.iter_mut().zip(numbers.chunks(order.len())) {
                sample.push(order.iter().map(|&index| scale.quantize(numbers[index])).collect());
            }
        }
        Ok(samples)
    }

    /// From the exits of each sample to the outputs that are scored.
    pub fn leave(&self, inputs: &[Batch], samples: &[Sample]) -> Result<Vec<Batch>> {
        let mut known = inputs.to_vec();
        for (index, (exit, scale)) in self.exits.iter().enumerate() {
            let mut sizes = self.graph.shape(exit.value).to_vec();
            let order = channels_last(&sizes, exit.axis);
            let mut numbers = vec![0.0; samples.len() * order.len()];
            for (numbers, sample) in numbers.chunks_mut(order.len()).zip(samples) {
                order.iter().zip(&sample[index]).for_each(|(&at, &number)| numbers[at] = scale.dequantize(number));
            }
            sizes[0] *= samples.len();
            known.push(Batch::from_tensor(Tensor::from_f32(&sizes, numbers), samples.len())?);
        }
        self.after.run(&known)
    }
}

/// By pixel and channel: the index in ONNX's order.
fn channels_last(sizes: &[usize], axis: usize) -> Vec<usize> {
    let (channels, inner) = (sizes[axis], sizes[axis + 1..].iter().product::<usize>());
    let pixels = 0..sizes.iter().product::<usize>() / channels;
    pixels
        .flat_map(|pixel| {
            (0..channels).map(move |channel| (pixel / inner * channels + channel) * inner + pixel % inner)
        })
        .collect()
}
