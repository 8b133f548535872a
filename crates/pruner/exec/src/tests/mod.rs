//! The fast path faces the operators' plain implementations.

mod models;

use std::sync::Arc;

use espalier_model::{Graph, InputShapes, Tensor};
use espalier_support::Job;
use models::{DIFFERENTIABLE, assert_close, model, numbers, samples};

use crate::plan::{Kernel, Plan, Purpose};
use crate::weights::Weights;
use crate::{Batch, MomentSums, Moments, Program, Runner, Watch, adapt};

const OTHERS: &[&str] = &[
    // General steps, on integers too.
    "x 1x4x5x5; Conv x w6x4x3x3 >a; Softplus a; Greater . f0.7 >m; ArgMax a axis=1; Gather w6x2 .; ReduceSum . i4 keepdims=0;
     Where m a .; Resize . _ f1,1,2,2 mode='linear; Pad . i0,0,1,1,0,0,1,1 mode='reflect; Slice . i-1 i-9 i3 i-2",
    // Large images, then heavy weights: several stages, with a value that crosses them.
    "x 1x4x64x64; Conv x w9x4x1x1; Relu . >a; AveragePool a kernel_shape=32,32 strides=32,32; Conv . w330x9x1x1;
     Conv . w330x330x1x1; Conv . w9x330x2x2; Mul . a; GlobalMaxPool .",
    // Depthwise convolutions that are large enough to run in bands.
    "x 1x3x40x40; Conv x w3x3x1x1 >a; Conv a w50x3x1x1 w50; Relu .; Conv . w50x1x3x3 group=50 pads=1,1,1,1;
     Conv . w3x50x1x1; Add . a; Conv . w50x3x1x2; Conv . w50x1x3x3 w50 group=50 strides=2,2; Relu .; Conv . w2x50x1x1",
    // A batch fixed at four.
    "x 4x3x5x5; Conv x w6x3x3x3 w6; Sub f1 .; Div . p6x1x1; Reshape . i4,-1; Gemm . w54x2",
    // Constants that vary along another axis than the channels, which is as long.
    "x 1x4x4x4; Conv x w4x4x1x1; Mul . w4; Conv . w4x4x1x1; Add . w4x1; Conv . w4x4x1x1 >a; Transpose a perm=0,3,2,1; Add . a",
];

fn batch(graph: &Graph, count: usize) -> Batch {
    let (shape, values) = samples(graph, count, 1);
    Batch::from_f32(&shape, values).unwrap()
}

fn run(graph: &Arc<Graph>, from: &[&str], to: &[&str], inputs: &[&Batch]) -> Vec<Batch> {
    Program::compile(graph, from, to).unwrap().run(inputs).unwrap()
}

#[test]
fn every_value_matches_the_plain_operators() {
    for text in DIFFERENTIABLE.iter().chain(OTHERS) {
        let graph = model(text);
        let input = batch(&graph, 8);
        let values: Vec<_> = graph.steps().map(|(_, node)| node.output()).collect();
        let shape = graph.shape(graph.inputs[0]);
        let plain: Vec<_> = (input.to_f32().chunks(shape.iter().product()))
            .map(|run| {
                graph.run_plain_until(&[Tensor::from_f32(shape, run.to_vec())], &values, &Job::default()).unwrap()
            })
            .collect();
        // One at a time, so that all before it may be fused.
        for (index, &value) in values.iter().enumerate() {
            let name = graph.values[value].name.as_str();
            let expected: Vec<_> = plain.iter().flat_map(|run| run[index].f32s().into_owned()).collect();
            assert_close(
                &run(&graph, &[], &[name], &[&input])[0].to_f32(),
                &expected,
                2e-5,
                &format!("{name} of {text}"),
            );
        }
    }
}

#[test]
fn results_depend_neither_on_threads_nor_on_the_batch() {
    for text in DIFFERENTIABLE.iter().chain(OTHERS) {
        let graph = model(text);
        let program = Program::compile(&graph, &[], &[]).unwrap();
        let all = program.run(&[&batch(&graph, 37)]).unwrap()[0].to_f32();
        for (count, threads) in [(0, 2), (1, 1), (6, 4), (37, 3)] {
            let some = &program.run_parallel(&[&batch(&graph, count)], threads).unwrap()[0];
            assert_eq!(some.to_f32(), all[..all.len() / 37 * count], "{count} of {text}");
        }
    }
}

#[test]
fn common_operators_are_fast_and_fused() {
    let steps = |text| Plan::new(&model(text), &[], &[], Purpose::Inference).unwrap().steps;
    for text in DIFFERENTIABLE {
        assert!(!steps(text).iter().any(|step| matches!(step.kernel, Kernel::General { .. })), "{text}");
    }
    // A change of layout, four convolutions, the mean and the classifier.
    assert_eq!(steps(DIFFERENTIABLE[0]).len(), 7);
    // A change of layout, a convolution, a chain of three, a convolution, and a chain of two.
    assert_eq!(steps(OTHERS[2]).len(), 5);
    // The padding, the convolution, PRelu, the pool and the classifier: no transposition.
    assert_eq!(steps(DIFFERENTIABLE[2]).len(), 5);
}

#[test]
fn a_model_may_be_cut_anywhere() {
    for (text, cut) in
        [(DIFFERENTIABLE[0], &["b", "c"][..]), (DIFFERENTIABLE[5], &["a", "h"]), (OTHERS[0], &["a", "m"])]
    {
        let graph = model(text);
        let input = batch(&graph, 5);
        let whole = run(&graph, &[], &[], &[&input])[0].to_f32();
        let middle = run(&graph, &[], cut, &[&input]);
        let row_major: Vec<_> = middle.iter().map(|part| Batch::from_tensor(part.to_tensor(), 5).unwrap()).collect();
        for parts in [middle, row_major] {
            assert_close(&run(&graph, cut, &[], &[&parts[0], &parts[1]])[0].to_f32(), &whole, 1e-6, text);
        }
    }
}

