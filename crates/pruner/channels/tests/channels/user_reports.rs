//! The graphs on which users report that other pruners break.

use espalier_model::Attribute::{Int, Ints, Text};

use crate::check::{Checker, analyse};
use crate::net::Net;

#[test]
fn each_reported_graph_is_pruned_rightly() {
    let checker = Checker::new();
    let cases = [
        split_then_concat,
        concat_with_itself,
        grouped_convolution,
        squeeze_and_excite,
        one_channel_broadcast,
        flatten_into_dense,
        dense_into_feature_map,
        channel_shuffle,
        pixel_shuffle,
        prelu,
        transposed_convolution,
        one_output_is_not_depthwise,
        shared_weights,
        concat_into_residual,
        odd_widths,
    ];
    cases.iter().for_each(|case| case(&checker));
    checker.consult_onnxruntime();
}

fn image_net() -> Net {
    Net::new(17, &[0, 3, 6, 6], 1)
}

fn split_then_concat(checker: &Checker) {
    for opset in [11, 13, 18] {
        let mut net = Net::new(opset, &[0, 3, 6, 6], 1);
        let x = net.conv("x", 3, 16);
        let [a, b] = net.split(&x, 1);
        let c = net.conv(&b, 8, 8);
        let c = net.op("Add", &[&b, &c]);
        let x = net.concat(&[&a, &b, &c], 1);
        let y = net.conv(&x, 24, 2);
        let model = net.finish(&y);
        checker.expect(&format!("c2f-{opset}"), &model, &[16], &[8, 4, 2]);
        // The halves need not stay equal.
        let slim = analyse(&model).slim(&vec![vec![0, 8, 9, 10]]).unwrap();
        assert_eq!(slim.layers()[2].inputs, 1 + 3 + 3);
    }
}

fn concat_with_itself(checker: &Checker) {
    let mut net = image_net();
    let x = net.conv("x", 3, 8);
    let x = net.norm(&x, 8);
    let x = net.concat(&[&x, &x], 1);
    let y = net.conv(&x, 16, 2);
    assert_eq!(checker.expect("self-concat", &net.finish(&y), &[8], &[4, 2]).layers()[1].inputs, 8);
}

fn grouped_convolution(checker: &Checker) {
    let mut net = image_net();
    let x = net.conv("x", 3, 4);
    let x = net.grouped("Conv", &x, 4, 8, 2);
    let y = net.conv(&x, 8, 2);
    let model = net.finish(&y);
    checker.expect("grouped", &model, &[4, 8], &[2, 4, 2]);
    let uneven = analyse(&model).slim(&vec![vec![0, 1, 2, 3], vec![0, 1, 2, 4]]).err().unwrap();
    assert!(uneven.message.contains("equal numbers"), "{uneven}");
}

fn squeeze_and_excite(checker: &Checker) {
    let mut net = image_net();
    let x = net.conv("x", 3, 8);
    let x = net.norm(&x, 8);
    let x = net.op("Relu", &[&x]);
    let gate = net.op("GlobalAveragePool", &[&x]);
    let gate = net.conv(&gate, 8, 16);
    let gate = net.op("Relu", &[&gate]);
    let gate = net.conv(&gate, 16, 8);
    let gate = net.op("HardSigmoid", &[&gate]);
    let x = net.op("Mul", &[&x, &gate]);
    let y = net.conv(&x, 8, 2);
    checker.expect("squeeze-excite", &net.finish(&y), &[8, 16], &[4, 8, 4, 2]);
}

fn one_channel_broadcast(checker: &Checker) {
    let mut net = image_net();
    let (mask, x) = (net.conv("x", 3, 1), net.conv("x", 3, 32));
    let x = net.op("Mul", &[&mask, &x]);
    let y = net.conv(&x, 32, 2);
    checker.expect("mask", &net.finish(&y), &[32], &[1, 16, 2]);
}

fn flatten_into_dense(checker: &Checker) {
    for channels_last in [false, true] {
        let mut net = image_net();
        let x = net.conv("x", 3, 16);
        let x = if channels_last { net.transpose(&x, &[0, 2, 3, 1]) } else { x };
        let x = net.op("Flatten", &[&x]);
        let y = net.gemm(&x, 16 * 36, 2);
        let slim = checker.expect(&format!("flatten-{channels_last}"), &net.finish(&y), &[16], &[8, 2]);
        assert_eq!(slim.layers()[1].inputs, 288);
    }
}

fn dense_into_feature_map(checker: &Checker) {
    // With 4 channels, the longest axis is the wrong one to carry them.
    for (channels, side) in [(16, 4), (4, 6)] {
        let mut net = Net::new(17, &[0, 5], 1);
        let x = net.gemm("x", 5, channels * side * side);
        let x = net.with_list("Reshape", &x, &[-1, channels as i64, side as i64, side as i64]);
        let y = net.grouped("ConvTranspose", &x, channels, 3, 1);
        checker.expect(&format!("unflatten-{side}"), &net.finish(&y), &[channels], &[channels * side * side / 2, 3]);
    }
}

