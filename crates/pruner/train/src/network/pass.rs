//! One batch through a network and back. The lanes run side by side, and meet wherever the whole batch is summed.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use espalier_exec::plan::{Affine, Kernel, Operands, Prepared, Step, View, gather};
use espalier_exec::{Batch, MomentSums, Moments, Workers};
use espalier_support::{Error, Job, Result};
use espalier_tensor::{Buffer, ChannelSums, Conv, Strided, StridedMut, WeightGradient, copy};

use super::backward::{Backward, Context, Pullback};
use super::{Lane, Network};

/// The floats of weights whose gradients each lane may hold before they are summed.
const PENDING_WEIGHTS: usize = 64 << 10;

pub(crate) struct Pass<'a> {
    network: &'a Network,
    workers: &'a Workers,
    job: &'a Job,
    lanes: &'a mut [Lane],
    /// By slot.
    constants: Vec<Cow<'a, [f32]>>,
    /// By step, like the next two.
    prepared: Vec<Prepared>,
    /// What leads from a convolution's output gradient to its input's.
    adjoints: Vec<Option<Conv>>,
    /// What each batch normalisation used, and how many values that was measured on.
    statistics: Vec<(Moments, usize)>,
}

impl<'a> Pass<'a> {
    /// `parameters` are the present values of the network's, by slot.
    pub fn new(
        network: &'a Network,
        parameters: Vec<(usize, Cow<'a, [f32]>)>,
        runs: usize,
        lanes: &'a mut Vec<Lane>,
        workers: &'a Workers,
        job: &'a Job,
    ) -> Result<Self> {
        let plan = &network.plan;
        let mut constants = vec![Cow::default(); plan.slots.len()];
        for (index, slot) in plan.slots.iter().enumerate().filter(|(index, _)| network.kinds[*index].is_none()) {
            constants[index] = slot.constant.as_ref().map(|constant| constant.tensor.f32s()).unwrap_or_default();
        }
        parameters.into_iter().for_each(|(slot, values)| constants[slot] = values);

        let count = (runs / 8).clamp(runs.min(4), 16);
        lanes.resize_with(count, Lane::default);
        for (index, lane) in lanes.iter_mut().enumerate() {
            lane.runs = index * runs / count..(index + 1) * runs / count;
            lane.values.resize_with(plan.slots.len(), Buffer::default);
            lane.gradients.reset(plan.slots.len());
            lane.weights.clear();
        }
        let pack = |step: &mut &Step| {
            let Kernel::Conv { shape, transposed, .. } = &step.kernel else { return Ok((Prepared::default(), None)) };
            let weights = gather(&step.inputs[1], &constants[step.inputs[1].slot]);
            let make =
                |transposed| if transposed { Conv::transposed(shape, &weights) } else { Conv::new(shape, &weights) };
            let bias = step.inputs.get(2).map_or(Vec::new(), |bias| constants[bias.slot].to_vec());
            let adjoint = network.needs_gradient[step.inputs[0].slot].then(|| make(!transposed));
            Ok((Prepared { conv: Some(Arc::new(make(*transposed))), bias, ..Prepared::default() }, adjoint))
        };
        let (prepared, adjoints) = workers.map(&mut plan.steps.iter().collect::<Vec<_>>(), &pack)?.into_iter().unzip();
        Ok(Self {
            network,
            workers,
            job,
            lanes,
            constants,
            prepared,
            adjoints,
            statistics: vec![Default::default(); plan.steps.len()],
        })
    }

    /// Gives the outputs, row-major.
    pub fn forward(&mut self, inputs: &[&Batch]) -> Result<Vec<Vec<f32>>> {
        let (plan, mut done) = (&self.network.plan, 0);
        self.workers.map(self.lanes, &|lane| {
            for (input, port) in inputs.iter().zip(&plan.inputs) {
                let len = lane.runs.len() * plan.slots[port.slot].len;
                lane.values[port.slot].reserve(len);
                input.feed(port, lane.runs.start, &mut lane.values[port.slot][..len]);
            }
            Ok(())
        })?;
        for (index, step) in plan.steps.iter().enumerate() {
            let Kernel::BatchNorm { epsilon } = step.kernel else { continue };
            let constant = |pass: &Self, input: usize| pass.constants[step.inputs[input].slot].to_vec();
            let (scale, bias) = (constant(self, 1), constant(self, 2));
            self.statistics[index] = if self.network.batch_statistics {
                let sums =
                    self.advance(std::mem::replace(&mut done, index)..index, Some((step.inputs[0].slot, scale.len())))?;
                if sums.count < 2 {
                    let message = "batch normalisation needs more than one value for each channel; use a larger batch";
                    return Err(Error::invalid_argument(message).at(&plan.graph.nodes[step.node]));
                }
                (sums.moments(), sums.count)
            } else {
                (Moments { mean: constant(self, 3), variance: constant(self, 4) }, 0)
            };
            let Moments { mean, variance } = &self.statistics[index].0;
            let Affine { scale, shift } = Affine::of_batch_norm([&scale, &bias, mean, variance], epsilon);
            self.prepared[index] = Prepared { scale, bias: shift, ..Prepared::default() };
        }
        self.advance(done..plan.steps.len(), None)?;
        let whole = |slot: usize| {
            self.lanes
                .iter()
                .map(|lane| &lane.values[slot][..lane.runs.len() * plan.slots[slot].len])
                .collect::<Vec<_>>()
                .concat()
        };
        let runs = self.lanes.last().map_or(0, |lane| lane.runs.end);
        Ok(plan.outputs.iter().map(|port| Batch::of_output(port, runs, 1, whole(port.slot)).to_f32()).collect())
    }

    /// Runs some steps, then measures a slot with so many channels.
    fn advance(&mut self, steps: Range<usize>, measured: Option<(usize, usize)>) -> Result<MomentSums> {
        let Self { network: Network { plan, .. }, constants, prepared, job, .. } = self;
        let parts = self.workers.map(self.lanes, &|lane| {
            let runs = lane.runs.len();
            for index in steps.clone() {
                job.check()?;
                let step = &plan.steps[index];
                let (mut output, len) =
                    (std::mem::take(&mut lane.values[step.output.slot]), runs * plan.slots[step.output.slot].len);
                output.reserve(len);
                let slot = |slot: usize| {
                    if plan.slots[slot].constant.is_some() { &constants[slot][..] } else { &lane.values[slot][..] }
                };
                step.forward(&prepared[index], &Operands { plan, runs, slot: &slot }, &mut output[..len])?;
                lane.values[step.output.slot] = output;
            }
            Ok(measured
                .map(|(slot, channels)| MomentSums::of(&lane.values[slot][..runs * plan.slots[slot].len], channels)))
        })?;
        let mut sums = MomentSums::default();
        parts.iter().flatten().for_each(|part| sums.add(part));
        Ok(sums)
    }

    /// The slots of the running means and variances, with this batch's values for them.
    pub fn measured_statistics(&self) -> HashMap<usize, Vec<f32>> {
        let measured = self.network.plan.steps.iter().zip(&self.statistics).filter(|(_, (_, count))| *count > 1);
        let both = |(step, (moments, count)): (&Step, &(Moments, usize))| {
            let unbiased = moments.variance.iter().map(|variance| variance * *count as f32 / (count - 1) as f32);
            [(step.inputs[3].slot, moments.mean.clone()), (step.inputs[4].slot, unbiased.collect())]
        };
        measured.flat_map(both).collect()
    }

    /// From the gradients of the outputs, as [`Self::forward`] gave those, to each parameter's, by slot.
    pub fn backward(self, output_gradients: Vec<Vec<f32>>) -> Result<Vec<Vec<f32>>> {
        let Self { network, workers, job, lanes, constants, prepared, adjoints, statistics } = self;
        let plan = &network.plan;
        seed_gradients(network, lanes, output_gradients)?;
        let context = Context { network, constants: &constants, prepared: &prepared, adjoints: &adjoints };
        let mut totals = vec![Vec::new(); plan.slots.len()];
        // The steps from `done` on are finished, but for the batch normalisation that `pending` belongs to.
        let (mut done, mut pending, mut held) = (plan.steps.len(), None::<Pullback>, 0);
        for index in (0..plan.steps.len()).rev() {
            let step = &plan.steps[index];
            let normalizes = matches!(step.kernel, Kernel::BatchNorm { .. });
            if let Kernel::Conv { shape, .. } = step.kernel {
                held += shape.weights_len();
            }
            if !normalizes && held < PENDING_WEIGHTS && index > 0 {
                continue;
            }
            let parts = workers.map(lanes, &|lane| {
                let mut backward = Backward::new(&context, lane);
                if let Some(pullback) = &pending {
                    backward.finish_batch_norm(done, pullback);
                }
                for later in (index + usize::from(normalizes)..done).rev() {
                    job.check()?;
                    backward.step(later);
                }
                Ok(normalizes.then(|| backward.begin_batch_norm(index, &statistics[index].0.mean)).flatten())
            })?;
            (done, pending) = (index, None);
            if let (Kernel::BatchNorm { epsilon }, Some(_)) = (&step.kernel, &parts[0]) {
                let mut sums = ChannelSums::default();
                parts.iter().flatten().for_each(|part| sums.add(part));
                let (pullback, [scale, bias]) =
                    Pullback::new(&sums, &statistics[index], &prepared[index].scale, *epsilon);
                (totals[step.inputs[1].slot], totals[step.inputs[2].slot], pending) = (scale, bias, Some(pullback));
            }
            if held >= PENDING_WEIGHTS || index == 0 {
                sum_weight_gradients(network, lanes, workers, &mut totals)?;
                held = 0;
            }
        }
        for (slot, ..) in network.parameters() {
            for part in lanes.iter().filter_map(|lane| lane.gradients.slots[slot].as_ref()) {
                totals[slot].resize(part.len(), 0.0);
                totals[slot].iter_mut().zip(part.iter()).for_each(|(total, part)| *total += part);
            }
        }
        Ok(totals)
    }
}

fn seed_gradients(Network { plan, .. }: &Network, lanes: &mut [Lane], gradients: Vec<Vec<f32>>) -> Result<()> {
    for (port, gradient) in plan.outputs.iter().zip(gradients) {
        let run_len = plan.slots[port.slot].len;
        let gradient =
            Batch::from_f32(&[&[gradient.len() / run_len * port.shape[0]], &port.shape[1..]].concat(), gradient)?;
        for lane in lanes.iter_mut() {
            let len = lane.runs.len() * run_len;
            let mut part = lane.gradients.borrow(len);
            gradient.feed(port, lane.runs.start, &mut part[..len]);
            lane.gradients.add(port.slot, len, part);
        }
    }
    Ok(())
}

/// Sums what the lanes hold for convolutions, and stores it in the layout of the file.
fn sum_weight_gradients(
    Network { plan, .. }: &Network,
    lanes: &mut [Lane],
    workers: &Workers,
    totals: &mut [Vec<f32>],
) -> Result<()> {
    let mut layers: Vec<(usize, Vec<WeightGradient>)> =
        lanes[0].weights.iter().map(|(step, _)| (*step, Vec::new())).collect();
    for lane in lanes {
        layers.iter_mut().zip(lane.weights.drain(..)).for_each(|((_, parts), (_, part))| parts.push(part));
    }
    let summed = workers.map(&mut layers, &|(step, parts)| {
        let view = &plan.steps[*step].inputs[1];
        let sum = parts.drain(..).reduce(WeightGradient::plus).map(WeightGradient::finish).unwrap_or_default();
        let (mut stored, strides) = (vec![0.0; sum.len()], View::row_major(0, &view.shape).strides);
        copy(
            &view.shape,
            Strided { data: &sum, strides: &strides },
            StridedMut { data: &mut stored, strides: &view.strides },
        );
        Ok((view.slot, stored))
    })?;
    summed.into_iter().for_each(|(slot, gradient)| totals[slot] = gradient);
    Ok(())
}
