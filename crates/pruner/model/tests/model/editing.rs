use espalier_model::Attribute::{Float, Int, Ints};
use espalier_model::{Attribute, Builder, DType, Tensor};

use crate::support::{ramp, view};

type Wiring = fn(&mut Builder, &str) -> String;

/// Each holds one layer with 4 inputs and 6 outputs in its own way.
const LAYERS: [(&str, &[usize], Wiring); 7] = [
    ("Gemm with factors and one bias for all", &[1, 4], |net, x| {
        let (weights, bias) = (net.constant(&ramp(&[6, 4])), net.constant(&ramp(&[1])));
        net.node("Gemm", &[x, &weights, &bias], &[("transB", Int(1)), ("alpha", Float(2.0)), ("beta", Float(0.5))])
    }),
    ("MatMul without a bias", &[1, 4], |net, x| {
        let weights = net.node("Constant", &[], &[("value", Attribute::Tensor(ramp(&[4, 6])))]);
        net.node("MatMul", &[x, &weights], &[])
    }),
    ("MatMul by transposed float16", &[1, 4], |net, x| {
        let weights = net.constant(&ramp(&[6, 4]).cast(DType::F16));
        let weights = net.node("Cast", &[&weights], &[("to", Int(1))]);
        let weights = net.node("Transpose", &[&weights], &[]);
        net.node("MatMul", &[x, &weights], &[])
    }),
    ("MatMul by a product", &[1, 4], |net, x| {
        let factor = net.constant(&ramp(&[4, 6]));
        let weights = net.node("Mul", &[&factor, &factor], &[]);
        net.node("MatMul", &[x, &weights], &[])
    }),
    ("Conv behind a Reshape, with an Add", &[1, 4, 1, 1], |net, x| {
        let (weights, shape) = (net.constant(&ramp(&[24])), net.constant(&Tensor::list(vec![6, 4, 1, 1])));
        let weights = net.node("Reshape", &[&weights, &shape], &[]);
        let (y, bias) = (net.node("Conv", &[x, &weights], &[]), net.constant(&ramp(&[6, 1, 1])));
        net.node("Add", &[&bias, &y], &[])
    }),
    ("Conv without a bias", &[1, 4, 1], |net, x| {
        let weights = net.constant(&ramp(&[6, 4, 1]));
        net.node("Conv", &[x, &weights], &[])
    }),
    ("ConvTranspose", &[1, 4, 1, 1], |net, x| {
        let weights = net.constant(&ramp(&[4, 6, 1, 1]));
        net.node("ConvTranspose", &[x, &weights], &[])
    }),
];

#[test]
fn weights_and_biases_are_replaced_however_the_file_holds_them() {
    let (weights, bias): (Vec<f32>, _) = ((0..24).map(|at| at as f32).collect(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    for (name, shape, wire) in LAYERS {
        let mut net = Builder::new(name, 17);
        let x = net.input("x", DType::F32, shape);
        let y = wire(&mut net, &x);
        let graph = view(&net.finish(&[&y]).unwrap());
        let mut edit = graph.edit();
        edit.set_weights(&graph.layers()[0], &weights);
        edit.set_bias(&graph.layers()[0], &bias);
        let edited = edit.finish().unwrap();
        let output = edited.run_plain(&[Tensor::from_f32(shape, vec![0.0, 1.0, 0.0, 0.0])]).unwrap();
        assert_eq!(*output[0].f32s(), [2.0, 7.0, 12.0, 17.0, 22.0, 27.0], "{name}");
        assert_eq!(
            (&*edited.weights(&edited.layers()[0]), &*edited.bias(&edited.layers()[0])),
            (&*weights, &bias[..]),
            "{name}"
        );
        assert_eq!((edited.params(), &edited.values[edited.outputs[0]].name), (30, &y), "{name}");
    }
}

#[test]
fn a_shared_weight_is_copied_for_the_layer_that_changes_it() {
    let mut net = Builder::new("shared", 17);
    let (x, weights) = (net.input("x", DType::F32, &[1, 2]), net.constant(&ramp(&[2, 2])));
    let x = net.node("MatMul", &[&x, &weights], &[]);
    let x = net.node("MatMul", &[&x, &weights], &[]);
    let graph = view(&net.finish(&[&x]).unwrap());
    let mut edit = graph.edit();
    edit.set_weights(&graph.layers()[1], &[1.0; 4]);
    let edited = edit.finish().unwrap();
    assert_eq!(
        edited.stored_weights(&edited.layers()[0]).identity(),
        graph.stored_weights(&graph.layers()[0]).identity()
    );
    assert_eq!(*edited.weights(&edited.layers()[1]), [1.0; 4]);
}

#[test]
fn a_cropped_kernel_keeps_its_centre_and_the_output_shape() {
    let mut net = Builder::new("crop", 17);
    let (x, weights) = (net.input("x", DType::F32, &[1, 1, 8]), net.constant(&ramp(&[1, 1, 5])));
    let y = net.node("Conv", &[&x, &weights], &[("pads", Ints(vec![4, 4])), ("dilations", Ints(vec![2]))]);
    let graph = view(&net.finish(&[&y]).unwrap());
    let mut edit = graph.edit();
    assert!(edit.crop_kernel(&graph.layers()[0], 4).is_err());
    edit.crop_kernel(&graph.layers()[0], 3).unwrap();
    let edited = edit.finish().unwrap();
    assert_eq!(*edited.weights(&edited.layers()[0]), ramp(&[5]).f32s()[1..4]);
    assert_eq!(edited.shape(edited.outputs[0]), [1, 1, 8]);
}
