mod courses;
mod gradients;
#[path = "../../../exec/src/tests/models.rs"]
mod models;

use std::sync::Arc;

use espalier_exec::{Batch, Program};
use espalier_model::Graph;

use crate::Examples;

fn examples(graph: &Graph, count: usize, seed: usize) -> Examples {
    let (shape, values) = models::samples(graph, count, seed);
    let labels = Some((0..count as i64).map(|sample| sample % 2).collect());
    Examples { inputs: vec![Batch::from_f32(&shape, values).unwrap()], labels }
}

fn outputs(graph: &Arc<Graph>, examples: &Examples) -> Vec<f32> {
    Program::compile(graph, &[], &[]).unwrap().run(&[&examples.inputs[0]]).unwrap()[0].to_f32()
}
