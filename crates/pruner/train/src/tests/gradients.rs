use std::sync::Arc;

use espalier_channels::Channels;
use espalier_model::Graph;
use espalier_support::{Code, Job};

use super::models::{DIFFERENTIABLE, assert_close, model, numbers};
use super::{examples, outputs};
use crate::parameters::Kind;
use crate::{BatchNorm, Examples, Settings, Subnet, Trainer};

fn trainer(graph: &Arc<Graph>, batch_norm: BatchNorm) -> Trainer {
    Trainer::new(graph, None, true, &Settings { batch_norm, ..Settings::default() }, 1).unwrap()
}

fn loss_and_gradients(trainer: &mut Trainer, examples: &Examples, subnets: &[Subnet]) -> (f64, Vec<f32>) {
    trainer.parameters.gradients.fill(0.0);
    let (loss, _) = trainer.add_gradients(examples, subnets, &Job::default()).unwrap();
    (loss, trainer.parameters.gradients.clone())
}

/// Compares two slopes in each parameter. Uphill, the slope is steep next to the noise of crossing kinks, so it must
/// agree closely. A random direction is noisier, but shows a part of the gradient that is missing altogether.
/// Large steps cross more kinks and small ones drown in rounding, so one of several must agree.
fn assert_matches_finite_differences(mut trainer: Trainer, examples: &Examples, case: &str) {
    let (start, (_, gradients)) = (trainer.parameters.values.clone(), loss_and_gradients(&mut trainer, examples, &[]));
    let trained = trainer.parameters.list.iter().filter(|parameter| parameter.kind != Kind::Statistic);
    for (origin, range) in trained.map(|parameter| (parameter.origin, parameter.range.clone())).collect::<Vec<_>>() {
        let (gradient, random) = (&gradients[range.clone()], numbers(range.start, range.len()));
        let uphill: Vec<_> = random.iter().zip(gradient).map(|(step, &gradient)| step.copysign(gradient)).collect();
        let along = |direction: &[f32]| direction.iter().zip(gradient).map(|(a, b)| f64::from(a * b)).sum::<f64>();
        for (direction, tolerance) in [(&uphill, 0.01 * along(&uphill)), (&random, 0.15 * along(gradient).sqrt())] {
            let mut loss_at = |distance: f32| {
                for (index, step) in range.clone().zip(direction) {
                    trainer.parameters.values[index] = start[index] + distance * step;
                }
                loss_and_gradients(&mut trainer, examples, &[]).0
            };
            let (slope, mut measured) = (along(direction), Vec::new());
            let agrees = [1e-3, 2e-4, 5e-3, 5e-5, 2e-2].into_iter().any(|step| {
                measured.push((loss_at(step) - loss_at(-step)) / f64::from(2.0 * step));
                measured.iter().any(|measured| (measured - slope).abs() < tolerance + 2e-5)
            });
            assert!(agrees, "input {origin:?} has the slope {slope}, not {measured:?}: {case}");
        }
        trainer.parameters.values.clone_from(&start);
    }
}

#[test]
fn every_backward_pass_matches_finite_differences() {
    for text in DIFFERENTIABLE {
        let graph = model(text);
        for batch_norm in [BatchNorm::Frozen, BatchNorm::Train, BatchNorm::Restore] {
            let (mut trainer, examples) = (trainer(&graph, batch_norm), examples(&graph, 6, 2));
            trainer.calibrate(&examples.inputs, &Job::default()).unwrap();
            assert!(graph.layers().iter().all(|layer| trainer.parameters.find((layer.node, 1)).is_some()));
            assert_matches_finite_differences(trainer, &examples, &format!("{batch_norm:?} {text}"));
        }
    }
}

#[test]
fn every_loss_matches_finite_differences() {
    let settings = Settings { label_smoothing: 0.1, distill: 0.3, ..Settings::default() };
    for (ending, labelled) in [
        ("Flatten .; Gemm . w12x3 w3; Softmax .", true),
        ("Flatten .; Gemm . w12x3 w3; LogSoftmax .", false),
        ("Flatten .; Gemm . w12x1 w1; Sigmoid .", true),
        ("Conv . w2x3x1x1 w2", false),
    ] {
        let [graph, teacher] = ["Tanh .", "Neg .; Tanh ."]
            .map(|middle| model(&format!("x 1x2x4x4; Conv x w3x2x3x3 w3; {middle}; {ending}")));
        let mut examples = examples(&graph, 5, 3);
        examples.labels.take_if(|_| !labelled);
        assert_matches_finite_differences(
            Trainer::new(&graph, Some(&teacher), labelled, &settings, 1).unwrap(),
            &examples,
            ending,
        );
    }
}

