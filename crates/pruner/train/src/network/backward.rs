//! Each step's backward pass, on one lane.

use std::borrow::Cow;

use espalier_exec::Moments;
use espalier_exec::plan::{Kernel, Operands, Plan, Prepared, Step, View};
use espalier_tensor as kernels;
use espalier_tensor::{
    Addend, Binary, Bounds, Buffer, ChannelSums, Conv, ConvShape, Finish, Gate, Strided, StridedMut, Unary,
    WeightGradient,
};

use super::lane::Gradients;
use super::{Lane, Network};

/// What all lanes share.
pub(super) struct Context<'a> {
    pub network: &'a Network,
    pub constants: &'a [Cow<'a, [f32]>],
    pub prepared: &'a [Prepared],
    pub adjoints: &'a [Option<Conv>],
}

/// For each channel of a batch normalisation: `input gradient = gradient * of_gradient + input * of_input + shift`.
pub(super) struct Pullback {
    of_gradient: Vec<f32>,
    of_input: Vec<f32>,
    shift: Vec<f32>,
}

impl Pullback {
    /// Also gives the gradients of the scale and the bias. Statistics of no values are constants.
    pub fn new(
        sums: &ChannelSums,
        (moments, count): &(Moments, usize),
        gain: &[f32],
        epsilon: f32,
    ) -> (Self, [Vec<f32>; 2]) {
        let share = if *count == 0 { 0.0 } else { 1.0 / *count as f64 };
        let mut pullback = Self { of_gradient: gain.to_vec(), of_input: Vec::new(), shift: Vec::new() };
        let [mut scale, mut bias] = [Vec::new(), Vec::new()];
        for (channel, &gain) in gain.iter().enumerate() {
            let (gain, variance) = (f64::from(gain), f64::from(moments.variance[channel] + epsilon));
            let of_input = -gain * sums.products[channel] * share / variance;
            pullback.of_input.push(of_input as f32);
            pullback
                .shift
                .push((-gain * sums.first[channel] * share - of_input * f64::from(moments.mean[channel])) as f32);
            scale.push((sums.products[channel] / variance.sqrt()) as f32);
            bias.push(sums.first[channel] as f32);
        }
        (pullback, [scale, bias])
    }
}

/// A factor of an element-wise product.
#[derive(Clone, Copy)]
enum Term<'a> {
    /// The data of a slot, or data laid out like it.
    Viewed(&'a View, &'a [f32]),
    Scalar(&'a f32),
}

pub(super) struct Backward<'a> {
    context: &'a Context<'a>,
    plan: &'a Plan,
    runs: usize,
    values: &'a [Buffer],
    gradients: &'a mut Gradients,
    weights: &'a mut Vec<(usize, WeightGradient)>,
}

impl<'a> Backward<'a> {
    pub fn new(context: &'a Context<'a>, lane: &'a mut Lane) -> Self {
        let Lane { runs, values, gradients, weights } = lane;
        Self { context, plan: &context.network.plan, runs: runs.len(), values, gradients, weights }
    }

    /// Any step but batch normalisation.
    pub fn step(&mut self, index: usize) {
        let step = &self.plan.steps[index];
        let Some(mut buffer) = self.output_gradient(step) else { return };
        let gradient = &mut buffer[..self.len(step.output.slot)];
        let (source, output) = (step.inputs[0].slot, self.value(step.output.slot));
        let input = self.value(source);
        // The slot to which the buffer then passes as a whole.
        let mut heir = step.addend;
        match &step.kernel {
            Kernel::Conv { shape, transposed, .. } => self.conv(index, shape, *transposed, gradient),
            Kernel::Unary(function) => {
                function.backward(input, gradient);
                heir = Some(source);
            }
            Kernel::Softmax { width } => {
                kernels::softmax_backward(output, gradient, *width);
                heir = Some(source);
            }
            Kernel::Standardize { width, epsilon } => {
                kernels::standardize_backward(input, output, gradient, *width, *epsilon);
                heir = Some(source);
            }
            Kernel::Pool { pooling, window, channels } => {
                let sums = self.gradients.open_zeroed(source, input.len());
                kernels::pool_backward(*pooling, window, *channels, [input, output], gradient, sums);
            }
            Kernel::Binary(operation) => self.binary(step, *operation, gradient),
            Kernel::Place { targets, .. } => {
                for (input, target) in step.inputs.iter().zip(targets) {
                    self.add_product(input, Term::Viewed(target, gradient), Term::Scalar(&1.0));
                }
            }
            Kernel::Sum { scale } => {
                self.add_product(&step.inputs[0], Term::Viewed(&step.summed_into(), gradient), Term::Scalar(scale))
            }
            Kernel::MatMul => self.matmul(step, gradient),
            Kernel::BatchNorm { .. }
            | Kernel::Chain(_)
            | Kernel::Affine(_)
            | Kernel::Watch { .. }
            | Kernel::General { .. } => {
                unreachable!("no gradient is asked of this step")
            }
        }
        self.pass_on(buffer, heir);
    }

