//! Rounding, ranking, excludes, and finding zeros.

use std::sync::Arc;

use espalier_channels::{Channels, Scope};
use espalier_model::{Model, Tensor};

use crate::check::{analyse, assert_same_outputs};
use crate::net::{Net, view};

fn chain(width: usize) -> Model {
    let mut net = Net::new(17, &[1, 2], 1);
    let x = net.dense("x", 2, width);
    let y = net.dense(&x, width, 2);
    net.finish(&y)
}

#[test]
fn widths_are_rounded_as_amd_rounds_them() {
    let table = [
        (10, 2, [10, 8, 8, 6, 6, 4, 2, 2, 2]),
        (16, 2, [14, 12, 12, 10, 8, 6, 4, 4, 2]),
        (64, 8, [56, 48, 48, 40, 32, 24, 16, 16, 8]),
        (100, 2, [90, 80, 70, 60, 50, 40, 30, 20, 10]),
    ];
    for (width, divisor, kept) in table {
        let channels = analyse(&chain(width));
        let group = &channels.groups()[0];
        assert_eq!((1..10).map(|step| group.counts(f64::from(step) * 0.1, divisor)[0]).collect::<Vec<_>>(), kept);
    }
    let channels = analyse(&chain(27));
    let group = &channels.groups()[0];
    assert_eq!(group.ratios(8).iter().map(|&ratio| group.counts(ratio, 8)[0]).collect::<Vec<_>>(), [27, 24, 16, 8]);
}

/// One input, four hidden channels under names as PyTorch gives them, and one output.
fn tiny(filters: [f32; 4], bias: [f32; 4], readers: [f32; 4]) -> Model {
    let mut net = Net::new(17, &[1, 1], 1);
    net.builder.weight("onnx::Gemm_7", &Tensor::from_f32(&[1, 4], filters.into()));
    net.builder.weight("bias", &Tensor::from_f32(&[4], bias.into()));
    net.builder.weight("head.weight", &Tensor::from_f32(&[4, 1], readers.into()));
    net.builder.named_node("Gemm", &["x", "onnx::Gemm_7", "bias"], &["/body/body.0/fc/Gemm"], &[]);
    let y = net.op("MatMul", &["/body/body.0/fc/Gemm", "head.weight"]);
    net.finish(&y)
}

#[test]
fn l1_ranks_by_the_first_filters_or_by_the_whole_group() {
    let channels = analyse(&tiny([-3.0, 1.0, 1.0, 2.0], [0.0; 4], [0.1, 9.0, 1.0, 1.0]));
    let kept = |scope, ratio| channels.groups()[0].choose(&channels.l1(0, scope), ratio, 1);
    assert_eq!(kept(Scope::First, 0.25), [0, 2, 3], "of equal norms, the lower index goes");
    assert_eq!(kept(Scope::Group, 0.5), [0, 1]);
}

#[test]
fn a_zero_filter_goes_only_if_its_bias_is_zero_too() {
    let channels = analyse(&tiny([0.0, 0.0, 1.0, 1.0], [0.0, 0.5, 0.0, 0.0], [1.0, 1.0, 0.0, 1.0]));
    assert_eq!(channels.nonzero(), [[1, 3]]);
    assert_same_outputs(channels.graph(), &channels.slim(&channels.nonzero()).unwrap(), "masked elsewhere");
    let masks: Vec<_> = channels.zero_masks().into_iter().map(|(.., mask)| mask).collect();
    assert_eq!(masks, [[true, false, false, false], [false, false, true, false], [true, false, true, false]]);
}

#[test]
fn a_node_is_excluded_by_any_of_its_names() {
    let graph = Arc::new(view(&tiny([1.0; 4], [0.0; 4], [1.0; 4])));
    let groups = |name: &str| Channels::new(graph.clone(), &[name.into()]).map(|channels| channels.groups().len());
    for name in ["/body/body.0/fc/Gemm", "onnx::Gemm_7", "body.0.fc", "body.0", "body", "/body/body.0"] {
        assert_eq!(groups(name), Ok(0), "{name}");
    }
    assert_eq!(groups("head"), Ok(1));
    assert!(groups("bod").unwrap_err().message.contains("no node, weight or module"));
    assert!(groups("body.0.cf").unwrap_err().message.contains("did you mean \"body.0.fc\""));
}
