//! Runs one step.

use std::sync::Arc;

use espalier_model::Tensor;
use espalier_support::{Code, Error, Result};
use espalier_tensor as kernels;
use espalier_tensor::{Addend, Chain, Conv, Finish, Matrix, Strided, StridedMut};

use super::{Kernel, Plan, Step, View};
use crate::batch::{from_words, to_words};

/// What a step needs of its constants, in the form that its kernel takes.
#[derive(Clone, Default)]
pub struct Prepared {
    pub conv: Option<Arc<Conv>>,
    pub scale: Vec<f32>,
    /// Empty where there is none.
    pub bias: Vec<f32>,
    /// For each link of a chain.
    pub links: Vec<Prepared>,
}

impl Prepared {
    fn packed(&self) -> &Conv {
        self.conv.as_ref().expect("weights are packed first")
    }
}

/// The memory that a step may read.
pub struct Operands<'a> {
    pub plan: &'a Plan,
    pub runs: usize,
    /// Gives a slot from its first run on.
    pub slot: &'a dyn Fn(usize) -> &'a [f32],
}

impl<'a> Operands<'a> {
    /// All runs of a slot that is not constant.
    pub fn whole(&self, slot: usize) -> &'a [f32] {
        &(self.slot)(slot)[..self.runs * self.plan.slots[slot].len]
    }

    /// A view's data from its first element on, and its strides over all runs.
    pub fn strided(&self, view: &View) -> (&'a [f32], Vec<usize>) {
        (&(self.slot)(view.slot)[view.offset..], self.plan.stacked(view, self.runs).1)
    }

    /// Multiplies two stacks of matrices into a row-major one.
    pub fn multiply_stacks(&self, a: (&View, &[f32]), b: (&View, &[f32]), output: &mut [f32]) {
        let [a, b] = [a, b].map(|(view, data)| (&data[view.offset..], self.plan.stacked(view, self.runs)));
        let rank = a.1.0.len();
        let (rows, columns) = (a.1.0[rank - 2], b.1.0[rank - 1]);
        for (index, output) in output.chunks_exact_mut(rows * columns).enumerate() {
            let [a, b] = [&a, &b].map(|(data, (shape, strides))| {
                let (mut offset, mut rest) = (0, index);
                for axis in (0..rank - 2).rev() {
                    offset += rest % shape[axis] * strides[axis];
                    rest /= shape[axis];
                }
                Matrix::strided(&data[offset..], shape[rank - 2], shape[rank - 1], strides[rank - 2], strides[rank - 1])
            });
            kernels::matmul(a, b, output, columns, false);
        }
    }
}

