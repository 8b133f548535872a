//! Half of a layer's channels repeat the other half. Whatever reads them, ranking must find the repeats and recovery
//! must make the slim model exact.

use std::collections::BTreeMap;
use std::sync::Arc;

use espalier_channels::Channels;
use espalier_dataset::{Column, Dataset, Element, Options, Source};
use espalier_evaluate::{Resources, Samples, open_dataset};
use espalier_model::{Attribute, Builder, DType, Graph, InputShapes, Tensor};
use espalier_support::Job;

use crate::linalg::tests::noise;
use crate::patches::Patches;
use crate::{Criterion, Recovery, Scope, Settings, Study};

const CHANNELS: usize = 8;
const SAMPLES: usize = 301;

type Reader = fn(&mut Builder, &str) -> String;

fn weight(builder: &mut Builder, shape: &[usize]) -> String {
    let len = shape.iter().product();
    builder.constant(&Tensor::from_f32(shape, noise(1, len, len as u64).data))
}

fn ints(values: &[i64]) -> Attribute {
    Attribute::Ints(values.to_vec())
}

fn layer(builder: &mut Builder, op: &str, input: &str, shape: &[usize], attributes: &[(&str, Attribute)]) -> String {
    let weights = weight(builder, shape);
    builder.node(op, &[input, &weights], attributes)
}

fn with_twins(reader: Reader, batch: usize) -> Arc<Graph> {
    let mut builder = Builder::new("twins", 17);
    let input = builder.input("x", DType::F32, &[batch, 3, 6, 5]);
    let filters = noise(CHANNELS / 2, 3, 1);
    let twins = (0..CHANNELS * 3).map(|at| filters.at(at / 6, at % 3) * (1 + at / 3 % 2) as f32).collect();
    let weights = builder.constant(&Tensor::from_f32(&[CHANNELS, 3, 1, 1], twins));
    let made = builder.node("Conv", &[&input, &weights], &[]);
    let active = builder.node("Relu", &[&made], &[]);
    let output = reader(&mut builder, &active);
    Arc::new(Graph::new(&builder.finish(&[&output]).unwrap(), &InputShapes::default()).unwrap())
}

fn noise_for(graph: &Graph) -> Arc<Dataset> {
    let bytes = noise(SAMPLES, 90, 7).data.into_iter().flat_map(f32::to_le_bytes).collect();
    let column = Column::new("x", Element::Float32, &[SAMPLES, 3, 6, 5], bytes).unwrap();
    Arc::new(open_dataset(graph, Source::Columns(vec![column]), Options::default()).unwrap())
}

fn study_of(graph: Arc<Graph>, memory: usize) -> Study {
    let data = noise_for(&graph);
    let settings = Settings { criterion: Criterion::Refit, calibration_samples: 256, candidate_samples: None, seed: 0 };
    let channels = Channels::new(graph, &[]).unwrap();
    Study::new(channels, Some(data.clone()), Some(data), settings, Resources::new(2, memory).unwrap()).unwrap()
}

const READERS: [(&str, Reader); 9] = [
    ("strided and dilated", |builder, x| {
        let attributes = [("strides", ints(&[2, 1])), ("dilations", ints(&[1, 2])), ("pads", ints(&[1, 2, 0, 1]))];
        layer(builder, "Conv", x, &[5, CHANNELS, 3, 2], &attributes)
    }),
    ("grouped", |builder, x| layer(builder, "Conv", x, &[6, CHANNELS / 2, 3, 3], &[("group", Attribute::Int(2))])),
    ("transposed", |builder, x| {
        layer(
            builder,
            "ConvTranspose",
            x,
            &[CHANNELS, 5, 3, 2],
            &[("strides", ints(&[2, 3])), ("pads", ints(&[1, 0, 0, 1]))],
        )
    }),
    ("flattened", |builder, x| {
        let pooled = builder.node("MaxPool", &[x], &[("kernel_shape", ints(&[5, 5]))]);
        let flat = builder.node("Flatten", &[&pooled], &[]);
        layer(
            builder,
            "Gemm",
            &flat,
            &[7, 2 * CHANNELS],
            &[("transB", Attribute::Int(1)), ("alpha", Attribute::Float(0.5))],
        )
    }),
    ("channels last", |builder, x| {
        let last = builder.node("Transpose", &[x], &[("perm", ints(&[0, 2, 3, 1]))]);
        layer(builder, "MatMul", &last, &[CHANNELS, 5], &[])
    }),
    ("concatenated with itself", |builder, x| {
        let both = builder.node("Concat", &[x, x], &[("axis", Attribute::Int(1))]);
        layer(builder, "Conv", &both, &[5, 2 * CHANNELS, 1, 1], &[])
    }),
    ("normalised", |builder, x| {
        let read = layer(builder, "Conv", x, &[5, CHANNELS, 3, 3], &[]);
        let (any, variance) =
            (weight(builder, &[5]), builder.constant(&Tensor::from_f32(&[5], vec![0.1, 1.0, 4.0, 9.0, 2.0])));
        let normal = builder.node("BatchNormalization", &[&read, &any, &any, &any, &variance], &[]);
        builder.node("Relu", &[&normal], &[])
    }),
    ("multiplied, transposed and added to", |builder, x| {
        let read = layer(builder, "Conv", x, &[5, CHANNELS, 3, 3], &[]);
        let last = builder.node("Transpose", &[&read], &[("perm", ints(&[0, 2, 3, 1]))]);
        let scaled = layer(builder, "Mul", &last, &[5], &[]);
        layer(builder, "Add", &scaled, &[1, 1, 5], &[])
    }),
    ("residual", |builder, x| {
        let first = layer(builder, "Conv", x, &[3, CHANNELS, 3, 3], &[("pads", ints(&[1; 4]))]);
        let second = layer(builder, "Conv", x, &[3, CHANNELS, 1, 1], &[]);
        let sum = builder.node("Add", &[&first, &second], &[]);
        builder.node("Add", &["x", &sum], &[])
    }),
];

