use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, PI};

use super::{Numbers, assert_close, on_every_isa};
use crate::*;

/// By the midpoint rule.
fn erf(x: f64) -> f64 {
    (0..4000).map(|step| (-(x * (f64::from(step) + 0.5) / 4000.0).powi(2)).exp()).sum::<f64>() * x / 4000.0
        * FRAC_2_SQRT_PI
}

#[test]
fn functions_match_their_formulas_and_derivatives_match_finite_differences() {
    type Formula = fn(f64) -> f64;
    let cases: [(Unary, Formula); 15] = [
        (Unary::Clamp(Bounds { min: 0.0, max: 6.0 }), |x| x.clamp(0.0, 6.0)),
        (Unary::LeakyRelu { slope: 0.25 }, |x| x.max(x / 4.0)),
        (Unary::HardSigmoid { slope: 0.25, offset: 0.5 }, |x| (x / 4.0 + 0.5).clamp(0.0, 1.0)),
        (Unary::HardSwish, |x| x * (x / 6.0 + 0.5).clamp(0.0, 1.0)),
        (Unary::Elu { scale: 2.0 }, |x| if x > 0.0 { x } else { 2.0 * x.exp_m1() }),
        (Unary::Sigmoid, |x| 1.0 / (1.0 + (-x).exp())),
        (Unary::Silu, |x| x / (1.0 + (-x).exp())),
        (Unary::Tanh, f64::tanh),
        (Unary::Erf, erf),
        (Unary::Gelu, |x| x * (1.0 + erf(x * FRAC_1_SQRT_2)) / 2.0),
        (Unary::GeluTanh, |x| x * (1.0 + ((2.0 / PI).sqrt() * (x + 0.044715 * x.powi(3))).tanh()) / 2.0),
        (Unary::Exp, f64::exp),
        (Unary::Sqrt, f64::sqrt),
        (Unary::Reciprocal, f64::recip),
        (Unary::Abs, f64::abs),
    ];
    for (function, formula) in cases {
        let all = (-70..70).map(|step| step as f32 * 0.113 + 0.01).chain([-200.0, -80.0, 30.0, 88.5]);
        let input: Vec<_> = all.filter(|&x| function != Unary::Sqrt || x > 0.0).collect();
        let slope = |x: f64| (formula(x + 1e-6) - formula(x - 1e-6)) / 2e-6;
        let expected: Vec<_> = input.iter().map(|&x| (formula(x.into()) as f32, slope(x.into()) as f32)).collect();
        on_every_isa(|| {
            let (mut values, mut slopes) = (vec![0.0; input.len()], vec![1.0; input.len()]);
            function.apply(&input, &mut values);
            function.backward(&input, &mut slopes);
            for (at, &(value, slope)) in expected.iter().enumerate() {
                assert_close(&[values[at]], &[value], 1e-6, (function, input[at]));
                assert_close(&[slopes[at]], &[slope], 1e-5, (function, input[at]));
            }
            function.apply(&[f32::NAN], &mut values[..1]);
            assert!(values[0].is_nan(), "{function:?} hides a NaN");
        });
    }
}

#[test]
fn the_exponential_reaches_zero_and_infinity() {
    on_every_isa(|| {
        let mut output = [1.0; 4];
        Unary::Exp.apply(&[f32::NEG_INFINITY, -1e30, 89.0, f32::INFINITY], &mut output);
        assert_eq!(output, [0.0, 0.0, f32::INFINITY, f32::INFINITY]);
    });
}

#[test]
fn strided_kernels_match_plain_loops_in_every_layout() {
    type Formula = fn(f32, f32) -> f32;
    let operations: [(Binary, Formula); 8] = [
        (Binary::Add, |a, b| a + b),
        (Binary::Sub, |a, b| a - b),
        (Binary::Mul, |a, b| a * b),
        (Binary::Div, |a, b| a / b),
        (Binary::Max, f32::max),
        (Binary::Min, f32::min),
        (Binary::PRelu, |a, b| if a > 0.0 { a } else { a * b }),
        (Binary::Above, |a, b| f32::from(a > b)),
    ];
    let mut numbers = Numbers(7);
    for case in 0..200 {
        let shape = [(); 4].map(|()| numbers.pick(&[1, 2, 3, 19]));
        let len = shape.iter().product();
        let mut layout = |broadcast: bool| {
            let (mut strides, mut stride, first) = ([0; 4], 1, numbers.pick(&[3, 3, 1, 0]));
            for axis in (0..4).map(|step| (first + 4 - step) % 4) {
                if !broadcast || numbers.below(3) > 0 {
                    strides[axis] = stride;
                    stride *= shape[axis];
                }
            }
            strides
        };
        let strides = [layout(true), layout(true), layout(false), layout(true)];
        let (a, b): (_, Vec<_>) = (numbers.floats(len), numbers.floats(len).iter().map(|b| b + 1e-5).collect());
        let (operation, formula) = operations[case % 8];
        let (mut copied, mut combined, mut summed) = (vec![0.0; len], vec![0.0; len], vec![0.0; len]);
        for element in 0..len {
            let index = |axis: usize| element / shape[..axis].iter().product::<usize>() % shape[axis];
            let [x, y, dense, reduced] =
                strides.map(|strides| (0..4).map(|axis| index(axis) * strides[axis]).sum::<usize>());
            copied[dense] = a[x];
            combined[dense] = formula(a[x], b[y]);
            summed[reduced] += f64::from(a[x] * b[y]);
        }
        on_every_isa(|| {
            let (a, b) = (Strided { data: &a, strides: &strides[0] }, Strided { data: &b, strides: &strides[1] });
            let mut data = vec![0.0; len];
            multiply_add(&shape, a, b, StridedMut { data: &mut data, strides: &strides[3] });
            assert_close(&data, &summed.iter().map(|&sum| sum as f32).collect::<Vec<_>>(), 1e-4, (shape, strides));
            copy(&shape, a, StridedMut { data: &mut data, strides: &strides[2] });
            assert_eq!(data, copied);
            binary(operation, &shape, a, b, StridedMut { data: &mut data, strides: &strides[2] });
            assert_eq!(data, combined, "{operation:?}");
        });
    }
}
