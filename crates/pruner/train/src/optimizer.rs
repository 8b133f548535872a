//! The update rules, as PyTorch's `SGD` and `AdamW` define them.

use espalier_exec::Workers;
use espalier_support::Result;

use crate::parameters::{Kind, Parameters};
use crate::{Optimizer, Settings};

const ADAM_SQUARES_DECAY: f32 = 0.999;
const ADAM_EPSILON: f32 = 1e-8;

pub(crate) struct Descent {
    pub optimizer: Optimizer,
    pub peak_rate: f32,
    momentum: f32,
    weight_decay: f32,
    pub steps: u64,
    /// For each number: its velocity, or Adam's two averages.
    pub memory: Vec<f32>,
}

impl Descent {
    /// `normalized` says whether layers are followed by batch normalisation, which allows far larger steps.
    pub fn new(settings: &Settings, normalized: bool, len: usize) -> Self {
        let optimizer = settings.optimizer.unwrap_or(if normalized { Optimizer::Sgd } else { Optimizer::Adam });
        let (rate, decay, width) = match (optimizer, normalized) {
            // At the 0.01 that is usual for longer courses, a few epochs lose what a refit had kept.
            (Optimizer::Sgd, true) => (3e-3, 5e-4, 1),
            (Optimizer::Sgd, false) => (1e-3, 1e-4, 1),
            (Optimizer::Adam, true) => (1e-3, 1e-2, 2),
            (Optimizer::Adam, false) => (1e-4, 1e-2, 2),
        };
        Self {
            optimizer,
            peak_rate: settings.learning_rate.unwrap_or(rate),
            momentum: settings.momentum,
            weight_decay: settings.weight_decay.unwrap_or(decay),
            steps: 0,
            memory: vec![0.0; len * width],
        }
    }

    /// Moves against `scale` times the gradients, and clears them.
    pub fn step(&mut self, parameters: &mut Parameters, scale: f32, rate: f32, workers: &Workers) -> Result<()> {
        self.steps += 1;
        let Self { optimizer, momentum, weight_decay, steps, .. } = *self;
        let width = self.memory.len() / parameters.values.len();
        let (mut values, mut gradients, mut memory) =
            (&mut parameters.values[..], &mut parameters.gradients[..], &mut self.memory[..]);
        let mut tasks = Vec::new();
        for parameter in &parameters.list {
            let len = parameter.range.len();
            let parts =
                (values.split_off_mut(..len), gradients.split_off_mut(..len), memory.split_off_mut(..len * width));
            if let ((Some(values), Some(gradients), Some(memory)), true) = (parts, parameter.kind != Kind::Statistic) {
                tasks.push((
                    values,
                    gradients,
                    memory,
                    if parameter.kind == Kind::Weights { weight_decay } else { 0.0 },
                ));
            }
        }
        let unbias = |decay: f32| 1.0 / (1.0 - f64::from(decay).powf(steps as f64)) as f32;
        let (mean_scale, square_scale) = (unbias(momentum), unbias(ADAM_SQUARES_DECAY));
        workers.map(&mut tasks, &|(values, gradients, memory, decay)| {
            let (first, second) = memory.split_at_mut(values.len());
            let numbers = values.iter_mut().zip(gradients.iter()).zip(first);
            match optimizer {
                Optimizer::Sgd => {
                    for ((value, gradient), velocity) in numbers {
                        *velocity = flushed(*velocity * momentum + gradient * scale + *decay * *value);
                        *value -= rate * *velocity;
                    }
                }
                Optimizer::Adam => {
                    for (((value, gradient), mean), square) in numbers.zip(second) {
                        let gradient = gradient * scale;
                        *mean = flushed(*mean * momentum + gradient * (1.0 - momentum));
                        *square =
                            flushed(*square * ADAM_SQUARES_DECAY + gradient * gradient * (1.0 - ADAM_SQUARES_DECAY));
                        *value -= rate
                            * (*mean * mean_scale / ((*square * square_scale).sqrt() + ADAM_EPSILON) + *decay * *value);
                    }
                }
            }
            gradients.fill(0.0);
            Ok(())
        })?;
        Ok(())
    }
}

/// The averages of an idle weight decay into subnormal numbers, on which some processors are a hundred times slower.
fn flushed(value: f32) -> f32 {
    if value.abs() < 1e-30 { 0.0 } else { value }
}
