//! Runs a model on the caller's tensors.

use std::sync::{Arc, Mutex, PoisonError};

use espalier_exec::{Batch, Program, Workers};
use espalier_model::{Graph, InputShapes, Node, Tensor};
use espalier_support::{Error, Job, Result, did_you_mean};
use napi::bindgen_prelude::{BigInt64Array, Either, Float32Array};
use napi_derive::napi;

/// Threads meet after each step, so a step holds many chunks for each.
const CHUNKS_PER_STEP: usize = 16;

#[napi(object)]
pub struct NativeTensor {
    /// Empty for the only input of a model.
    pub name: String,
    pub shape: Vec<u32>,
    pub data: Either<Float32Array, BigInt64Array>,
}

impl NativeTensor {
    pub fn into_named(self) -> Result<(String, Tensor)> {
        let shape: Vec<_> = self.shape.iter().map(|&size| size as usize).collect();
        let expected = shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size));
        let tensor = match &self.data {
            Either::A(values) if expected == Some(values.len()) => Tensor::from_f32(&shape, values.to_vec()),
            Either::B(values) if expected == Some(values.len()) => Tensor::from_i64(&shape, values.to_vec()),
            _ => {
                return Err(Error::invalid_argument(format!("the data of an input does not fill its shape {shape:?}")));
            }
        };
        Ok((self.name, tensor))
    }

    /// Joins the results of consecutive runs along the first axis.
    fn stacked(name: &str, parts: &[&Tensor]) -> Self {
        let mut shape: Vec<_> = parts[0].shape().iter().map(|&size| size as u32).collect();
        if parts.len() > 1 {
            let rows: usize = parts.iter().map(|part| part.shape().first().unwrap_or(&1)).sum();
            shape = [rows as u32].into_iter().chain(shape.into_iter().skip(1)).collect();
        }
        let data = match parts[0].dtype().is_float() {
            true => Either::A(parts.iter().map(|part| part.f32s()).collect::<Vec<_>>().concat().into()),
            false => Either::B(parts.iter().map(|part| part.i64s()).collect::<Vec<_>>().concat().into()),
        };
        Self { name: name.into(), shape, data }
    }
}

/// A graph, and what was compiled for the input shapes that it last ran on.
pub struct Runner {
    pub graph: Arc<Graph>,
    last: Mutex<Option<Arc<Compiled>>>,
}

struct Compiled {
    graph: Arc<Graph>,
    /// `None` where shapes depend on data.
    program: Option<Program>,
}

impl Runner {
    pub fn new(graph: Arc<Graph>) -> Self {
        Self { graph, last: Mutex::new(None) }
    }

    pub fn run(&self, inputs: Vec<(String, Tensor)>, threads: usize, job: &Job) -> Result<Vec<NativeTensor>> {
        self.graph.check_runnable()?;
        let inputs = self.arrange(inputs).map_err(|error| error.at(self.graph.model.label()))?;
        let runs = self.count_runs(&inputs);
        let compiled = self.compile(&inputs, runs)?;
        let workers = Workers::new(threads.min(runs))?;
        let step = |program: &Program| CHUNKS_PER_STEP * threads * program.preferred_batch() / compiled.graph.batch();
        let at_once = compiled.program.as_ref().map_or(1, step);
        let mut results = Vec::new();
        job.begin("running", runs as u64);
        for first in (0..runs).step_by(at_once) {
            let count = at_once.min(runs - first);
            let part = |input: &Tensor| {
                let rows = input.shape()[0] / runs;
                input.select(0, &(first * rows..(first + count) * rows).collect::<Vec<_>>())
            };
            let parts = if count == runs { inputs.clone() } else { inputs.iter().map(part).collect() };
            results.push(compiled.run(&parts, count, &workers, job)?);
            job.advance(count as u64)?;
        }
        let names = self.graph.outputs.iter().map(|&output| &self.graph.values[output].name).enumerate();
        let output = |(index, name): (usize, &String)| {
            NativeTensor::stacked(name, &results.iter().map(|outputs| &outputs[index]).collect::<Vec<_>>())
        };
        Ok(names.map(output).collect())
    }

    /// Puts the inputs in the model's order and types.
    fn arrange(&self, given: Vec<(String, Tensor)>) -> Result<Vec<Tensor>> {
        let inputs: Vec<_> = self.graph.inputs.iter().map(|&input| &self.graph.values[input]).collect();
        let names = || inputs.iter().map(|input| input.name.as_str());
        let stands_for = |name: &str, input: &str| name == input || name.is_empty() && inputs.len() == 1;
        if let Some((name, _)) = given.iter().find(|(name, _)| !name.is_empty() && !names().any(|input| input == name))
        {
            return Err(Error::invalid_argument(format!(
                "there is no input \"{name}\"{}",
                did_you_mean(name, names())
            )));
        }
        let tensors = inputs.iter().map(|input| match given.iter().find(|(name, _)| stands_for(name, &input.name)) {
            Some((_, tensor)) if tensor.dtype().is_float() && input.dtype.is_float() => Ok(tensor.clone()),
            Some((_, tensor)) => Ok(tensor.cast(input.dtype)),
            None => Err(Error::invalid_argument(format!("the input \"{}\" is missing", input.name))),
        });
        tensors.collect()
    }

