use espalier_support::{Error, Job, Result};

use super::Graph;
use crate::Tensor;

impl Graph {
    /// Runs the operators' plain implementations: the reference for fast kernels, and the way for graphs whose shapes
    /// depend on data.
    pub fn run_plain(&self, inputs: &[Tensor]) -> Result<Vec<Tensor>> {
        self.run_plain_until(inputs, &self.outputs, &Job::default())
    }

    /// As [`Self::run_plain`], for any values of the graph.
    pub fn run_plain_until(&self, inputs: &[Tensor], wanted: &[usize], job: &Job) -> Result<Vec<Tensor>> {
        self.check_runnable()?;
        let outputs = self.interpret(inputs, wanted, job).map_err(|error| error.at(self.model.label()));
        self.model.check_files().and(outputs)
    }

    pub(super) fn interpret(&self, inputs: &[Tensor], wanted: &[usize], job: &Job) -> Result<Vec<Tensor>> {
        if inputs.len() != self.inputs.len() {
            return Err(Error::invalid_argument(format!(
                "it takes {} inputs, not {}",
                self.inputs.len(),
                inputs.len()
            )));
        }
        let mut tensors: Vec<_> = self.values.iter().map(|value| value.constant.clone()).collect();
        for (&id, tensor) in self.inputs.iter().zip(inputs) {
            let (value, shape) = (&self.values[id], self.shape(id));
            if tensor.shape() != shape {
                let message = format!("input \"{}\" is {shape:?}, not {:?}", value.name, tensor.shape());
                return Err(Error::invalid_argument(message));
            }
            tensors[id] = Some(tensor.cast(value.dtype));
        }
        // Only a whole run goes on to the end, where each If checks its branch.
        let last = wanted.iter().filter_map(|&id| self.values[id].producer).max();
        let end = if wanted == self.outputs { self.nodes.len() } else { last.map_or(0, |last| last + 1) };
        for (id, node) in self.steps().take_while(|&(id, _)| id < end) {
            job.check()?;
            let operands: Vec<_> = node.inputs.iter().map(|input| tensors[(*input)?].as_ref()).collect();
            for (output, tensor) in node.outputs.iter().zip(node.run(&operands)?) {
                if let Some(output) = *output {
                    tensors[output] = Some(tensor);
                }
            }
            for &input in node.inputs.iter().flatten() {
                if self.values[input].uses.last().is_some_and(|last| last.0 == id) && !wanted.contains(&input) {
                    tensors[input] = None;
                }
            }
        }
        let missing =
            |id: usize| Error::unsupported(format!("the type of \"{}\" is not supported", self.values[id].name));
        wanted.iter().map(|&id| tensors[id].clone().ok_or_else(|| missing(id))).collect()
    }
}
