//! Seeded random graphs. ESPALIER_FUZZ_ROUNDS makes the search longer.

use std::sync::Arc;

use espalier_channels::{Channels, Kept};
use espalier_model::Attribute::{Int, Ints, Text};
use espalier_model::{Graph, InputShapes, Model};

use crate::check::{Checker, analyse};
use crate::net::Net;

const SIDE: usize = 4;

/// A value and its channels.
type Feature = (String, usize);

/// Adds one random structure on top of `x`, which may also use the earlier value `other`.
fn grow(net: &mut Net, (x, width): Feature, (other, other_width): Feature) -> Feature {
    let fresh = [2, 3, 4, 6, 8, 12][net.random.usize(..6)];
    let convolution = if net.random.u8(..4) == 0 { "ConvTranspose" } else { "Conv" };
    let side = SIDE as i64;
    match net.random.u8(..20) {
        0 => (net.norm(&x, width), width),
        1 => (net.op(["Tanh", "Sigmoid", "Softplus", "LeakyRelu"][width % 4], &[&x]), width),
        2 => (net.with_weights(["PRelu", "Mul", "Add", "Sub"][fresh % 4], &x, &[width, 1, 1]), width),
        3 | 4 => {
            let other = if other_width == width { other } else { net.conv(&other, other_width, width) };
            (net.op(["Add", "Mul", "Max"][fresh % 3], &[&x, &other]), width)
        }
        5 | 6 if width + other_width < 40 => (net.concat(&[&x, &other], 1), width + other_width),
        7 if width % 2 == 0 => {
            let [a, b] = net.split(&x, 1);
            if fresh % 2 == 0 { (net.concat(&[&b, &a], 1), width) } else { (net.op("Add", &[&a, &b]), width / 2) }
        }
        8 if width > 3 => {
            let start = net.random.usize(..width / 2);
            let (end, kept) = [(i64::MAX, width - start), (-1, width - start - 1)][fresh % 2];
            (net.slice(&x, start as i64, end), kept)
        }
        9 if width < 16 => {
            (net.grouped(convolution, &x, width, width * (1 + fresh % 2), width), width * (1 + fresh % 2))
        }
        10 | 11 if width % 2 == 0 => (net.grouped(convolution, &x, width, 2 * fresh, 2), 2 * fresh),
        12 if width % 2 == 0 => (net.shuffle(&x, width as i64, side), width),
        13 if width % 4 == 0 && net.opset >= 11 => {
            let x =
                net.node("DepthToSpace", &[&x], &[("blocksize", Int(2)), ("mode", Text(["DCR", "CRD"][fresh % 2]))]);
            match fresh > 4 {
                true => (net.node("SpaceToDepth", &[&x], &[("blocksize", Int(2))]), width),
                false => (
                    net.node(
                        "AveragePool",
                        &[&x],
                        &[("kernel_shape", Ints(vec![2, 2])), ("strides", Ints(vec![2, 2]))],
                    ),
                    width / 4,
                ),
            }
        }
        14 => {
            let x = net.transpose(&x, &[0, 2, 3, 1]);
            let x = net.dense(&x, width, fresh);
            (net.transpose(&x, &[0, 3, 1, 2]), fresh)
        }
        15 => {
            let (batch, area) = (net.size(&x, 0), net.list(&[(width * SIDE * SIDE) as i64]));
            let flat = net.reshape_to(&x, &[&batch, &area]);
            let gate = net.gemm(&flat, width * SIDE * SIDE, other_width);
            let gate = net.with_list("Reshape", &gate, &[0, -1, 1, 1]);
            (net.op("Mul", &[&other, &gate]), other_width)
        }
        16 if net.opset >= 11 => (net.with_list("Pad", &x, &[0, 1, 0, 0, 0, 2, 0, 0]), width + 3),
        18 => {
            let mask = net.conv(&other, other_width, 1);
            let mask = net.with_list("Expand", &mask, &[1, width as i64, side, side]);
            let mask = net.op("Sigmoid", &[&mask]);
            (net.op("Mul", &[&x, &mask]), width)
        }
        17 if width < 16 => (net.with_list("Tile", &x, &[1, 2, 1, 1]), 2 * width),
        _ => (net.grouped(convolution, &x, width, fresh, 1), fresh),
    }
}

fn random_model(seed: u64) -> Model {
    let mut net =
        Net::new([9, 11, 13, 18][seed as usize % 4], &[usize::from(seed.is_multiple_of(3)), 3, SIDE, SIDE], seed);
    let mut features = vec![("x".to_owned(), 3), (net.conv("x", 3, 8), 8)];
    for _ in 0..net.random.usize(3..12) {
        let (last, other) =
            (features[features.len() - 1].clone(), features[net.random.usize(..features.len())].clone());
        features.push(grow(&mut net, last, other));
    }
    let (x, width) = &features[features.len() - 1];
    let y = net.conv(x, *width, 2);
    net.finish(&y)
}

fn rounds() -> u64 {
    std::env::var("ESPALIER_FUZZ_ROUNDS").map_or(200, |rounds| rounds.parse().unwrap())
}

#[test]
fn random_graphs_prune_to_what_their_sparse_forms_compute() {
    let (checker, mut shrunk) = (Checker::new(), 0);
    for seed in 0..rounds() {
        let channels = analyse(&random_model(seed));
        let slim = checker.prune(&format!("seed-{seed}"), &channels, seed, None);
        shrunk += u64::from(slim.macs() < channels.graph().macs());
        // A slim model is a model like any other.
        if seed % 4 == 0 {
            checker.prune(&format!("seed-{seed}-again"), &analyse(&slim.model), seed, None);
        }
    }
    assert!(shrunk > rounds() * 3 / 4, "only {shrunk} graphs could be pruned");
    checker.consult_onnxruntime();
}

#[test]
fn a_damaged_graph_is_refused_or_pruned_validly() {
    let mut random = fastrand::Rng::with_seed(1);
    for seed in 0..rounds() {
        let bytes = random_model(seed).to_bytes().unwrap();
        let small: Vec<_> =
            (0..bytes.len().min(1500)).filter(|&at| bytes[at] < 8 || bytes[at].is_ascii_digit()).collect();
        for _ in 0..40 {
            let (mut damaged, at) = (bytes.clone(), small[random.usize(..small.len())]);
            damaged[at] = damaged[at] & !7 | random.u8(..8);
            let Ok(graph) =
                Model::from_bytes(damaged, "m").and_then(|model| Graph::new(&model, &InputShapes::default()))
            else {
                continue;
            };
            let channels = Channels::new(Arc::new(graph), &[]).unwrap();
            let kept: Kept =
                channels.groups().iter().map(|group| group.choose(&vec![0.0; group.units], 0.5, 1)).collect();
            let slim = channels.slim(&kept).unwrap_or_else(|error| panic!("seed {seed}, byte {at}: {error}"));
            assert!(slim.macs() <= channels.graph().macs());
        }
    }
}
