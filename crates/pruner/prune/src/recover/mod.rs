//! Wins back what removing channels cost, from calibration data and without training.

mod compensate;
mod least_squares;
mod moments;
mod refit;
mod tune;
mod validation;

use espalier_evaluate::downstream;
use espalier_model::{Graph, Layer};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

pub(crate) use compensate::compensate;
pub(crate) use moments::{Targets, restate_normalizations, restore_moments};
pub(crate) use refit::refit;
pub(crate) use tune::{Tuning, tune};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Recovery {
    None,
    /// Adaptive BN: every channel gets its mean and variance back.
    Stats,
    /// Each layer makes up for its own lost inputs, from statistics of the unpruned model. Needs no further pass.
    Local,
    /// Layer after layer is fitted to the unpruned model's outputs, on the inputs that it now gets.
    Refit,
}

/// Whether a filter sees fewer values than it did.
fn lost_inputs(original: &Layer, slim: &Layer) -> bool {
    slim.inputs / slim.groups * slim.taps < original.inputs / original.groups * original.taps
}

/// The indices of the layers whose outputs pruning has changed.
fn disturbed(original: &Graph, slim: &Graph) -> Vec<usize> {
    let pairs = original.layers().iter().zip(slim.layers());
    let narrowed = pairs.filter(|(original, slim)| lost_inputs(original, slim)).map(|(_, slim)| slim.node);
    let weights =
        |graph: &Graph, name: &str| Some(graph.shape(graph.nodes[graph.node_named(name)?].input(1)?).to_vec());
    let recurrent = slim
        .steps()
        .filter(|(_, node)| node.op.is_recurrent() && weights(slim, &node.name) != weights(original, &node.name));
    let reached = downstream(slim, narrowed.chain(recurrent.map(|(id, _)| id)));
    (0..slim.layers().len()).filter(|&index| reached[slim.layers()[index].node]).collect()
}

/// Whether new weights can be stored even as float16.
fn storable(values: &[f32]) -> bool {
    const LARGEST_FLOAT16: f32 = 65_504.0;
    values.iter().all(|value| value.abs() < LARGEST_FLOAT16)
}
