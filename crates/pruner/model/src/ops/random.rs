//! Random numbers. They follow from the node's seed, or else from its name, so that every run draws the same.

use super::call::sizes;
use super::{Call, Operator, Outcome, Type, floats};
use crate::{DType, Tensor};

pub const RandomNormal: Operator = Operator::new(infer, normal);
pub const RandomNormalLike: Operator = Operator::new(infer, normal);
pub const RandomUniform: Operator = Operator::new(infer, uniform);
pub const RandomUniformLike: Operator = Operator::new(infer, uniform);

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let (like, shape) = match call.has(0) {
        true => (call.dtype(0)?, call.shape(0)?.to_vec()),
        false => (DType::F32, sizes(call.node.ints("shape").unwrap_or_default())?),
    };
    Ok(vec![Type { dtype: DType::from_code(call.node.int("dtype", like.code().into()) as i32), shape }])
}

/// Numbers between 0 and 1, by SplitMix64.
fn draws(call: &Call) -> impl FnMut() -> f32 {
    let by_name = call.node.name.bytes().fold(0, |hash: u64, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    let mut state = call.node.attribute("seed").map_or(by_name, |seed| seed.f().to_bits().into());
    move || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((bits >> 41) as f32 + 0.5) / (1 << 23) as f32
    }
}

fn uniform(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (low, high, mut draw) = (call.node.float("low", 0.0), call.node.float("high", 1.0), draws(call));
    floats(outputs, (0..outputs[0].len()).map(|_| low + (high - low) * draw()).collect())
}

/// By the Box-Muller transform.
fn normal(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (mean, scale, mut draw) = (call.node.float("mean", 0.0), call.node.float("scale", 1.0), draws(call));
    let one = |_| mean + scale * (-2.0 * draw().ln()).sqrt() * (std::f32::consts::TAU * draw()).cos();
    floats(outputs, (0..outputs[0].len()).map(one).collect())
}
