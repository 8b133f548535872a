//! Damaged files must give errors, never panics. ESPALIER_FUZZ_ROUNDS makes the search longer.

use std::panic::catch_unwind;

use espalier_model::{Attribute, Builder, DType, Graph, InputShapes, Model};

use crate::support::{field, onnx_tests, ramp, small_network, view, with_constant_inputs};

fn damage(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..bytes.len());
        match random.u8(..8) {
            0 => bytes[at] = random.u8(..),
            1 => bytes[at] ^= 1 << random.u8(..8),
            // Eight bytes are one entry of a list of sizes or indices.
            2 => {
                let extreme = [-1, -2, i64::MAX, i64::MIN, 1 << 31][random.usize(..5)];
                bytes[at..].iter_mut().zip(extreme.to_le_bytes()).for_each(|(byte, new)| *byte = new);
            }
            // Small numbers are the sizes, axes and types, and changing them leaves the file readable.
            _ => {
                if let Some(byte) = bytes[at..].iter_mut().find(|byte| (1..8).contains(*byte)) {
                    *byte = random.u8(..8);
                }
            }
        }
    }
    bytes
}

#[test]
fn no_damage_makes_the_reader_or_an_operator_panic() {
    let read = |bytes: Vec<u8>| Graph::new(&Model::from_bytes(bytes, "m")?, &InputShapes::default());
    let mut seeds = vec![("the small network".to_owned(), small_network().to_bytes().unwrap(), 50)];
    for test in onnx_tests() {
        if let Ok(graph) = read(std::fs::read(test.join("model.onnx")).unwrap()) {
            seeds.push((test.display().to_string(), with_constant_inputs(&test, &graph), 1));
        }
    }
    let rounds = std::env::var("ESPALIER_FUZZ_ROUNDS").map_or(20, |rounds| rounds.parse().unwrap());
    let (mut random, mut accepted, mut panics) = (fastrand::Rng::with_seed(1), 0, Vec::new());
    for (name, bytes, weight) in seeds.iter().filter(|seed| seed.1.len() < 8192) {
        for round in 0..rounds * weight {
            let damaged = damage(bytes, &mut random);
            match catch_unwind(|| read(damaged).map(|graph| (graph.macs(), graph.params()))) {
                Ok(outcome) => accepted += usize::from(outcome.is_ok()),
                Err(_) => panics.push(format!("{name}, round {round}")),
            }
        }
    }
    assert!(panics.is_empty(), "{panics:#?}");
    assert!(accepted > rounds, "the damage never got past the decoder");
}

#[test]
fn a_node_that_cannot_run_is_no_layer_whatever_shape_it_declares() {
    let mut net = Builder::new("old", 6);
    let (x, weights) = (net.input("x", DType::F32, &[2, 2]), net.constant(&ramp(&[2, 2])));
    let product = net.node("Gemm", &[&x, &weights, &weights], &[("broadcast", Attribute::Int(1))]);
    let y = net.node("Relu", &[&product], &[]);
    let one_axis = field(2, &field(1, &[&[0x08, 1], &field(2, &field(1, &[0x08, 4]))[..]].concat()));
    let declared = field(7, &field(13, &[field(1, product.as_bytes()), one_axis].concat()));
    let model = Model::from_bytes([net.finish(&[&y]).unwrap().to_bytes().unwrap(), declared].concat(), "m").unwrap();
    assert_eq!(view(&model).layers(), []);
}
