//! Writes test networks in a line or two each.

use espalier_model::Attribute::{Float, Int, Ints};
use espalier_model::{Attribute, Builder, DType, Graph, InputShapes, Model, Tensor};

pub struct Net {
    pub builder: Builder,
    pub random: fastrand::Rng,
    pub opset: i64,
}

pub fn noise(shape: &[usize], scale: f32, random: &mut fastrand::Rng) -> Tensor {
    Tensor::from_f32(shape, (0..shape.iter().product::<usize>()).map(|_| (random.f32() * 2.0 - 1.0) * scale).collect())
}

pub fn view(model: &Model) -> Graph {
    Graph::new(model, &InputShapes::default()).unwrap()
}

impl Net {
    /// Starts from the input `x`. A size of 0 is free.
    pub fn new(opset: i64, input: &[usize], seed: u64) -> Self {
        let mut builder = Builder::new("net", opset);
        builder.input("x", DType::F32, input);
        Self { builder, random: fastrand::Rng::with_seed(seed), opset }
    }

    pub fn node(&mut self, op: &str, inputs: &[&str], attributes: &[(&str, Attribute)]) -> String {
        self.builder.node(op, inputs, attributes)
    }

    pub fn op(&mut self, op: &str, inputs: &[&str]) -> String {
        self.node(op, inputs, &[])
    }

    pub fn weights(&mut self, shape: &[usize]) -> String {
        let scale = (3.0 / shape[1..].iter().product::<usize>() as f32).sqrt().min(1.0);
        self.builder.constant(&noise(shape, scale, &mut self.random))
    }

    pub fn list(&mut self, values: &[i64]) -> String {
        self.builder.constant(&Tensor::list(values.to_vec()))
    }

    /// Applies `op` to a value and a random constant.
    pub fn with_weights(&mut self, op: &str, x: &str, shape: &[usize]) -> String {
        let weights = self.weights(shape);
        self.op(op, &[x, &weights])
    }

    /// Applies `op` to a value and a constant list.
    pub fn with_list(&mut self, op: &str, x: &str, values: &[i64]) -> String {
        let list = self.list(values);
        self.op(op, &[x, &list])
    }

    pub fn with_number(&mut self, op: &str, x: &str, number: f32) -> String {
        let number = self.builder.constant(&Tensor::from_f32(&[], vec![number]));
        self.op(op, &[x, &number])
    }

    pub fn conv(&mut self, x: &str, inputs: usize, outputs: usize) -> String {
        self.grouped("Conv", x, inputs, outputs, 1)
    }

    pub fn grouped(&mut self, op: &str, x: &str, inputs: usize, outputs: usize, groups: usize) -> String {
        let shape = if op == "Conv" { [outputs, inputs / groups, 3, 3] } else { [inputs, outputs / groups, 3, 3] };
        let (weights, bias) = (self.weights(&shape), self.weights(&[outputs]));
        self.node(op, &[x, &weights, &bias], &[("pads", Ints(vec![1; 4])), ("group", Int(groups as i64))])
    }

    pub fn dense(&mut self, x: &str, inputs: usize, outputs: usize) -> String {
        let product = self.with_weights("MatMul", x, &[inputs, outputs]);
        self.with_weights("Add", &product, &[outputs])
    }

    pub fn gemm(&mut self, x: &str, inputs: usize, outputs: usize) -> String {
        let (weights, bias) = (self.weights(&[outputs, inputs]), self.weights(&[outputs]));
        self.node("Gemm", &[x, &weights, &bias], &[("transB", Int(1))])
    }

    pub fn norm(&mut self, x: &str, channels: usize) -> String {
        let [scale, bias, mean] = [(); 3].map(|()| self.weights(&[channels]));
        let variance = Tensor::from_f32(&[channels], (0..channels).map(|_| 0.5 + self.random.f32()).collect());
        let variance = self.builder.constant(&variance);
        self.node("BatchNormalization", &[x, &scale, &bias, &mean, &variance], &[("epsilon", Float(1e-3))])
    }

    pub fn concat(&mut self, parts: &[&str], axis: i64) -> String {
        self.node("Concat", parts, &[("axis", Int(axis))])
    }

    pub fn transpose(&mut self, x: &str, order: &[i64]) -> String {
        self.node("Transpose", &[x], &[("perm", Ints(order.to_vec()))])
    }

    /// Splits into equal parts, without naming their sizes.
    pub fn split<const PARTS: usize>(&mut self, x: &str, axis: i64) -> [String; PARTS] {
        let tag = self.random.u32(..);
        let parts = std::array::from_fn(|part| format!("{x}_{tag}_{part}"));
        let attributes = [("axis", Int(axis)), ("num_outputs", Int(PARTS as i64))];
        let attributes = &attributes[..if self.opset < 18 { 1 } else { 2 }];
        self.builder.named_node("Split", &[x], &parts.each_ref().map(String::as_str), attributes);
        parts
    }

    pub fn slice(&mut self, x: &str, start: i64, end: i64) -> String {
        if self.opset < 10 {
            return self.node(
                "Slice",
                &[x],
                &[("starts", Ints(vec![start])), ("ends", Ints(vec![end])), ("axes", Ints(vec![1]))],
            );
        }
        let [start, end, axis] = [start, end, 1].map(|value| self.list(&[value]));
        self.op("Slice", &[x, &start, &end, &axis])
    }

    /// The size of an axis as a list of one, read at run time.
    pub fn size(&mut self, x: &str, axis: i64) -> String {
        let shape = self.op("Shape", &[x]);
        self.with_list("Gather", &shape, &[axis])
    }

    pub fn reshape_to(&mut self, x: &str, pieces: &[&str]) -> String {
        let shape = self.concat(pieces, 0);
        self.op("Reshape", &[x, &shape])
    }

    pub fn shuffle(&mut self, x: &str, channels: i64, side: i64) -> String {
        let x = self.with_list("Reshape", x, &[0, 2, channels / 2, side, side]);
        let x = self.transpose(&x, &[0, 2, 1, 3, 4]);
        self.with_list("Reshape", &x, &[-1, channels, side, side])
    }

    pub fn finish(self, output: &str) -> Model {
        self.builder.finish(&[output]).unwrap()
    }
}