    /// Gives this lane's part of the sums that the whole batch's [`Pullback`] needs.
    pub fn begin_batch_norm(&mut self, index: usize, mean: &[f32]) -> Option<ChannelSums> {
        let (step, gate) = (&self.plan.steps[index], self.gate(index));
        let gradient = if gate.is_some() { self.clamped_gradient(step) } else { self.output_gradient(step) }?;
        let input = self.value(step.inputs[0].slot);
        let sums = kernels::sum_channels(&gradient[..input.len()], &vec![0.0; mean.len()], input, mean, gate);
        self.gradients.slots[step.output.slot] = Some(gradient);
        Some(sums)
    }

    pub fn finish_batch_norm(&mut self, index: usize, Pullback { of_gradient, of_input, shift }: &Pullback) {
        let step = &self.plan.steps[index];
        let Some(mut gradient) = self.gradients.slots[step.output.slot].take() else { return };
        let (source, input) = (step.inputs[0].slot, self.value(step.inputs[0].slot));
        if let Some(addend) = step.addend.filter(|&slot| self.needs(slot)) {
            let mut copy = self.gradients.borrow(input.len());
            copy[..input.len()].copy_from_slice(&gradient[..input.len()]);
            self.gradients.add(addend, input.len(), copy);
        }
        if self.needs(source) {
            let factors = [of_gradient, of_input, shift].map(Vec::as_slice);
            kernels::combine_channels(&mut gradient[..input.len()], input, factors, self.gate(index));
        }
        self.pass_on(gradient, Some(source));
    }

