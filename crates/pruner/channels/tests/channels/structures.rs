//! Attention, shape arithmetic, and what must be frozen.

use espalier_model::Attribute::{Int, Ints};
use espalier_model::{DType, Tensor};

use crate::check::{Checker, analyse};
use crate::net::Net;

#[test]
fn heads_and_computed_shapes_are_followed() {
    let checker = Checker::new();
    for (heads, size) in [(4, 8), (6, 2), (3, 3)] {
        ["separate", "fused", "merged"].iter().for_each(|form| attention(&checker, form, heads, size));
    }
    [17, 23].into_iter().for_each(|opset| grouped_queries(&checker, opset));
    computed_sizes(&checker);
    group_normalization(&checker);
    guarded_division(&checker);
    padded_shortcut(&checker);
    export_leftovers(&checker);
    checker.consult_onnxruntime();
}

/// "merged" folds the heads into the batch, as PyTorch's own attention does.
fn attention(checker: &Checker, form: &str, heads: usize, size: usize) {
    let (mut net, width) = (Net::new(17, &[0, 5, 10], 1), heads * size);
    let (batch, tokens, head_count, head_size) =
        (net.size("x", 0), net.list(&[5]), net.list(&[heads as i64]), net.list(&[size as i64]));
    let [query, key, value] = if form == "fused" {
        let (x, three) = (net.dense("x", 10, 3 * width), net.list(&[3]));
        let x = net.reshape_to(&x, &[&batch, &tokens, &three, &head_count, &head_size]);
        let x = net.transpose(&x, &[2, 0, 3, 1, 4]);
        net.split(&x, 0).map(|part| net.with_list("Squeeze", &part, &[0]))
    } else {
        [(); 3].map(|()| {
            let x = net.dense("x", 10, width);
            let x = net.reshape_to(&x, &[&batch, &tokens, &head_count, &head_size]);
            let x = net.transpose(&x, &[0, 2, 1, 3]);
            let merged = net.op("Mul", &[&batch, &head_count]);
            if form == "merged" { net.reshape_to(&x, &[&merged, &tokens, &head_size]) } else { x }
        })
    };
    let key = net.transpose(&key, if form == "merged" { &[0, 2, 1] } else { &[0, 1, 3, 2] });
    let scores = net.op("MatMul", &[&query, &key]);
    let scores = net.with_weights("Add", &scores, &[1, 5, 5]);
    let (mask, shape) = (net.node("ReduceMean", &["x"], &[("axes", Ints(vec![0, 2]))]), net.op("Shape", &[&scores]));
    let mask = net.op("Expand", &[&mask, &shape]);
    let scores = net.op("Mul", &[&mask, &scores]);
    let scores = net.op("Softmax", &[&scores]);
    let x = net.op("MatMul", &[&scores, &value]);
    let x = net.reshape_to(&x, &[&batch, &head_count, &tokens, &head_size]);
    let x = net.transpose(&x, &[0, 2, 1, 3]);
    let x = net.with_list("Reshape", &x, &[0, 0, width as i64]);
    let x = net.dense(&x, width, 10);
    let x = net.op("Add", &[&x, "x"]);
    let x = net.with_weights("LayerNormalization", &x, &[10]);
    let x = net.dense(&x, 10, 20);
    let x = net.op("Erf", &[&x]);
    let y = net.dense(&x, 20, 10);
    let kept = heads / 2 * size;
    let projections = if form == "fused" { vec![3 * kept] } else { vec![kept; 3] };
    checker.expect(&format!("{form}-{heads}"), &net.finish(&y), &[heads, 20], &[projections, vec![10; 3]].concat());
}

/// Eight query heads share four key heads.
fn grouped_queries(checker: &Checker, opset: i64) {
    let mut net = Net::new(opset, &[1, 5, 10], 1);
    let [query, key] = [8, 4].map(|heads| {
        let x = net.dense("x", 10, heads * 6);
        let x = net.with_list("Reshape", &x, &[1, 5, heads as i64, 6]);
        net.transpose(&x, &[0, 2, 1, 3])
    });
    let x = if opset >= 23 {
        net.op("Attention", &[&query, &key, &key])
    } else {
        let key = net.with_list("Unsqueeze", &key, &[2]);
        let key = net.with_list("Expand", &key, &[1, 4, 2, 5, 6]);
        let key = net.with_list("Reshape", &key, &[1, 8, 5, 6]);
        let key = net.transpose(&key, &[0, 1, 3, 2]);
        net.op("MatMul", &[&query, &key])
    };
    let y = net.conv(&x, 8, 2);
    checker.expect(&format!("grouped-queries-{opset}"), &net.finish(&y), &[4], &[24, 12, 2]);
}

