//! Small models for the tests of execution and of training.

use std::sync::Arc;

use espalier_model::{Attribute, Builder, DType, Graph, InputShapes, Tensor};

/// Every operator that has a fast path and a gradient, in the layouts that it meets.
pub const DIFFERENTIABLE: &[&str] = &[
    // A residual network, wide enough for Winograd.
    "x 1x3x8x8; Conv x w17x3x3x3 w17 pads=1,1,1,1; BatchNormalization . p17 w17 w17 p17; Relu . >a;
     Conv . w17x17x3x3 pads=1,1,1,1; BatchNormalization . p17 w17 w17 p17; Add a .; Relu . >b;
     Conv b w6x17x1x1 w6 strides=2,2 >c; Conv b w6x17x3x3 w6 strides=2,2 pads=1,1,1,1; Add . c; Clip . f-0.5 f6;
     GlobalAveragePool .; Flatten .; Gemm . w5x6 w5 transB=1",
    // Depthwise, with squeeze-and-excite.
    "x 1x4x7x7; Conv x w9x4x1x1 w9; HardSwish .; Conv . w9x1x3x3 w9 group=9 strides=2,2 pads=1,1,1,1 >a; Sigmoid a;
     Mul a . >b; ReduceMean b i2,3; Conv . w9x9x1x1 w9; HardSigmoid .; Mul . b; Conv . w9x1x5x5 group=9 pads=2,2,2,2;
     Reshape . i1,-1; MatMul . w144x3; Add . w3",
    // From Keras: channels last, BN as Mul and Add, explicit padding.
    "x 1x7x6x3; Transpose x perm=0,3,1,2; Pad . i0,0,0,1,0,0,1,1; Conv . w8x3x3x3 strides=2,2; Mul . w1x8x1x1;
     Add . w1x8x1x1; Transpose . perm=0,2,3,1; PRelu . w8; Transpose . perm=0,3,1,2;
     AveragePool . kernel_shape=2,2 pads=1,1,0,0 count_include_pad=1; Transpose . perm=0,2,3,1; Flatten .; Gemm . w72x4 w4",
    // Split, shuffle and a shortcut of slices.
    "x 1x2x6x6; Conv x w8x2x3x3 w8 dilations=2,2 pads=2,2,2,2; Split . i4,4 axis=1 >a,b; Conv b w4x2x3x3 group=2 pads=1,1,1,1;
     LeakyRelu .; Concat a . axis=1; Reshape . i1,2,4,6,6; Transpose . perm=0,2,1,3,4; Reshape . i1,8,6,6 >c;
     Slice c i0,0 i6,6 i2,3 i2,2; Pad . i0,1,0,0,0,1,0,0 >d; Conv c w10x8x1x1; MaxPool . kernel_shape=3,3 strides=2,2 ceil_mode=1;
     Sub . d; GlobalMaxPool .; Flatten .",
    // A decoder.
    "x 1x3x3x4; Conv x w4x3x1x1; ConvTranspose . w4x3x3x3 w6 group=2 strides=2,2 pads=1,1,1,1 output_padding=1,1;
     BatchNormalization . p6 w6 w6 p6; Elu .; Resize . _ f1,1,2,1; InstanceNormalization . p6 w6; Conv . w8x6x1x1;
     DepthToSpace . blocksize=2 mode='CRD; Tanh .; AveragePool . kernel_shape=8,8 strides=8,8; Flatten .",
    // Attention and a feed-forward block.
    "x 1x5x6; MatMul x w6x8; Add . w8 >a; LayerNormalization a p8 w8; MatMul . w8x24; Reshape . i1,5,3,2,4;
     Transpose . perm=2,0,3,1,4 >h; Gather h j0 >q; Gather h j2 >v; Gather h j1; Transpose . perm=0,1,3,2; MatMul q .;
     Div . f2; Softmax .; MatMul . v; Transpose . perm=0,2,1,3; Reshape . i1,5,8; Add . a; Gelu .; MatMul . w8x7;
     Gelu . approximate='tanh; Gather . j0 axis=1",
    // One dimension, and a normalisation that is spelled out.
    "x 1x3x9; Conv x w5x3x4 w5 pads=2,1 >a; ReduceMean a i1; Sub a . >b; Pow b f2; ReduceSum . i1; Add . f0.5; Sqrt .;
     Div b .; Erf . >c; Neg c; Exp .; Reciprocal .; Abs . >d; Max c f0.1; Min . d; Mul . c; Softmax . axis=1;
     ReduceMax . i2 keepdims=0; Gemm . w5x3 w1 alpha=2.5 beta=0.5",
];