#[test]
fn restoring_batch_normalisation_changes_no_output() {
    for text in DIFFERENTIABLE {
        let graph = model(text);
        let (mut restored, examples) = (trainer(&graph, BatchNorm::Restore), examples(&graph, 8, 4));
        restored.calibrate(&examples.inputs, &Job::default()).unwrap();
        let folded = Arc::new(restored.graph().unwrap());
        assert_eq!(folded.nodes.len(), graph.nodes.len());
        assert_close(&outputs(&folded, &examples), &outputs(&graph, &examples), 1e-4, text);
        if !text.contains("BatchNormalization") {
            let losses = [restored, trainer(&graph, BatchNorm::Train)]
                .map(|mut one| loss_and_gradients(&mut one, &examples, &[]).0);
            assert!((losses[0] - losses[1]).abs() < 1e-4, "{losses:?}: {text}");
        }
    }
}

#[test]
fn a_subnet_has_the_gradients_of_its_sparse_form() {
    let graph = model(
        "x 1x3x6x6; Conv x w6x3x5x5 w6 pads=2,2,2,2; Tanh . >a; Conv . w4x6x1x1 w4; Concat a . axis=1;
         Conv . w10x1x3x3 w10 group=10; Tanh .; Flatten .; Gemm . w160x2 w2",
    );
    let channels = Channels::new(graph.clone(), &[]).unwrap();
    let kept = vec![vec![0, 1, 2], vec![0, 1]];
    let slim = channels.slim(&kept).unwrap();
    let mut editor = slim.edit();
    editor.crop_kernel(&slim.layers()[0], 3).unwrap();
    let subnet = Subnet { graph: Arc::new(editor.finish().unwrap()), elements: channels.kept_elements(&kept) };
    let sparse = channels.sparse(&kept).unwrap();
    let (mut editor, mut weights) = (sparse.edit(), sparse.weights(&sparse.layers()[0]).into_owned());
    let is_rim = |at: usize| [at % 5, at / 5 % 5].iter().any(|place| place % 4 == 0);
    weights.iter_mut().enumerate().filter(|(at, _)| is_rim(*at)).for_each(|(_, weight)| *weight = 0.0);
    editor.set_weights(&sparse.layers()[0], &weights);

    let examples = examples(&graph, 4, 5);
    let mut sparse = trainer(&Arc::new(editor.finish().unwrap()), BatchNorm::Train);
    loss_and_gradients(&mut sparse, &examples, &[]);
    sparse.parameters.settle_gradients();
    let mut whole = trainer(&graph, BatchNorm::Train);
    let (alone, both) = (
        loss_and_gradients(&mut whole, &examples, &[]).1,
        loss_and_gradients(&mut whole, &examples, std::slice::from_ref(&subnet)).1,
    );
    let added: Vec<_> = both.iter().zip(alone).map(|(both, alone)| both - alone).collect();
    assert_close(&added, &sparse.parameters.gradients, 1e-4, "gradients");
    trainer(&graph, BatchNorm::Restore).step(&examples, &[subnet], 0.01, &Job::default()).unwrap();
}

#[test]
fn fixed_factors_and_the_preparation_of_the_input_are_not_trained() {
    let graph = model(
        "x 1x3x4x4; Add x p3x1x1; Softplus .; Conv . w4x3x3x3; Mul . p4x1x1; Flatten .; MatMul . w16x2; Add . w2",
    );
    let trainer = trainer(&graph, BatchNorm::Restore);
    assert_eq!(trainer.parameters.list.iter().map(|parameter| parameter.origin.0).collect::<Vec<_>>(), [2, 5, 6]);
}

#[test]
fn an_operator_without_a_gradient_is_named() {
    let graph = model("x 1x4; MatMul x w4x4; Sin . >wave; MatMul . w4x2");
    let error = Trainer::new(&graph, None, true, &Settings::default(), 1).err().unwrap();
    assert_eq!((error.code, error.message.as_str()), (Code::Unsupported, "test: cannot train through Sin \"wave\""));
}
