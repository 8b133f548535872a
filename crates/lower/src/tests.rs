//! The logic that a whole mapping hides. `test/map` checks results through the public API.

use espalier_model::Attribute::Ints;
use espalier_model::{Builder, DType, Graph, InputShapes, Tensor};

use crate::import::import;
use crate::network::{Axis, Main, Network, Shape};
use crate::plan::memory::{Memory, allocate};
use crate::quantize::{Factor, Rounding, shifted};

/// Convolutions of 8 channels on 4x4 pixels, each followed by `activation`.
fn chain(layers: usize, activation: &str) -> espalier_support::Result<Network> {
    let mut builder = Builder::new("chain", 17);
    let mut x = builder.input("x", DType::F32, &[1, 8, 4, 4]);
    for _ in 0..layers {
        let weights = builder.constant(&Tensor::from_f32(&[8, 8, 3, 3], vec![0.5; 576]));
        x = builder.node("Conv", &[&x, &weights], &[("pads", Ints(vec![1; 4]))]);
        x = builder.node(activation, &[&x], &[]);
    }
    import(&Graph::new(&builder.finish(&[&x])?, &InputShapes::default())?)
}

#[test]
fn an_activation_joins_its_layer_as_a_clamp_a_slope_or_a_table() {
    let parts = |activation| {
        let network = chain(1, activation).unwrap();
        let [step] = &network.steps[..] else { panic!("{activation} takes a step of its own") };
        let Main::Filter(filter) = &step.main else { panic!("a convolution is a filter") };
        (step.result.clamp, filter.slopes.as_ref().map(|slopes| slopes[0]), step.posts.len())
    };
    assert_eq!(parts("Relu"), (Some((0.0, f32::INFINITY)), None, 0));
    assert_eq!(parts("LeakyRelu"), (None, Some(0.01), 0));
    assert_eq!(parts("Tanh"), (None, None, 1));
}

#[test]
fn the_host_takes_a_softmax_only_after_the_last_layer() {
    assert_eq!(chain(1, "Softmax").unwrap().host_nodes, [1]);
    assert!(chain(2, "Softmax").unwrap_err().message.contains("cannot map Softmax \"Softmax_1\""));
}

#[test]
fn tensors_take_turns_in_the_hub_and_spill_where_it_is_full() {
    let (network, bytes) = (chain(5, "Relu").unwrap(), Shape::new(4, 4, 8).bytes());
    let inner = |hub_bytes| {
        let addresses = allocate(&network, hub_bytes).tensors;
        addresses[1..5].iter().map(|at| (at.memory == Memory::Hub).then_some(at.offset)).collect::<Vec<_>>()
    };
    assert_eq!(inner(9 * bytes), [Some(0), Some(bytes), Some(0), Some(bytes)]);
    assert_eq!(inner(2 * bytes - 1), [Some(0), None, Some(0), None]);
}

#[test]
fn requantising_keeps_15_bits_rounds_ties_upwards_and_saturates() {
    for ratio in [1e-4, 0.0123, 0.5, 1.0, -0.7, 300.0] {
        let error = Factor::new(ratio).apply(1 << 30) as f64 / f64::from(1 << 30) / ratio - 1.0;
        assert!(error.abs() < 2f64.powi(-14), "{ratio}");
    }
    assert_eq!([-3, -1, 1, 3].map(|halves| shifted(halves, 1)), [-1, 0, 1, 2]);
    let relu = Rounding { zero: -100, least: -100, most: 127 };
    assert_eq!([-5, 5, 1000].map(|number| relu.apply(number)), [-100, -95, 127]);
}

#[test]
fn an_average_counts_declared_padding_only_where_asked() {
    let axis = Axis { kernel: 3, stride: 2, dilation: 1, before: 1, after: 0 };
    assert_eq!([0, 1, 2].map(|output| axis.counted_taps(output, 5, false)), [2, 3, 2]);
    assert_eq!([0, 1, 2].map(|output| axis.counted_taps(output, 5, true)), [3, 3, 2]);
}