/// Four groups of three channels, of which two groups stay.
fn group_normalization(checker: &Checker) {
    let mut net = Net::new(21, &[0, 3, 4, 4], 1);
    let x = net.conv("x", 3, 12);
    let (scale, bias) = (net.weights(&[12]), net.weights(&[12]));
    let x = net.node("GroupNormalization", &[&x, &scale, &bias], &[("num_groups", Int(4))]);
    let y = net.conv(&x, 12, 2);
    checker.expect("group-normalization", &net.finish(&y), &[4], &[6, 2]);
}

/// `chunk`, `expand_as` and `view` with sizes that are read at run time.
fn computed_sizes(checker: &Checker) {
    let mut net = Net::new(17, &[0, 3, 4, 4], 1);
    let x = net.conv("x", 3, 16);
    let (width, zero, axis) = (net.size(&x, 1), net.list(&[0]), net.list(&[1]));
    let half = net.with_list("Div", &width, &[2]);
    let (a, b) = (net.op("Slice", &[&x, &zero, &half, &axis]), net.op("Slice", &[&x, &half, &width, &axis]));
    let (gate, shape) = (net.op("GlobalAveragePool", &[&b]), net.op("Shape", &[&b]));
    let gate = net.op("Expand", &[&gate, &shape]);
    let b = net.op("Mul", &[&b, &gate]);
    let x = net.concat(&[&b, &a], 1);
    let (batch, area) = (net.size(&x, 0), net.with_list("Mul", &width, &[16]));
    let x = net.reshape_to(&x, &[&batch, &area]);
    let y = net.gemm(&x, 256, 3);
    let model = net.finish(&y);
    checker.expect("computed", &model, &[16], &[8, 3]);
    for seed in 0..4 {
        let channels = analyse(&model);
        let kept = vec![(0..16).filter(|unit| unit % 8 == 0 || *unit > 8 + seed).collect()];
        crate::check::assert_same_outputs(
            &channels.sparse(&kept).unwrap(),
            &channels.slim(&kept).unwrap(),
            "uneven halves",
        );
    }
}

/// Unoptimised exports make a zero bias from the weight's shape, and leave a pool its indices.
fn export_leftovers(checker: &Checker) {
    let mut net = Net::new(17, &[0, 3, 4, 4], 1);
    let weights = net.weights(&[8, 3, 1, 1]);
    let width = net.size(&weights, 0);
    let bias = net.op("ConstantOfShape", &[&width]);
    let x = net.op("Conv", &["x", &weights, &bias]);
    net.builder.named_node("MaxPool", &[&x], &["pooled", "indices"], &[("kernel_shape", Ints(vec![2, 2]))]);
    let y = net.conv("pooled", 8, 2);
    let slim = checker.expect("leftovers", &net.finish(&y), &[8], &[4, 2]);
    assert_eq!(slim.params(), 4 * 3 + 4 + 2 * 4 * 9 + 2);
}

/// The first CIFAR ResNets widen their shortcuts with channels of zeros.
fn padded_shortcut(checker: &Checker) {
    let mut net = Net::new(17, &[0, 3, 4, 4], 1);
    let x = net.conv("x", 3, 4);
    let (branch, shortcut) = (net.conv(&x, 4, 12), net.with_list("Pad", &x, &[0, 4, 0, 0, 0, 4, 0, 0]));
    let x = net.op("Add", &[&branch, &shortcut]);
    let y = net.conv(&x, 12, 2);
    checker.expect("padded-shortcut", &net.finish(&y), &[12], &[2, 6, 2]);
}

/// Instance normalisation, spelt out as Keras exports it.
fn guarded_division(checker: &Checker) {
    let mut net = Net::new(17, &[0, 3, 4, 4], 1);
    let x = net.conv("x", 3, 8);
    let square = net.op("Mul", &[&x, &x]);
    let variance = net.node("ReduceMean", &[&square], &[("axes", Ints(vec![2, 3]))]);
    let variance = net.with_number("Add", &variance, 1e-3);
    let deviation = net.op("Sqrt", &[&variance]);
    let x = net.op("Div", &[&x, &deviation]);
    let y = net.conv(&x, 8, 2);
    checker.expect("guarded-division", &net.finish(&y), &[8], &[4, 2]);
}

