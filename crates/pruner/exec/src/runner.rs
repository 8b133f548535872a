//! Runs a model on a caller's tensors, whatever their number and size.

use std::sync::{Arc, Mutex, PoisonError};

use espalier_model::{Graph, InputShapes, Tensor};
use espalier_support::{Error, Job, Result, did_you_mean};

use crate::separate::keeps_samples_apart;
use crate::{Batch, Program, Workers};

/// Threads meet after each step, so a step holds many chunks for each.
const CHUNKS_PER_STEP: usize = 16;

/// A graph, and what was worked out for the input shapes that it last ran on.
pub struct Runner {
    pub graph: Arc<Graph>,
    compiled: Last<Arc<Compiled>>,
    separable: Last<bool>,
    /// Before the inputs have chosen its branches.
    undecided: Last<Arc<Graph>>,
}

struct Compiled {
    graph: Arc<Graph>,
    /// `None` where shapes depend on data.
    program: Option<Program>,
}

struct Last<T>(Mutex<Option<(InputShapes, T)>>);

impl<T: Clone> Last<T> {
    fn get(&self, shapes: &InputShapes, make: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match last.as_ref().filter(|(known, _)| known == shapes) {
            Some((_, value)) => Ok(value.clone()),
            None => Ok(last.insert((shapes.clone(), make()?)).1.clone()),
        }
    }
}

impl Runner {
    pub fn new(graph: Arc<Graph>) -> Self {
        Self {
            graph,
            compiled: Last(Mutex::new(None)),
            separable: Last(Mutex::new(None)),
            undecided: Last(Mutex::new(None)),
        }
    }

    /// Gives the outputs in the model's order. The only input of a model may have an empty name.
    pub fn run(&self, inputs: Vec<(String, Tensor)>, threads: usize, job: &Job) -> Result<Vec<Tensor>> {
        self.graph.check_runnable()?;
        let inputs = self.arrange(inputs).map_err(|error| error.at(self.graph.model.label()))?;
        let runs = self.count_runs(&inputs);
        let compiled = self.compile(&inputs, runs, job)?;
        let workers = Workers::new(threads.min(runs))?;
        let step = |program: &Program| CHUNKS_PER_STEP * threads * program.preferred_batch() / compiled.graph.batch();
        let at_once = compiled.program.as_ref().map_or(1, step);
        let mut results = vec![Vec::new(); self.graph.outputs.len()];
        job.begin("running", runs as u64);
        for first in (0..runs).step_by(at_once) {
            let count = at_once.min(runs - first);
            let outputs = compiled.run(&some_runs(&inputs, runs, first..first + count), count, &workers, job)?;
            results.iter_mut().zip(outputs).for_each(|(parts, output)| parts.push(output));
            job.advance(count as u64)?;
        }
        Ok(results.iter().map(|parts| stacked(parts)).collect())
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
    pub(crate) fn count_runs(&self, inputs: &[Tensor]) -> usize {
        let fixed: Vec<_> = self.graph.inputs.iter().map(|&input| self.graph.fixed_size(input, 0)).collect();
        let runs_of = |(fixed, input): (&Option<usize>, &Tensor)| {
            let (&given, each) = (input.shape().first()?, fixed.unwrap_or(1));
            (given > 0 && given.is_multiple_of(each)).then(|| given / each)
        };
        let mut counts = fixed.iter().zip(inputs).map(runs_of);
        let runs = counts.next().flatten().filter(|&first| counts.all(|count| count == Some(first))).unwrap_or(1);
        let divides = || fixed.iter().all(Option::is_some) || self.is_separable(inputs);
        if runs > 1 && divides() { runs } else { 1 }
    }

    fn is_separable(&self, inputs: &[Tensor]) -> bool {
        let (one, two) = (self.shapes(inputs, |_| 1), self.shapes(inputs, |_| 2));
        let decide = || match (self.view(&one), self.view(&two)) {
            (Ok(one), Ok(two)) => Ok(keeps_samples_apart(&one, &two)),
            // A model that takes no single sample has its say when it runs whole.
            _ => Ok(false),
        };
        self.separable.get(&one, decide) == Ok(true)
    }

    /// The shapes of `inputs`, with other first axes.
    fn shapes(&self, inputs: &[Tensor], first: impl Fn(usize) -> usize) -> InputShapes {
        InputShapes::named(self.graph.inputs.iter().zip(inputs).map(|(&id, input)| {
            let sizes =
                input.shape().iter().enumerate().map(|(axis, &size)| if axis == 0 { first(size) } else { size });
            (self.graph.values[id].name.clone(), sizes.collect())
        }))
    }

    fn view(&self, shapes: &InputShapes) -> Result<Arc<Graph>> {
        if self.graph.input_shapes() == *shapes {
            return Ok(self.graph.clone());
        }
        Graph::new(&self.graph.model, shapes).map(Arc::new)
    }

    fn compile(&self, inputs: &[Tensor], runs: usize, job: &Job) -> Result<Arc<Compiled>> {
        let mut shapes = self.shapes(inputs, |size| size / runs);
        if self.graph.data_branches().next().is_some() {
            let open = self.undecided.get(&shapes, || self.view(&shapes))?;
            let decide =
                |run: usize| Ok(open.with_branches_of(&some_runs(inputs, runs, run..run + 1), job)?.input_shapes());
            shapes = decide(0)?;
            if (1..runs).any(|run| decide(run) != Result::Ok(shapes.clone())) {
                return Err(Error::unsupported("the samples of one call take different branches of an If")
                    .at(open.model.label()));
            }
        }
        self.compiled.get(&shapes, || {
            let graph = self.view(&shapes)?;
            let is_plain = !graph.is_static()
                || inputs.is_empty()
                || inputs.iter().any(Tensor::is_empty)
                || graph.outputs.iter().any(|&output| graph.constant(output).is_some());
            let program = (!is_plain).then(|| Program::compile(&graph, &[], &[])).transpose()?;
            Ok(Arc::new(Compiled { graph, program }))
        })
    }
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

fn some_runs(inputs: &[Tensor], runs: usize, wanted: std::ops::Range<usize>) -> Vec<Tensor> {
    let part = |input: &Tensor| {
        let rows = input.shape()[0] / runs;
        input.select(0, &(wanted.start * rows..wanted.end * rows).collect::<Vec<_>>())
    };
    if wanted.len() == runs { inputs.to_vec() } else { inputs.iter().map(part).collect() }
}

/// Joins the results of consecutive runs along the first axis.
fn stacked(parts: &[Tensor]) -> Tensor {
    if let [only] = parts {
        return only.clone();
    }
    let rows = parts.iter().map(|part| part.shape().first().unwrap_or(&1)).sum();
    let shape = [&[rows], parts[0].shape().get(1..).unwrap_or_default()].concat();
    match parts[0].dtype().is_float() {
        true => Tensor::from_f32(&shape, parts.iter().map(Tensor::f32s).collect::<Vec<_>>().concat()),
        false => Tensor::from_i64(&shape, parts.iter().map(Tensor::i64s).collect::<Vec<_>>().concat()),
    }
}