    /// A normalisation's clamp can be told from its input, which saves a pass over its output and its gradient.
    fn gate(&self, index: usize) -> Option<Gate<'a>> {
        let (Step { addend, bounds, .. }, prepared) = (&self.plan.steps[index], &self.context.prepared[index]);
        let gate = Gate { scale: &prepared.scale, shift: &prepared.bias, bounds: *bounds };
        (addend.is_none() && *bounds != Bounds::NONE).then_some(gate)
    }

    fn needs(&self, slot: usize) -> bool {
        self.context.network.needs_gradient[slot]
    }

    fn is_constant(&self, slot: usize) -> bool {
        self.plan.slots[slot].constant.is_some()
    }

    fn len(&self, slot: usize) -> usize {
        self.plan.slots[slot].len * if self.is_constant(slot) { 1 } else { self.runs }
    }

    fn value(&self, slot: usize) -> &'a [f32] {
        if self.is_constant(slot) { &self.context.constants[slot] } else { &self.values[slot][..self.len(slot)] }
    }

    fn clamped_gradient(&mut self, step: &Step) -> Option<Buffer> {
        self.gradients.slots[step.output.slot].take().filter(|_| self.needs(step.output.slot))
    }

    /// Takes the gradient of the step's output, as it is before the step's clamp.
    fn output_gradient(&mut self, step: &Step) -> Option<Buffer> {
        let mut gradient = self.clamped_gradient(step)?;
        if step.bounds != Bounds::NONE {
            let output = self.value(step.output.slot);
            Unary::Clamp(step.bounds).backward(output, &mut gradient[..output.len()]);
        }
        Some(gradient)
    }

    fn pass_on(&mut self, gradient: Buffer, heir: Option<usize>) {
        match heir.filter(|&slot| self.needs(slot)) {
            Some(slot) => self.gradients.add(slot, self.len(slot), gradient),
            None => self.gradients.give_back(gradient),
        }
    }

    fn conv(&mut self, index: usize, shape: &ConvShape, transposed: bool, gradient: &[f32]) {
        let step = &self.plan.steps[index];
        let input = self.value(step.inputs[0].slot);
        let (images, outputs) = if transposed { (gradient, input) } else { (input, gradient) };
        let samples = images.len() / shape.input_len();
        if self.needs(step.inputs[1].slot) {
            self.weights.push((index, WeightGradient::of(shape, samples, images, outputs)));
        }
        if let Some(bias) = step.inputs.get(2).filter(|bias| self.needs(bias.slot)) {
            let zeros = vec![0.0; bias.elements()];
            let sums = kernels::sum_channels(gradient, &zeros, gradient, &zeros, None).first;
            self.gradients
                .of_parameter(bias.slot, zeros.len())
                .iter_mut()
                .zip(sums)
                .for_each(|(total, sum)| *total = sum as f32);
        }
        if let Some(adjoint) = &self.context.adjoints[index] {
            let (sums, written) = self.gradients.open(step.inputs[0].slot, input.len());
            adjoint.run(samples, gradient, sums, adding_if(written));
        }
    }

    fn binary(&mut self, step: &Step, operation: Binary, gradient: &[f32]) {
        let (left, right, output) = (&step.inputs[0], &step.inputs[1], &step.output);
        let [a, b, result] = [left, right, output].map(|view| Term::Viewed(view, self.value(view.slot)));
        let (gradient, one) = (Term::Viewed(output, gradient), Term::Scalar(&1.0));
        let mut combine = |operation, a, b| self.combine(operation, output, a, b);
        match operation {
            Binary::Add | Binary::Sub => {
                self.add_product(left, gradient, one);
                self.add_product(right, gradient, if operation == Binary::Add { one } else { Term::Scalar(&-1.0) });
            }
            Binary::Mul => {
                self.add_product(left, gradient, b);
                self.add_product(right, gradient, a);
            }
            Binary::Div => {
                let (quotient, negated) =
                    (combine(Binary::Div, gradient, b), combine(Binary::Sub, Term::Scalar(&0.0), result));
                self.add_product(left, Term::Viewed(output, &quotient), one);
                self.add_product(right, Term::Viewed(output, &quotient), Term::Viewed(output, &negated));
                [quotient, negated].into_iter().for_each(|buffer| self.gradients.give_back(buffer));
            }
            Binary::Max | Binary::Min | Binary::PRelu => {
                let (high, low, [left_slope, right_slope]) = match operation {
                    Binary::Max => (a, b, [None, Some(one)]),
                    Binary::Min => (b, a, [None, Some(one)]),
                    _ => (a, Term::Scalar(&0.0), [Some(b), Some(a)]),
                };
                // The gradient parts in two: where the result is the left operand itself, and the rest.
                let chosen = combine(Binary::Above, high, low);
                let direct = self.combine(Binary::Mul, output, gradient, Term::Viewed(output, &chosen));
                let rest = self.combine(Binary::Sub, output, gradient, Term::Viewed(output, &direct));
                self.add_product(left, Term::Viewed(output, &direct), one);
                for (input, slope) in [(left, left_slope), (right, right_slope)] {
                    slope.into_iter().for_each(|slope| self.add_product(input, Term::Viewed(output, &rest), slope));
                }
                [chosen, direct, rest].into_iter().for_each(|buffer| self.gradients.give_back(buffer));
            }
            Binary::Above => {}
        }
    }

    fn matmul(&mut self, step: &Step, gradient: &[f32]) {
        let (a, b, gradient) = (&step.inputs[0], &step.inputs[1], (&step.output, gradient));
        let (a_transposed, b_transposed) = (a.transposed(), b.transposed());
        let products =
            [(a, gradient, (&b_transposed, self.value(b.slot))), (b, (&a_transposed, self.value(a.slot)), gradient)];
        for (input, left, right) in products {
            if !self.needs(input.slot) {
                continue;
            }
            let (shape, _) = self.plan.stacked(input, self.runs);
            let mut product = self.gradients.borrow(self.runs * input.elements());
            let operands = Operands { plan: self.plan, runs: self.runs, slot: &|_| &[] };
            operands.multiply_stacks(left, right, &mut product[..self.runs * input.elements()]);
            let (strides, zeros) = (View::row_major(0, &shape).strides, vec![0; shape.len()]);
            self.accumulate(
                input,
                Strided { data: &product, strides: &strides },
                Strided { data: &[1.0], strides: &zeros },
            );
            self.gradients.give_back(product);
        }
    }

    fn resolve<'t>(&self, term: Term<'t>, rank: usize) -> (&'t [f32], Vec<usize>) {
        match term {
            Term::Viewed(view, data) => (&data[view.offset..], self.plan.stacked(view, self.runs).1),
            Term::Scalar(value) => (std::slice::from_ref(value), vec![0; rank + 1]),
        }
    }

    /// `a operation b`, in borrowed memory that is laid out like `output`.
    fn combine(&mut self, operation: Binary, output: &View, a: Term, b: Term) -> Buffer {
        let (a, b) = (self.resolve(a, output.rank()), self.resolve(b, output.rank()));
        let [a, b] = [&a, &b].map(|(data, strides)| Strided { data, strides });
        let ((shape, strides), mut result) =
            (self.plan.stacked(output, self.runs), self.gradients.borrow(self.len(output.slot)));
        kernels::binary(operation, &shape, a, b, StridedMut { data: &mut result, strides: &strides });
        result
    }

    /// Adds `a * b` to the gradient behind `input`, if it needs one.
    fn add_product(&mut self, input: &View, a: Term, b: Term) {
        if self.needs(input.slot) {
            let (a, b) = (self.resolve(a, input.rank()), self.resolve(b, input.rank()));
            self.accumulate(input, Strided { data: a.0, strides: &a.1 }, Strided { data: b.0, strides: &b.1 });
        }
    }

    fn accumulate(&mut self, input: &View, a: Strided, b: Strided) {
        let ((shape, strides), len) = (self.plan.stacked(input, self.runs), self.len(input.slot));
        let sums = if self.is_constant(input.slot) {
            self.gradients.of_parameter(input.slot, len)
        } else {
            self.gradients.open_zeroed(input.slot, len)
        };
        kernels::multiply_add(&shape, a, b, StridedMut { data: &mut sums[input.offset..], strides: &strides });
    }
}

fn adding_if(written: bool) -> Finish<'static> {
    Finish { addend: if written { Addend::Output } else { Addend::None }, ..Finish::default() }
}
