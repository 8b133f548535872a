//! ONNX's own operator tests, for every operator and type that Espalier claims.

use std::collections::BTreeSet;
use std::path::Path;

use espalier_model::{DType, Graph, InputShapes, Model, Op, Tensor};
use espalier_support::{Code, Error, Result};

use crate::support::{initializer, onnx_tests, small_network, test_tensors, view, with_constant_inputs};

/// Operators whose tests are newer than Debian's package, of refused variants, or random. test/pruner checks them.
const NEWER: [&str; 15] = [
    "RandomNormal",
    "RandomNormalLike",
    "RandomUniform",
    "RandomUniformLike",
    "Attention",
    "Gelu",
    "GroupNormalization",
    "GRU",
    "If",
    "LpNormalization",
    "LSTM",
    "Mish",
    "RMSNormalization",
    "RNN",
    "Swish",
];

/// Here ONNX aligns to a corner that lies between pixels. onnxruntime and PyTorch do not, and Espalier follows them.
const DISPUTED: [&str; 2] =
    ["test_resize_downsample_scales_cubic_align_corners", "test_resize_downsample_scales_linear_align_corners"];

/// These expect one draw of numpy's random numbers.
const DRAWN: [&str; 3] = ["test_bernoulli_expanded", "test_bernoulli_double_expanded", "test_bernoulli_seed_expanded"];

fn decode(tensors: Vec<Vec<u8>>) -> Result<Vec<Tensor>> {
    let holder = small_network().to_bytes()?;
    let decode = |tensor: &Vec<u8>| {
        let model = Model::from_bytes([holder.clone(), initializer("held", tensor)].concat(), "tensor").ok()?;
        let graph = view(&model);
        graph.constant(graph.value_named("held")?).cloned()
    };
    tensors.iter().map(|tensor| decode(tensor).ok_or_else(|| Error::unsupported("not a tensor of numbers"))).collect()
}

fn compare(found: &[Tensor], expected: &[Tensor]) -> Result<()> {
    for (found, expected) in found.iter().zip(expected) {
        let close = |(a, b): (&f32, &f32)| a == b || a.is_nan() && b.is_nan() || (a - b).abs() <= 1e-5 + 1e-3 * b.abs();
        let agrees = match expected.dtype().is_float() {
            true => found.f32s().iter().zip(expected.f32s().iter()).all(close),
            false => found.i64s() == expected.i64s(),
        };
        if (found.dtype(), found.shape()) != (expected.dtype(), expected.shape()) || !agrees {
            let [a, b] = [found, expected].map(|tensor| tensor.f32s().iter().copied().take(8).collect::<Vec<_>>());
            return Err(Error::new(Code::RunFailed, format!("{found:?} {a:?}, not {expected:?} {b:?}")));
        }
    }
    Ok(())
}

/// Gives the operators that the test ran.
fn check(test: &Path) -> Result<Vec<String>> {
    let (inputs, expected) = (decode(test_tensors(test, "input"))?, decode(test_tensors(test, "output"))?);
    let graph = match Graph::new(&Model::load(&test.join("model.onnx"))?, &InputShapes::default()) {
        Err(error) if error.code == Code::InvalidArgument => {
            return Err(Error::unsupported("an input without a shape"));
        }
        graph => graph?,
    };
    if graph.values.iter().any(|value| value.dtype == DType::BF16) {
        return Err(Error::unsupported("these tests store bfloat16 as uint16"));
    }
    // A declared size of 0 counts as free.
    let shapes =
        graph.inputs.iter().zip(&inputs).map(|(&id, input)| (graph.values[id].name.clone(), input.shape().to_vec()));
    let graph = Graph::new(&graph.model, &InputShapes::named(shapes))?;
    graph.check_runnable()?;
    compare(&graph.run_plain(&inputs)?, &expected)?;
    let folded =
        Graph::new(&Model::from_bytes(with_constant_inputs(test, &graph), "folded")?, &InputShapes::default())?;
    assert_eq!(folded.steps().count(), 0, "{test:?}");
    compare(&folded.run_plain(&[])?, &expected)?;
    Ok(graph.nodes.iter().map(|node| node.op_name.clone()).collect())
}

#[test]
fn the_manual_lists_each_operator() {
    let words: BTreeSet<_> = include_str!("../../../../../docs/reference/models.md").split([' ', ',']).collect();
    assert_eq!(operator_names().filter(|name| !words.contains(name.as_str())).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_test_of_onnx_passes_or_is_refused_by_name() {
    let (mut passed, mut covered, mut failures) = (0, BTreeSet::new(), Vec::new());
    let tests = onnx_tests();
    for test in tests.iter().filter(|test| !DISPUTED.iter().chain(&DRAWN).any(|name| test.ends_with(name))) {
        match check(test) {
            Ok(operators) => {
                passed += 1;
                covered.extend(operators);
            }
            Err(error) if error.code == Code::Unsupported => println!("{}: {error}", test.display()),
            Err(error) => failures.push(format!("{}: {error}", test.display())),
        }
    }
    println!("{passed} of {} passed", tests.len());
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    let untested: Vec<_> =
        operator_names().filter(|name| !covered.contains(name) && !NEWER.contains(&name.as_str())).collect();
    assert!(tests.is_empty() || untested.is_empty() && passed >= 700, "{passed} passed; untested: {untested:?}");
}

fn operator_names() -> impl Iterator<Item = String> {
    Op::ALL.iter().map(|op| format!("{op:?}"))
}