/// Between -1 and 1, and the same on every run.
pub fn numbers(seed: usize, len: usize) -> Vec<f32> {
    let mut state = seed as u64 * 977 + 5;
    let next = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 40) as f32 / (1 << 23) as f32 - 1.0
    };
    (0..len).map(next).collect()
}

fn list<T: std::str::FromStr>(text: &str, separator: char) -> Option<Vec<T>> {
    text.split(separator).map(|item| item.parse().ok()).collect()
}

/// Reads `x SHAPE; Kernel inputs attribute=value >outputs; ...`. The input `.` is the last output and `_` is none; `w2x3`
/// is random weights and `p2x3` positive ones; `f1,2` and `i1,2` are lists of floats and integers, and `j1` an index.
pub fn model(text: &str) -> Arc<Graph> {
    let mut builder = Builder::new("test", 20);
    let mut lines = text.split(';').map(|line| line.split_whitespace().collect::<Vec<_>>());
    let shape: Vec<usize> = list(lines.next().unwrap()[1], 'x').unwrap();
    let mut last = builder.input("x", DType::F32, &shape);
    for (place, words) in lines.enumerate() {
        let (mut inputs, mut attributes, mut outputs) = (Vec::new(), Vec::new(), vec![format!("{}_{place}", words[0])]);
        for &word in &words[1..] {
            if let Some(names) = word.strip_prefix('>') {
                outputs = list(names, ',').unwrap();
            } else if let Some((name, value)) = word.split_once('=') {
                attributes.push((name, attribute(value)));
            } else {
                inputs.push(match (word, constant(word, place * 8 + inputs.len())) {
                    (".", _) => last.clone(),
                    ("_", _) => String::new(),
                    (_, Some(tensor)) => builder.constant(&tensor),
                    _ => word.to_owned(),
                });
            }
        }
        let [inputs, names] = [&inputs, &outputs].map(|names| names.iter().map(String::as_str).collect::<Vec<_>>());
        builder.named_node(words[0], &inputs, &names, &attributes);
        last = outputs.swap_remove(0);
    }
    Arc::new(Graph::new(&builder.finish(&[&last]).unwrap(), &InputShapes::default()).unwrap())
}

fn attribute(text: &str) -> Attribute {
    match (text.strip_prefix('\''), list::<i64>(text, ',')) {
        (Some(text), _) => Attribute::Text(text.to_owned().leak()),
        (_, Some(values)) if values.len() == 1 => Attribute::Int(values[0]),
        (_, Some(values)) => Attribute::Ints(values),
        _ => Attribute::Float(text.parse().unwrap()),
    }
}

fn constant(word: &str, seed: usize) -> Option<Tensor> {
    let (kind, rest) = word.split_at(1);
    match kind {
        "w" | "p" => {
            let shape: Vec<usize> = list(rest, 'x')?;
            let len = shape.iter().product();
            let spread = 2.0 / ((len / shape[0]) as f32 + 4.0).sqrt();
            let value = |x: f32| if kind == "p" { 1.0 + x / 2.0 } else { x * spread };
            Some(Tensor::from_f32(&shape, numbers(seed, len).into_iter().map(value).collect()))
        }
        "f" => list(rest, ',').map(|values| Tensor::from_f32(&[values.len()][..usize::from(values.len() > 1)], values)),
        "i" => list(rest, ',').map(|values| Tensor::from_i64(&[values.len()], values)),
        "j" => list(rest, ',').map(|values| Tensor::from_i64(&[], values)),
        _ => None,
    }
}

/// Random samples for a model's input, with their shape.
pub fn samples(graph: &Graph, count: usize, seed: usize) -> (Vec<usize>, Vec<f32>) {
    let shape = [&[count], &graph.shape(graph.inputs[0])[1..]].concat();
    let values = numbers(seed, shape.iter().product());
    (shape, values)
}

#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32, case: &str) {
    assert_eq!(actual.len(), expected.len(), "{case}");
    let range = expected.iter().fold(1e-3f32, |range, value| range.max(value.abs()));
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert!((actual - expected).abs() <= tolerance * range, "[{index}] is {actual}, not {expected}: {case}");
    }
}
