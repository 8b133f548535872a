use std::path::PathBuf;

use espalier_model::{Attribute, Builder, DType, Graph, InputShapes, Model, Tensor};
use prost::encoding::{WireType, encode_key, encode_varint};

/// A length-delimited protobuf field. Appended to a message, it merges into it.
pub fn field(tag: u32, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_key(tag, WireType::LengthDelimited, &mut bytes);
    encode_varint(content.len() as u64, &mut bytes);
    [&bytes, content].concat()
}

/// What adds an encoded tensor to a model as the initializer `name`.
pub fn initializer(name: &str, tensor: &[u8]) -> Vec<u8> {
    field(7, &field(5, &[tensor, &field(8, name.as_bytes())].concat()))
}

pub fn ramp(shape: &[usize]) -> Tensor {
    Tensor::from_f32(shape, (0..shape.iter().product::<usize>()).map(|at| (at * 7 % 11) as f32 / 4.0 - 1.0).collect())
}

pub fn view(model: &Model) -> Graph {
    Graph::new(model, &InputShapes::default()).unwrap()
}

pub fn small_network() -> Model {
    let mut net = Builder::new("small", 17);
    let x = net.input("x", DType::F32, &[0, 3, 6, 6]);
    let (weights, dense) = (net.weight("conv.weight", &ramp(&[16, 3, 3, 3])), net.weight("fc.weight", &ramp(&[64, 5])));
    let x = net.node("Conv", &[&x, &weights], &[("strides", Attribute::Ints(vec![2, 2]))]);
    let x = net.node("Flatten", &[&x], &[]);
    let x = net.node("MatMul", &[&x, &dense], &[]);
    net.finish(&[&x]).unwrap()
}

/// The folders of ONNX's own tests, or none where Debian's `libonnx-testdata` is not installed.
pub fn onnx_tests() -> Vec<PathBuf> {
    let suites = ["node", "pytorch-converted", "pytorch-operator", "simple"];
    let folders =
        suites.iter().flat_map(|suite| std::fs::read_dir(format!("/usr/share/libonnx-testdata/data/{suite}")));
    let mut tests: Vec<_> = folders.flatten().map(|entry| entry.unwrap().path()).collect();
    if tests.is_empty() {
        assert!(std::env::var_os("ESPALIER_REQUIRE_PEERS").is_none(), "needs libonnx-testdata");
        // Written past the harness's capture, so that the skip shows.
        std::io::Write::write_all(&mut std::io::stderr(), b"SKIPPED: needs libonnx-testdata\n").unwrap();
    }
    tests.sort();
    tests
}

/// The encoded inputs or outputs of one of ONNX's tests.
pub fn test_tensors(test: &std::path::Path, kind: &str) -> Vec<Vec<u8>> {
    (0..).map_while(|index| std::fs::read(test.join(format!("test_data_set_0/{kind}_{index}.pb"))).ok()).collect()
}

/// A test's model with its inputs as constants, so that all of it is inferred and folded.
pub fn with_constant_inputs(test: &std::path::Path, graph: &Graph) -> Vec<u8> {
    let mut bytes = std::fs::read(test.join("model.onnx")).unwrap();
    for (&input, tensor) in graph.inputs.iter().zip(test_tensors(test, "input")) {
        bytes.extend(initializer(&graph.values[input].name, &tensor));
    }
    bytes
}