impl Step {
    /// `output` is the output's slot, cut to the operands' runs.
    pub fn forward(&self, prepared: &Prepared, operands: &Operands, output: &mut [f32]) -> Result<()> {
        let Operands { plan, runs, .. } = *operands;
        let input = || operands.whole(self.inputs[0].slot);
        let finish = self.finish(prepared, operands);
        match &self.kernel {
            Kernel::Conv { shape, transposed, .. } => {
                let images = output.len() / if *transposed { shape.input_len() } else { shape.output_len() };
                prepared.packed().run(images, input(), output, finish);
            }
            Kernel::Chain(links) => {
                let link = |index: usize| {
                    (prepared.links[index].packed(), links[index].finish(&prepared.links[index], operands))
                };
                let middle = links.len() - 2;
                let chain = Chain {
                    expand: middle.checked_sub(1).map(link),
                    depthwise: link(middle),
                    project: link(middle + 1),
                };
                chain.run(runs * links[middle].output.shape[0], input(), output);
            }
            Kernel::Affine(_) | Kernel::BatchNorm { .. } | Kernel::Watch { .. } => {
                kernels::scale_channels(input(), &prepared.scale, output, finish);
            }
            Kernel::Unary(function) => function.apply(input(), output),
            Kernel::Softmax { width } => kernels::softmax(input(), output, *width),
            Kernel::Standardize { width, epsilon } => kernels::standardize(input(), output, *width, *epsilon),
            Kernel::Pool { pooling, window, channels } => kernels::pool(*pooling, window, *channels, input(), output),
            Kernel::Binary(operation) => {
                let (shape, strides) = plan.stacked(&self.output, runs);
                let [a, b] = [0, 1].map(|input| operands.strided(&self.inputs[input]));
                let [a, b] = [&a, &b].map(|(data, strides)| Strided { data, strides });
                kernels::binary(*operation, &shape, a, b, StridedMut { data: output, strides: &strides });
            }
            Kernel::Place { targets, fill } => {
                if let Some(value) = *fill {
                    output.fill(value);
                }
                for (source, target) in self.inputs.iter().zip(targets) {
                    let ((data, from), (shape, to)) = (operands.strided(source), plan.stacked(target, runs));
                    let target = StridedMut { data: &mut output[target.offset..], strides: &to };
                    kernels::copy(&shape, Strided { data, strides: &from }, target);
                }
            }
            Kernel::Sum { scale } => {
                let (data, from) = operands.strided(&self.inputs[0]);
                let (shape, to) = plan.stacked(&self.summed_into(), runs);
                let scale = Strided { data: &[*scale], strides: &vec![0; shape.len()] };
                output.fill(0.0);
                kernels::multiply_add(
                    &shape,
                    Strided { data, strides: &from },
                    scale,
                    StridedMut { data: output, strides: &to },
                );
            }
            Kernel::MatMul => {
                let [a, b] = [&self.inputs[0], &self.inputs[1]].map(|view| (view, (operands.slot)(view.slot)));
                operands.multiply_stacks(a, b, output);
            }
            Kernel::General { output: index } => return self.run_plainly(*index, operands, output),
        }
        Ok(())
    }

    fn finish<'a>(&self, prepared: &'a Prepared, operands: &'a Operands) -> Finish<'a> {
        Finish {
            bias: (!prepared.bias.is_empty()).then_some(&prepared.bias),
            addend: self.addend.map_or(Addend::None, |slot| Addend::Other(operands.whole(slot))),
            bounds: self.bounds,
        }
    }

    /// The output of a sum, repeated to the shape of its input.
    pub fn summed_into(&self) -> View {
        self.output.broadcast(&self.inputs[0].shape)
    }

    fn run_plainly(&self, index: usize, operands: &Operands, output: &mut [f32]) -> Result<()> {
        let Plan { graph, slots, .. } = operands.plan;
        let node = &graph.nodes[self.node];
        for (run, output) in output.chunks_exact_mut(slots[self.output.slot].len.max(1)).enumerate() {
            let mut views = self.inputs.iter();
            let mut tensor = |value| {
                graph.constant(value).cloned().unwrap_or_else(|| {
                    let view = views.next().expect("each input that is not constant has a view");
                    let words = &operands.whole(view.slot)[run * slots[view.slot].len..][..slots[view.slot].len];
                    match graph.values[value].dtype {
                        dtype if dtype.is_float() => Tensor::from_f32(&view.shape, words.to_vec()),
                        dtype => Tensor::from_i64(&view.shape, from_words(words)).cast(dtype),
                    }
                })
            };
            let inputs: Vec<_> = node.inputs.iter().map(|input| input.map(&mut tensor)).collect();
            let results = node.run(&inputs.iter().map(Option::as_ref).collect::<Vec<_>>())?;
            let Some(result) = results.get(index).filter(|result| result.shape() == self.output.shape) else {
                let message = format!("output {index} does not have the planned shape {:?}", self.output.shape);
                return Err(Error::new(Code::RunFailed, message).at(format_args!("node {}", node.name)));
            };
            if result.dtype().is_float() {
                output.copy_from_slice(&result.f32s());
            } else {
                output.copy_from_slice(&to_words(&result.i64s()));
            }
        }
        Ok(())
    }
}