    /// A model whose batch is fixed takes several batches in one call. So does one whose free first axis is
    /// surely a batch. Otherwise the inputs make one run, since only the model knows what that axis is.
    fn count_runs(&self, inputs: &[Tensor]) -> usize {
        let runs_of = |(&id, input): (&usize, &Tensor)| {
            let fixed = self.graph.fixed_size(id, 0).or_else(|| keeps_samples_apart(&self.graph).then_some(1))?;
            let &given = input.shape().first()?;
            (given > 0 && given.is_multiple_of(fixed)).then_some(given / fixed)
        };
        let mut counts = self.graph.inputs.iter().zip(inputs).map(runs_of);
        counts.next().flatten().filter(|&first| counts.all(|count| count == Some(first))).unwrap_or(1)
    }

    fn compile(&self, inputs: &[Tensor], runs: usize) -> Result<Arc<Compiled>> {
        let shapes = InputShapes::named(self.graph.inputs.iter().zip(inputs).map(|(&id, input)| {
            let sizes =
                input.shape().iter().enumerate().map(|(axis, &size)| if axis == 0 { size / runs } else { size });
            (self.graph.values[id].name.clone(), sizes.collect())
        }));
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(compiled) = last.as_ref().filter(|compiled| compiled.graph.input_shapes() == shapes) {
            return Ok(compiled.clone());
        }
        let same = self.graph.input_shapes() == shapes;
        let graph = if same { self.graph.clone() } else { Arc::new(Graph::new(&self.graph.model, &shapes)?) };
        let is_plain = !graph.is_static()
            || inputs.is_empty()
            || graph.values.iter().any(|value| value.escapes && value.constant.is_some());
        let program = if is_plain || inputs.iter().any(Tensor::is_empty) {
            None
        } else {
            Some(Program::compile(&graph, &[], &[])?)
        };
        Ok(last.insert(Arc::new(Compiled { graph, program })).clone())
    }
}

/// Whether no operator can mix the entries of the first axis, or see how many there are.
fn keeps_samples_apart(graph: &Graph) -> bool {
    let has_one_sample = |id| graph.shape(id).first() == Some(&1);
    let is_separate = |node: &Node| {
        let mut varying = node.inputs.iter().enumerate().filter_map(|(slot, &id)| Some((slot, id?)));
        let mut all_varying = |holds: &dyn Fn(usize, usize) -> bool| {
            varying.all(|(slot, id)| graph.constant(id).is_some() || holds(slot, id))
        };
        let only_first = |slot, id| slot == 0 && has_one_sample(id);
        let rank = graph.shape(node.output()).len();
        has_one_sample(node.output())
            && match node.op.as_str() {
                "Add" | "Sub" | "Mul" | "Div" => all_varying(&|_, id| graph.shape(id).len() == rank),
                "Flatten" => node.int("axis", 1) == 1,
                "Gemm" => node.int("transA", 0) == 0 && all_varying(&only_first),
                "BatchNormalization" => node.int("training_mode", 0) == 0 && all_varying(&only_first),
                "Conv" | "Relu" | "Clip" | "Sigmoid" | "Identity" | "MaxPool" | "AveragePool" | "GlobalAveragePool" => {
                    all_varying(&only_first)
                }
                _ => false,
            }
    };
    graph.is_static()
        && graph.inputs.iter().all(|&id| graph.fixed_size(id, 0).is_none() && has_one_sample(id))
        && graph.outputs.iter().all(|&id| graph.constant(id).is_none())
        && graph.nodes.iter().all(|node| node.op != "Shape" && node.op != "Size")
        && graph.steps().all(|(_, node)| node.outputs.iter().flatten().count() == 1 && is_separate(node))
}

impl Compiled {
    fn run(&self, inputs: &[Tensor], runs: usize, workers: &Workers, job: &Job) -> Result<Vec<Tensor>> {
        let graph = &self.graph;
        let Some(program) = &self.program else { return graph.run_plain_until(inputs, &graph.outputs, job) };
        let batches = inputs
            .iter()
            .map(|input| Batch::from_tensor(input.clone(), runs * graph.batch()))
            .collect::<Result<Vec<_>>>()?;
        let outputs = program.run_on(&batches.iter().collect::<Vec<_>>(), workers, job)?;
        let tensor = |(batch, &id): (&Batch, &usize)| {
            if runs == 1 { batch.to_tensor().reshaped(graph.shape(id)) } else { batch.to_tensor() }
        };
        Ok(outputs.iter().zip(&graph.outputs).map(tensor).collect())
    }
}