#[test]
fn what_no_rule_explains_is_frozen_with_its_reason() {
    type Middle = fn(&mut Net, &str) -> String;
    let cases: [(Middle, &str); 9] = [
        (|net, x| net.node("Softmax", &[x], &[("axis", Int(1))]), "normalises across channels"),
        (|net, x| net.node("LRN", &[x], &[("size", Int(3))]), "normalises across channels"),
        (|net, x| net.op("Log", &[x]), "infinite on a zeroed channel"),
        (|net, x| net.op("Div", &[x, x]), "divide by a zeroed channel"),
        (|net, x| net.op("Mystery", &[x]), "Mystery \"Mystery_1\" is not an operator that Espalier can run"),
        (|net, x| net.transpose(x, &[0, 2, 1, 3]), "slides over these channels"),
        (
            |net, x| {
                let order = net.list(&[3, 2, 1, 0]);
                net.node("Gather", &[x, &order], &[("axis", Int(1))])
            },
            "picks channels by their index",
        ),
        (
            |net, x| {
                let width = net.size(x, 1);
                let width = net.node("Cast", &[&width], &[("to", Int(1))]);
                net.op("Div", &[x, &width])
            },
            "computes with the number of these channels",
        ),
        (
            |net, x| {
                let mean = net.node("ReduceMean", &[x], &[("axes", Ints(vec![1]))]);
                net.op("Sub", &[x, &mean])
            },
            "reduces across channels",
        ),
    ];
    for (middle, reason) in cases {
        let mut net = Net::new(17, &[1, 3, 4, 4], 1);
        let x = net.conv("x", 3, 4);
        let x = middle(&mut net, &x);
        let x = net.conv(&x, 4, 6);
        let y = net.conv(&x, 6, 2);
        let channels = analyse(&net.finish(&y));
        assert!(channels.frozen()[0].reason.contains(reason), "{:?}", channels.frozen());
        // The layers after it are still pruned.
        assert_eq!(channels.groups().iter().map(|group| group.units).collect::<Vec<_>>(), [6], "{reason}");
        assert_eq!(channels.slim(&vec![vec![1, 4]]).unwrap().layers()[2].inputs, 2);
    }
}

#[test]
fn an_unknown_operator_of_unknown_shape_freezes_what_it_meets() {
    let mut net = Net::new(17, &[1, 3, 4, 4], 1);
    // It looks like a mask of one channel, but may have any number.
    let mask = net.conv("x", 3, 1);
    let mask = net.op("Mystery", &[&mask]);
    let x = net.conv("x", 3, 8);
    let x = net.op("Mul", &[&x, &mask]);
    let y = net.conv(&x, 8, 2);
    let channels = analyse(&net.finish(&y));
    assert_eq!(channels.groups(), []);
    assert!(channels.graph().check_runnable().unwrap_err().message.contains("cannot run Mystery"));
}

#[test]
fn dense_layers_behind_an_unknown_operator_are_pruned() {
    let mut net = Net::new(17, &[1, 3, 4, 4], 1);
    let x = net.op("Mystery", &["x"]);
    let x = net.gemm(&x, 7, 6);
    let x = net.op("Relu", &[&x]);
    let y = net.gemm(&x, 6, 2);
    let slim = analyse(&net.finish(&y)).slim(&vec![vec![0, 5]]).unwrap();
    assert_eq!(slim.layers().iter().map(|layer| (layer.inputs, layer.outputs)).collect::<Vec<_>>(), [(7, 2), (2, 2)]);
}

#[test]
fn quantised_weights_freeze_nothing() {
    let mut net = Net::new(17, &[1, 3, 4, 4], 1);
    let x = net.conv("x", 3, 4);
    let weights = net.builder.constant(&Tensor::from_i64(&[4, 4, 1, 1], vec![3; 16]).cast(DType::I8));
    let weights = net.with_number("DequantizeLinear", &weights, 0.1);
    let x = net.op("Conv", &[&x, &weights]);
    let y = net.conv(&x, 4, 2);
    let channels = analyse(&net.finish(&y));
    assert_eq!((channels.groups().len(), channels.frozen().len()), (2, 1));
}