#[test]
fn repeated_channels_leave_without_a_trace() {
    let job = Job::default();
    // The second has a fixed batch, and memory for only some of its activations.
    for (batch, memory) in [(1, 1 << 28), (2, 1 << 20)] {
        for (name, reader) in READERS {
            let study = study_of(with_twins(reader, batch), memory);
            let kept = study.choose(&[0.5], 1, &job).unwrap();
            assert_eq!(kept[0].iter().map(|unit| unit / 2).collect::<Vec<_>>(), [0, 1, 2, 3], "{name}");
            let divergence = |recovery| {
                let slim =
                    study.recover(&kept, study.slim(&kept, &BTreeMap::new(), &job).unwrap(), recovery, &job).unwrap();
                study.measure(&slim, Scope::All, &job).unwrap().divergence
            };
            let [none, stats, local, refit] =
                [Recovery::None, Recovery::Stats, Recovery::Local, Recovery::Refit].map(divergence);
            assert!(
                local < none / 100.0 && refit < none / 100.0 && stats.is_finite(),
                "{name}: {none} {stats} {local} {refit}"
            );
            assert_eq!(study.sweep(0, &[0.5], 1, true, &job).unwrap()[0].divergence as f32, local as f32, "{name}");
        }
    }
}

#[test]
fn a_class_token_gets_its_share_of_the_rows() {
    const TOKENS: usize = 30;
    let constant =
        |builder: &mut Builder, shape: &[usize], value| builder.constant(&Tensor::from_i64(shape, vec![value]));
    // The tokens that the model keeps, and how many of a sample's rows then stand for the first of them.
    for (picked, rows) in [(7..8, 5), (0..2, 3), (1..TOKENS as i64, 1)] {
        let mut builder = Builder::new("tokens", 17);
        let (input, shape) = (builder.input("x", DType::F32, &[1, 3, 6, 5]), Tensor::from_i64(&[3], vec![1, -1, 3]));
        let shape = builder.constant(&shape);
        let tokens = builder.node("Reshape", &[&input, &shape], &[]);
        let wide = layer(&mut builder, "MatMul", &tokens, &[3, CHANNELS], &[]);
        let output = if picked.end - picked.start == 1 {
            let index = constant(&mut builder, &[], picked.start);
            builder.node("Gather", &[&wide, &index], &[("axis", Attribute::Int(1))])
        } else {
            let [start, end, axis] = [picked.start, picked.end, 1].map(|value| constant(&mut builder, &[1], value));
            builder.node("Slice", &[&wide, &start, &end, &axis], &[])
        };
        let graph = Graph::new(&builder.finish(&[&output]).unwrap(), &InputShapes::default()).unwrap();
        let samples = Samples::new(&graph, noise_for(&graph), vec![0], 0).unwrap();
        let chosen =
            Patches::new(&graph, &graph.layers()[0], &samples, 1, 1 << 30).unwrap().choose(&[0], &Default::default());
        assert_eq!(chosen.iter().filter(|&&token| token == picked.start as usize).count(), rows, "{picked:?}");
        let may_overfit = |indices| {
            let samples = Samples::new(&graph, noise_for(&graph), indices, 0).unwrap();
            Patches::new(&graph, &graph.layers()[0], &samples, 1, 1 << 30).unwrap().may_overfit
        };
        // One sample is too few for three weights; two are enough unless rows repeat.
        assert_eq!([may_overfit(vec![0]), may_overfit(vec![0, 1])], [true, rows > 1], "{picked:?}");
    }
}
