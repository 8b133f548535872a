//! Element-wise operators and reductions. They keep whichever layout their input has.

use espalier_model::{Op, Rounding};
use espalier_tensor::{Axis, Binary, Bounds, Pooling, Unary, Window};

use super::{Translation, resolve_axis};
use crate::plan::{Kernel, View};

impl Translation<'_> {
    pub(super) fn combine(&mut self, operation: Binary, shape: &[usize]) -> Option<View> {
        let node = self.node();
        let operands = (0..node.inputs.len()).map(|index| self.input(index)).collect::<Option<Vec<_>>>()?;
        // Before opset 7, broadcasting had other rules.
        let broadcasts = |operand: &View| {
            let fits = operand.shape.iter().rev().zip(shape.iter().rev()).all(|(&own, &size)| own == 1 || own == size);
            operand.shape == shape || (node.opset >= 7 && operand.rank() <= shape.len() && fits)
        };
        if !operands.iter().all(broadcasts) {
            return None;
        }
        operands.into_iter().reduce(|a, b| self.binary(operation, &a, &b))
    }

    pub(super) fn unary(&mut self, function: Unary) -> Option<View> {
        let input = self.input(0)?;
        let input = self.in_order(&input, &input.order());
        Some(self.emit_like(Kernel::Unary(function), vec![input]))
    }

    pub(super) fn binary(&mut self, operation: Binary, a: &View, b: &View) -> View {
        let rank = a.rank().max(b.rank());
        let size = |view: &View, axis: usize| (axis + view.rank()).checked_sub(rank).map_or(1, |own| view.shape[own]);
        let shape: Vec<_> = (0..rank).map(|axis| size(a, axis).max(size(b, axis))).collect();
        let weight = |view: &View| (!self.is_constant(view), view.elements());
        let order = if weight(b) > weight(a) { b } else { a }.broadcast(&shape).order();
        self.emit(Kernel::Binary(operation), vec![a.broadcast(&shape), b.broadcast(&shape)], &shape, &order)
    }

    pub(super) fn scaled(&mut self, view: View, factor: f32) -> View {
        if factor == 1.0 {
            return view;
        }
        let factor = self.scalar(factor);
        self.binary(Binary::Mul, &view, &factor)
    }

    /// Quantises and dequantises. The gradient passes straight through.
    pub(super) fn round(&mut self) -> Option<View> {
        /// Added to a float of up to 22 bits, it leaves no room for a fraction.
        const WHOLE: f32 = (3 << 22) as f32;
        let Rounding { input, scale, steps: (min, max) } = self.graph.rounding(self.current)?;
        let (input, [scale, whole]) =
            (self.views.get(&input)?.clone(), [scale, WHOLE].map(|number| self.scalar(number)));
        let steps = self.binary(Binary::Div, &input, &scale);
        let steps = self.emit_like(Kernel::Unary(Unary::Clamp(Bounds { min, max })), vec![steps]);
        let raised = self.binary(Binary::Add, &steps, &whole);
        let steps = self.binary(Binary::Sub, &raised, &whole);
        Some(self.binary(Binary::Mul, &steps, &scale))
    }

    pub(super) fn power(&mut self, shape: &[usize]) -> Option<View> {
        let base = self.input(0).filter(|base| base.shape == shape)?;
        match self.constant_input(1)?.f32s()[..] {
            [0.5] => self.unary(Unary::Sqrt),
            [2.0] => Some(self.binary(Binary::Mul, &base, &base)),
            [3.0] => {
                let square = self.binary(Binary::Mul, &base, &base);
                Some(self.binary(Binary::Mul, &square, &base))
            }
            _ => None,
        }
    }

    pub(super) fn reduce(&mut self, shape: &[usize]) -> Option<View> {
        let (node, input) = (self.node(), self.input(0)?);
        let axes: Vec<_> = match self.integers("axes", 1)? {
            _ if node.op.is_global_pool() => (2..input.rank()).collect(),
            axes if axes.is_empty() && node.int("noop_with_empty_axes", 0) == 0 => (0..input.rank()).collect(),
            axes => axes.iter().map(|&axis| resolve_axis(axis, input.rank())).collect::<Option<_>>()?,
        };
        let kept: Vec<_> =
            (0..input.rank()).map(|axis| if axes.contains(&axis) { 1 } else { input.shape[axis] }).collect();
        let channels = kept.iter().product();
        let (count, mut order) = (input.elements() / channels, input.order());
        let reduced = if matches!(node.op, Op::GlobalMaxPool | Op::ReduceMax) {
            order.sort_by_key(|axis| !axes.contains(axis));
            let rows = self.in_order(&input, &order);
            let window =
                Window { y: Axis::pointwise(1), x: Axis { output: 1, kernel: count, ..Axis::pointwise(count) } };
            self.emit(Kernel::Pool { pooling: Pooling::Max, window, channels }, vec![rows], &kept, &order)
        } else {
            let scale = if node.op == Op::ReduceSum { 1.0 } else { 1.0 / count as f32 };
            self.emit(Kernel::Sum { scale }, vec![input], &kept, &order)
        };
        Some(self.reshape(&reduced, shape))
    }
}