fn channel_shuffle(checker: &Checker) {
    let mut net = image_net();
    let (a, b) = (net.conv("x", 3, 8), net.conv("x", 3, 8));
    let x = net.concat(&[&a, &b], 1);
    let x = net.shuffle(&x, 16, 6);
    let [a, b] = net.split(&x, 1);
    let b = net.conv(&b, 8, 6);
    let x = net.concat(&[&a, &b], 1);
    let y = net.conv(&x, 14, 2);
    checker.expect("shuffle", &net.finish(&y), &[8, 6], &[4, 4, 3, 2]);
}

fn pixel_shuffle(checker: &Checker) {
    for form in ["DCR", "CRD", "Reshape"] {
        let mut net = image_net();
        let x = net.conv("x", 3, 16);
        let x = if form == "Reshape" {
            let x = net.with_list("Reshape", &x, &[-1, 4, 2, 2, 6, 6]);
            let x = net.transpose(&x, &[0, 1, 4, 2, 5, 3]);
            net.with_list("Reshape", &x, &[-1, 4, 12, 12])
        } else {
            net.node("DepthToSpace", &[&x], &[("blocksize", Int(2)), ("mode", Text(form))])
        };
        let y = net.conv(&x, 4, 2);
        checker.expect(&format!("pixel-shuffle-{form}"), &net.finish(&y), &[4], &[8, 2]);
    }
}

fn prelu(checker: &Checker) {
    for (slope, params) in [(&[64, 1, 1][..], 32), (&[1], 1)] {
        let mut net = image_net();
        let x = net.conv("x", 3, 64);
        let x = net.norm(&x, 64);
        let x = net.with_weights("PRelu", &x, slope);
        let y = net.conv(&x, 64, 2);
        let slim = checker.expect(&format!("prelu-{params}"), &net.finish(&y), &[64], &[32, 2]);
        assert_eq!(slim.constant_input(slim.node_named(&x).unwrap(), 1).unwrap().len(), params);
    }
}

fn transposed_convolution(checker: &Checker) {
    for (width, groups) in [(8, 1), (12, 1), (12, 2)] {
        let mut net = image_net();
        let x = net.conv("x", 3, 8);
        let x = net.grouped("ConvTranspose", &x, 8, width, groups);
        let y = net.conv(&x, width, 3);
        checker.expect(&format!("transposed-{width}-{groups}"), &net.finish(&y), &[8, width], &[4, width / 2, 3]);
    }
}

fn one_output_is_not_depthwise(checker: &Checker) {
    let (mut net, mut x) = (image_net(), "x".to_owned());
    for (inputs, outputs) in [(3, 16), (16, 64), (64, 1), (1, 4), (4, 2)] {
        x = net.conv(&x, inputs, outputs);
        x = net.norm(&x, outputs);
    }
    checker.expect("single-channel", &net.finish(&x), &[16, 64, 4], &[8, 32, 1, 2, 2]);
}

fn shared_weights(checker: &Checker) {
    let mut net = image_net();
    let (a, b, weights) = (net.conv("x", 3, 8), net.conv("x", 3, 8), net.weights(&[6, 8, 1, 1]));
    let [a, b] = [a, b].map(|x| net.node("Conv", &[&x, &weights], &[("kernel_shape", Ints(vec![1, 1]))]));
    let x = net.concat(&[&a, &b], 1);
    let y = net.conv(&x, 12, 2);
    let slim = checker.expect("shared", &net.finish(&y), &[8, 6], &[4, 4, 3, 3, 2]);
    assert_eq!(slim.values[slim.value_named(&weights).unwrap()].uses.len(), 2);
}

fn concat_into_residual(checker: &Checker) {
    let mut net = image_net();
    let (a, b) = (net.conv("x", 3, 4), net.conv("x", 3, 8));
    let x = net.concat(&[&a, "x", &b], 1);
    let residual = net.conv(&x, 15, 15);
    let residual = net.with_number("Mul", &residual, 0.17);
    let x = net.op("Add", &[&x, &residual]);
    let y = net.conv(&x, 15, 2);
    checker.expect("inception-resnet", &net.finish(&y), &[12], &[2, 4, 9, 2]);
}

fn odd_widths(checker: &Checker) {
    let mut net = image_net();
    let x = net.conv("x", 3, 30);
    let x = net.conv(&x, 30, 14);
    let x = net.conv(&x, 14, 3);
    let y = net.conv(&x, 3, 2);
    let model = net.finish(&y);
    checker.expect("odd", &model, &[30, 14, 3], &[15, 7, 1, 2]);
    let channels = analyse(&model);
    let counts: Vec<_> =
        channels.groups().iter().zip([0.05, 0.1, 0.1]).map(|(group, ratio)| group.counts(ratio, 8)[0]).collect();
    assert_eq!(counts, [30, 14, 3]);
}