#[test]
fn a_free_batch_is_divided_only_where_samples_never_meet() {
    let apart = [
        "x 0x3x6x6; Conv x w4x3x3x3; HardSwish . >a; ReduceMean a i2,3; Mul . a; Flatten .; Gemm . w64x3; Softmax .",
        "x 0x4x6; LayerNormalization x p6 >a; Transpose a perm=0,2,1; MatMul a .; Reshape . i-1,4; Slice . i1 i3 i1",
        "x 0x2x3; Shape x end=1 >n; Concat n i1,3 axis=0; Expand w1x1x3 .; Concat . x axis=1; Pad . i0,1,0,0,0,1",
    ];
    let mixed = [
        "x 0x5; Softmax x axis=0",
        "x 0x5; LayerNormalization x p5 axis=-2",
        "x 0x5; ReduceMean x i0; Sub x .",
        "x 0x5; Transpose x; MatMul x .; MatMul . x",
        "x 0x5; Concat x x axis=0",
        "x 0x5; Tile x i2,1",
        "x 0x5; Slice x i-1 i-99 i0 i-1",
        "x 0x5; Slice x i0 i2 i0",
        "x 0x5; Pad x i1,0,-1,0",
        "x 0x5; CumSum x j0",
        "x 0x5; Shape x end=1; Cast . to=1; Div x .",
    ];
    for (text, runs) in apart.map(|text| (text, 5)).into_iter().chain(mixed.map(|text| (text, 1))) {
        let graph = model(text);
        let shape = [&[5], &graph.shape(graph.inputs[0])[1..]].concat();
        let inputs = [Tensor::from_f32(&shape, numbers(1, shape.iter().product()))];
        let whole = Graph::new(&graph.model, &InputShapes::named([("x".to_owned(), shape)])).unwrap();
        let (runner, expected) = (Runner::new(graph), whole.run_plain(&inputs).unwrap());
        let found = runner.run(vec![("x".into(), inputs[0].clone())], 2, &Job::default()).unwrap();
        assert_eq!((runner.count_runs(&inputs), found[0].shape()), (runs, expected[0].shape()), "{text}");
        assert_close(&found[0].f32s(), &expected[0].f32s(), 1e-5, text);
    }
}

#[test]
fn bad_cuts_and_inputs_are_named() {
    let graph = model(DIFFERENTIABLE[0]);
    let message = |from: &[&str]| Program::compile(&graph, from, &[]).err().unwrap().message;
    assert_eq!(message(&["c"]), "x is needed, but is not among the inputs");
    assert!(message(&["nowhere"]).ends_with("there is no value named nowhere"));
    let wrong = Batch::from_f32(&[2, 3], vec![0.0; 6]).unwrap();
    let error = Program::compile(&graph, &[], &[]).unwrap().run(&[&wrong]).unwrap_err();
    assert_eq!(error.message, "input x: the shape is [2, 3], but 2 samples need [2, 3, 8, 8]");
}

#[test]
fn programs_share_packed_weights() {
    let graph = model(DIFFERENTIABLE[0]);
    let [whole, tail] =
        [&[][..], &["b"]].map(|from| Weights::new(&Plan::new(&graph, from, &[], Purpose::Inference).unwrap()));
    let classifier = |weights: &Weights| weights.prepared.last().unwrap().conv.clone().unwrap();
    assert!(Arc::ptr_eq(&classifier(&whole), &classifier(&tail)));
}

#[test]
fn each_watch_sees_the_corrections_before_it() {
    let graph = model("x 1x3x6x6; Conv x w5x3x3x3 w5 >a; Identity a >b; Relu b; Conv . w4x5x1x1 >c");
    let input = batch(&graph, 21);
    let target = Moments { mean: vec![0.5; 5], variance: vec![4.0; 5] };
    let watch = |value: &str, target| Watch { value: value.into(), axis: 1, target, epsilon: 0.0 };
    let watches = [watch("c", None), watch("a", Some(target.clone())), watch("b", None)];
    let measured = adapt(&graph, &watches, &[&input], 1, &Job::default()).unwrap();
    assert_eq!(measured, adapt(&graph, &watches, &[&input], 3, &Job::default()).unwrap());

    let a = &run(&graph, &[], &["a"], &[&input])[0];
    let rows = a.rows(1);
    let mean_of = |term: &dyn Fn(f32) -> f32, channel: usize| {
        rows[channel..].iter().step_by(5).map(|&x| term(x)).sum::<f32>() / 336.0
    };
    let mean: Vec<_> = (0..5).map(|channel| mean_of(&|x| x, channel)).collect();
    let variance: Vec<_> = (0..5).map(|channel| mean_of(&|x| (x - mean[channel]).powi(2), channel)).collect();
    let corrected = rows.iter().enumerate().map(|(at, x)| (x - mean[at % 5]) * 2.0 / variance[at % 5].sqrt() + 0.5);
    let c = run(&graph, &["a"], &[], &[&Batch::from_rows(&a.shape(), 1, corrected.collect()).unwrap()]);
    for (actual, expected) in
        measured.iter().zip([MomentSums::of(&c[0].rows(1), 4).moments(), Moments { mean, variance }, target])
    {
        assert_close(&actual.mean, &expected.mean, 1e-5, "mean");
        assert_close(&actual.variance, &expected.variance, 1e-5, "variance");
    }
}
