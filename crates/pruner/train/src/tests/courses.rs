use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use espalier_channels::Channels;
use espalier_dataset::{Column, Dataset, Element, ImageLayout, InputSpec, Options, Source};
use espalier_model::Graph;
use espalier_support::{Code, Job, Result};

use super::models::{model, numbers};
use super::outputs;
use crate::checkpoint::{self, Standing, Stored};
use crate::feed::shift_and_flip;
use crate::*;

const NET: &str =
    "x 1x3x8x8; Conv x w8x3x3x3 w8 pads=1,1,1,1; Relu .; Conv . w8x8x3x3; BatchNormalization . p8 w8 w8 p8;
    Relu .; GlobalAveragePool .; Flatten .; Gemm . w8x3 w3";

/// Noise, in which the channel of the label is a little brighter.
fn pictures() -> Dataset {
    let noise = numbers(1, 96 * 192).into_iter().enumerate();
    let pixels =
        noise.map(|(at, noise)| (noise * 90.0 + if at / 64 % 3 == at / 192 % 3 { 160.0 } else { 110.0 }) as u8);
    let columns = vec![
        Column::new("x", Element::Uint8, &[96, 3, 8, 8], pixels.collect()).unwrap(),
        Column::new("y", Element::Uint8, &[96], (0..96).map(|sample| sample % 3).collect()).unwrap(),
    ];
    let input = InputSpec { name: "x".into(), shape: vec![1, 3, 8, 8], integer: false, is_batch_added: false };
    Dataset::open(Source::Columns(columns), &[input], &Options::default()).unwrap()
}

fn settings() -> Settings {
    Settings { epochs: 4, batch_size: 16, learning_rate: Some(0.05), ..Settings::default() }
}

/// Trains `graph`, and is cancelled during the step `stop_at`.
fn train(
    graph: &Arc<Graph>,
    settings: &Settings,
    threads: usize,
    checkpoint: Option<&Path>,
    stop_at: u64,
) -> Result<Finetuned> {
    let (data, job) = (&pictures(), Job::default());
    let all = Examples::read(data, &(0..96).collect::<Vec<_>>())?;
    let score = &|graph: &Arc<Graph>| {
        let right = |(sample, row): &(usize, &[f32])| row.iter().all(|&score| score <= row[sample % 3]);
        Ok(outputs(graph, &all).chunks(3).enumerate().filter(right).count() as f64 / 96.0)
    };
    let interrupt = |step| {
        if step == stop_at {
            job.cancel();
        }
        Ok(Vec::new())
    };
    finetune(
        &Course {
            graph,
            teacher: None,
            data,
            settings,
            threads,
            score,
            subnets: Some(&interrupt),
            checkpoint,
            identity: "",
        },
        &job,
    )
}

fn bytes(result: &Finetuned) -> Vec<u8> {
    result.graph.model.to_bytes().unwrap()
}

#[test]
fn training_learns_and_resumes_to_the_same_bytes_on_any_threads() {
    for optimizer in [Optimizer::Sgd, Optimizer::Adam] {
        let (graph, settings) = (model(NET), Settings { optimizer: Some(optimizer), ..settings() });
        let undisturbed = train(&graph, &settings, 1, None, u64::MAX).unwrap();
        assert!(undisturbed.score_before < 0.6 && undisturbed.score_after > 0.95, "{:?}", undisturbed.epochs);

        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        for (threads, stop_at) in [(2, 0), (3, 6), (1, 15)] {
            assert_eq!(train(&graph, &settings, threads, Some(&path), stop_at).err().unwrap().code, Code::Aborted);
        }
        let resumed = train(&graph, &settings, 2, Some(&path), u64::MAX).unwrap();
        assert_eq!((resumed.resumed_steps, &resumed.epochs), (15, &undisturbed.epochs));
        assert_eq!(bytes(&resumed), bytes(&undisturbed));

        let other = train(&graph, &Settings { seed: 1, ..settings }, 1, Some(&path), u64::MAX).unwrap();
        assert!(other.resumed_steps == 0 && other.warnings[0].ends_with("so training started afresh"));
        assert_ne!(bytes(&other), bytes(&undisturbed));
    }
}

#[test]
fn a_sparse_model_keeps_its_zeros() {
    let kept = vec![vec![0, 2, 3, 7], vec![1, 2, 4, 5, 6]];
    let sparse = Arc::new(Channels::new(model(NET), &[]).unwrap().sparse(&kept).unwrap());
    let result = train(&sparse, &Settings { keep: Keep::Last, ..settings() }, 1, None, u64::MAX).unwrap();
    assert!(result.epochs[3].loss < result.epochs[0].loss, "{:?}", result.epochs);
    assert_eq!(Channels::new(result.graph.clone(), &[]).unwrap().nonzero(), kept);
    for (node, input, mask) in Channels::new(sparse, &[]).unwrap().zero_masks() {
        let values = result.graph.constant_input(node, input).unwrap().f32s();
        assert!(values.iter().zip(mask).all(|(&value, zero)| !zero || value == 0.0), "input {input} of node {node}");
    }
}

