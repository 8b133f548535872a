//! Activations and other functions of one value, with their derivatives.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use crate::finish::Bounds;
use crate::math::{abs, erf, exp, sigmoid, tanh};
use crate::simd::{Vector, dispatch};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Clamp(Bounds),
    LeakyRelu { slope: f32 },
    HardSigmoid { slope: f32, offset: f32 },
    HardSwish,
    Elu { scale: f32 },
    Sigmoid,
    Silu,
    Tanh,
    Erf,
    Gelu,
    GeluTanh,
    Exp,
    Sqrt,
    Reciprocal,
    Abs,
}

const UNIT: Bounds = Bounds { min: 0.0, max: 1.0 };
const SQRT_2_OVER_PI: f32 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2;
const GELU_CUBE: f32 = 0.044_715;

impl Unary {
    pub fn apply(self, input: &[f32], output: &mut [f32]) {
        assert_eq!(input.len(), output.len());
        dispatch!(V => for at in (0..input.len()).step_by(V::LANES) {
            let count = V::LANES.min(input.len() - at);
            self.value(V::read(input, at, count)).write(output, at, count);
        });
    }

    /// Multiplies `gradient` by the derivative at `input`. For [`Unary::Clamp`], the output serves as well.
    pub fn backward(self, input: &[f32], gradient: &mut [f32]) {
        assert_eq!(input.len(), gradient.len());
        dispatch!(V => for at in (0..input.len()).step_by(V::LANES) {
            let count = V::LANES.min(input.len() - at);
            (self.derivative(V::read(input, at, count)) * V::read(gradient, at, count)).write(gradient, at, count);
        });
    }

    #[inline(always)]
    fn value<V: Vector>(self, x: V) -> V {
        let (zero, half, one) = (V::zero(), V::splat(0.5), V::splat(1.0));
        match self {
            Self::Clamp(bounds) => bounds.clamp(x),
            Self::LeakyRelu { slope } => x.if_above(zero, x, x.times(slope)),
            Self::HardSigmoid { slope, offset } => UNIT.clamp(x.times_plus(slope, V::splat(offset))),
            Self::HardSwish => x * UNIT.clamp(x.times_plus(1.0 / 6.0, half)),
            Self::Elu { scale } => x.if_above(zero, x, (exp(x) - one).times(scale)),
            Self::Sigmoid => sigmoid(x),
            Self::Silu => x * sigmoid(x),
            Self::Tanh => tanh(x),
            Self::Erf => erf(x),
            Self::Gelu => x * erf(x.times(FRAC_1_SQRT_2)).mul_add(half, half),
            Self::GeluTanh => x * sigmoid((x * x).times_plus(GELU_CUBE, one) * x.times(2.0 * SQRT_2_OVER_PI)),
            Self::Exp => exp(x),
            Self::Sqrt => x.sqrt(),
            Self::Reciprocal => one / x,
            Self::Abs => abs(x),
        }
    }

    #[inline(always)]
    fn derivative<V: Vector>(self, x: V) -> V {
        let (zero, half, one) = (V::zero(), V::splat(0.5), V::splat(1.0));
        match self {
            Self::Clamp(bounds) => bounds.pass(x, one),
            Self::LeakyRelu { slope } => x.if_above(zero, one, V::splat(slope)),
            Self::HardSigmoid { slope, offset } => UNIT.pass(x.times_plus(slope, V::splat(offset)), V::splat(slope)),
            Self::HardSwish => {
                let gate = x.times_plus(1.0 / 6.0, half);
                UNIT.clamp(gate) + UNIT.pass(gate, x.times(1.0 / 6.0))
            }
            Self::Elu { scale } => x.if_above(zero, one, exp(x).times(scale)),
            Self::Sigmoid => {
                let y = sigmoid(x);
                y * (one - y)
            }
            Self::Silu => {
                let gate = sigmoid(x);
                gate * x.mul_add(one - gate, one)
            }
            Self::Tanh => {
                let y = tanh(x);
                one - y * y
            }
            Self::Erf => exp(zero - x * x).times(FRAC_2_SQRT_PI),
            Self::Gelu => {
                let density = exp((x * x).times(-0.5)).times(SQRT_2_OVER_PI / 2.0);
                x.mul_add(density, erf(x.times(FRAC_1_SQRT_2)).mul_add(half, half))
            }
            Self::GeluTanh => {
                let scaled = x.times(2.0 * SQRT_2_OVER_PI);
                let gate = sigmoid((x * x).times_plus(GELU_CUBE, one) * scaled);
                gate * ((x * x).times_plus(3.0 * GELU_CUBE, one) * scaled).mul_add(one - gate, one)
            }
            Self::Exp => exp(x),
            Self::Sqrt => half / x.sqrt(),
            Self::Reciprocal => V::splat(-1.0) / (x * x),
            Self::Abs => x.if_above(zero, one, zero.if_above(x, V::splat(-1.0), zero)),
        }
    }
}