#[test]
fn the_best_epoch_is_kept() {
    let (graph, data) = (&model(NET), &pictures());
    for (scores, keep, kept) in [
        ([0.1, 0.3, 0.5, 0.2], Keep::Best, 2),
        ([0.6, 0.3, 0.5, 0.2], Keep::Best, 0),
        ([0.6, 0.3, 0.5, 0.2], Keep::Last, 3),
    ] {
        let seen = Cell::new(Vec::new());
        let score = &|graph: &Arc<Graph>| {
            let models = [seen.take(), vec![graph.model.to_bytes()?]].concat();
            let score = scores[models.len() - 1];
            seen.set(models);
            Ok(score)
        };
        let settings = &Settings { epochs: 3, keep, ..settings() };
        let course = Course {
            graph,
            teacher: None,
            data,
            settings,
            threads: 1,
            score,
            subnets: None,
            checkpoint: None,
            identity: "",
        };
        let result = finetune(&course, &Job::default()).unwrap();
        assert_eq!((result.kept_epoch, result.score_after), (kept, scores[kept]));
        assert_eq!(bytes(&result), seen.take()[kept]);
    }
}

#[test]
fn divergence_stops_with_a_good_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    let settings = Settings { learning_rate: Some(1e20), clip: 0.0, ..settings() };
    let error = train(&model(NET), &settings, 1, Some(&path), u64::MAX).err().unwrap();
    assert!(error.code == Code::RunFailed && error.message.contains("became NaN at step"), "{error}");
    assert!(error.message.ends_with(&format!("The last good checkpoint is {}", path.display())));
    let Stored::Whole(_, [values, ..]) = checkpoint::load(&path).unwrap() else { panic!("no checkpoint") };
    assert!(values.iter().all(|value| value.abs() < 100.0));
}

#[test]
fn checkpoints_of_this_version_open_and_others_are_told_apart() {
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/version-1.checkpoint");
    let epochs = vec![Epoch { loss: 0.25, score: 0.75 }];
    let standing = Standing { digest: "0f".into(), step: 7, loss_sum: 0.1, score_before: 0.5, epochs, best_epoch: 1 };
    let arrays = [vec![1.0, -2.0], vec![0.5, 0.0], vec![3.0, 4.0]];
    assert_eq!(checkpoint::load(&sample).unwrap(), Stored::Whole(standing, arrays));

    let folder = tempfile::tempdir().unwrap();
    let (path, whole) = (folder.path().join("checkpoint"), std::fs::read(sample).unwrap());
    let load = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        checkpoint::load(&path).map_err(|error| error.code)
    };
    for at in 0..whole.len() {
        assert_eq!(load(&whole[..at]), Ok(Stored::Damaged));
        let mut changed = whole.clone();
        changed[at] ^= 4;
        assert!(!matches!(load(&changed), Ok(Stored::Whole(..))));
    }
    assert_eq!(load(b"espalier checkpoint 2\n"), Err(Code::NewerFormat));
    assert_eq!(load(b"my notes"), Err(Code::InvalidInput));
}

#[test]
fn pictures_shift_and_flip_in_either_layout() {
    let mut planes = [1., 2., 3., 4., 5., 6., 11., 12., 13., 14., 15., 16.];
    shift_and_flip(
        &mut planes,
        &ImageLayout { channels: 2, height: 2, width: 3, channels_last: false },
        [-1, 1],
        false,
    );
    assert_eq!(planes, [4., 4., 5., 4., 4., 5., 14., 14., 15., 14., 14., 15.]);
    let mut pixels = [1., 11., 2., 12., 3., 13., 4., 14.];
    shift_and_flip(&mut pixels, &ImageLayout { channels: 2, height: 2, width: 2, channels_last: true }, [0, 0], true);
    assert_eq!(pixels, [2., 12., 1., 11., 4., 14., 3., 13.]);
}

#[test]
fn schedules_have_their_shapes() {
    let factors = |schedule, warmup| {
        [0, 9, 50, 75].map(|step| (Settings { schedule, warmup, ..settings() }.rate_factor(step, 100) * 1000.0).round())
    };
    assert_eq!(factors(Schedule::Cosine, 0.0), [1000.0, 980.0, 500.0, 146.0]);
    assert_eq!(factors(Schedule::Step, 0.1), [100.0, 1000.0, 100.0, 10.0]);
    assert_eq!(factors(Schedule::Constant, 0.2), [50.0, 500.0, 1000.0, 1000.0]);
}
