//! Operators that only move elements. Most become a view, and cost nothing until a kernel needs another layout.

use espalier_model::{Mode, Tensor};

use super::{Translation, resolve_axis};
use crate::plan::{Kernel, View, gather};

impl Translation<'_> {
    pub(super) fn transpose(&mut self) -> Option<View> {
        let input = self.input(0)?;
        let reversed: Vec<_> = (0..input.rank() as i64).rev().collect();
        let axes = self.node().ints("perm").unwrap_or(&reversed).iter().map(|&axis| resolve_axis(axis, input.rank()));
        Some(input.permuted(&axes.collect::<Option<Vec<_>>>()?))
    }

    pub(super) fn split(&mut self, index: usize, shape: &[usize]) -> Option<View> {
        let axis = resolve_axis(self.node().attributes.axis, shape.len())?;
        let earlier = self.node().outputs[..index].iter().map(|value| Some(self.graph.shape((*value)?)[axis]));
        let start = earlier.sum::<Option<usize>>()?;
        Some(self.input(0)?.sliced(axis, start, shape[axis], 1))
    }

    pub(super) fn slice(&mut self, shape: &[usize]) -> Option<View> {
        let mut view = self.input(0)?;
        let (starts, axes, steps) =
            (self.integers("starts", 1)?, self.integers("axes", 3)?, self.integers("steps", 4)?);
        for (index, start) in starts.into_iter().enumerate() {
            let axis = resolve_axis(axes.get(index).copied().unwrap_or(index as i64), view.rank())?;
            let step = usize::try_from(steps.get(index).copied().unwrap_or(1)).ok()?;
            let start = if start < 0 { start.saturating_add(view.shape[axis] as i64).max(0) } else { start };
            view = view.sliced(axis, start as usize, shape[axis], step);
        }
        Some(view)
    }

    /// Constant indices that rise evenly are a slice.
    pub(super) fn gather(&mut self, shape: &[usize]) -> Option<View> {
        let input = &self.input(0)?;
        let axis = resolve_axis(self.node().attributes.axis, input.rank())?;
        let indices = self.constant_input(1)?.i64s();
        let indices =
            indices.iter().map(|&index| resolve_axis(index, input.shape[axis])).collect::<Option<Vec<_>>>()?;
        let step = indices.get(1).map_or(Some(1), |second| second.checked_sub(indices[0]))?;
        let even = indices.windows(2).all(|pair| pair[1] == pair[0] + step);
        even.then(|| self.reshape(&input.sliced(axis, indices[0], indices.len(), step), shape))
    }

    pub(super) fn concat(&mut self, shape: &[usize]) -> Option<View> {
        let axis = resolve_axis(self.node().attributes.axis, shape.len())?;
        let mut parts = (0..self.node().inputs.len()).map(|index| self.input(index)).collect::<Option<Vec<_>>>()?;
        parts.retain(|part| part.elements() > 0);
        let order = parts.iter().max_by_key(|part| (!self.is_constant(part), part.elements()))?.order();
        let output = self.new_view(shape, &order);
        let mut end = 0;
        let target = |part: &View| {
            end += part.shape[axis];
            output.sliced(axis, end - part.shape[axis], part.shape[axis], 1)
        };
        let targets = parts.iter().map(target).collect();
        Some(self.push(Kernel::Place { targets, fill: None }, parts, output))
    }

    pub(super) fn pad(&mut self, shape: &[usize]) -> Option<View> {
        let input = self.input(0)?;
        let (node, pads, axes) = (self.node(), self.integers("pads", 1)?, self.integers("axes", 3)?);
        if node.attributes.mode != Mode::Constant || pads.is_empty() || pads.iter().any(|&pad| pad < 0) {
            return None;
        }
        if input.shape == shape {
            return Some(input);
        }
        let fill =
            if node.input(2).is_some() { *self.constant_input(2)?.f32s().first()? } else { node.float("value", 0.0) };
        let output = self.new_view(shape, &input.order());
        let mut target = output.clone();
        for (index, &before) in pads[..pads.len() / 2].iter().enumerate() {
            let axis = resolve_axis(axes.get(index).copied().unwrap_or(index as i64), shape.len())?;
            target = target.sliced(axis, before as usize, input.shape[axis], 1);
        }
        Some(self.push(Kernel::Place { targets: vec![target], fill: Some(fill) }, vec![input], output))
    }

    pub(super) fn depth_to_space(&mut self, shape: &[usize]) -> Option<View> {
        let input = &self.input(0)?;
        let &[images, _, height, width] = &input.shape[..] else { return None };
        let (channels, block) = (shape[1], shape[2] / height);
        let (split, axes) = if self.node().attributes.mode == Mode::DepthColumnRow {
            ([images, block, block, channels, height, width], [0, 3, 4, 1, 5, 2])
        } else {
            ([images, channels, block, block, height, width], [0, 1, 4, 2, 5, 3])
        };
        let blocks = self.reshape(input, &split).permuted(&axes);
        Some(self.reshape(&blocks, shape))
    }

    /// Enlarges by whole factors. Many settings amount to that, so the node itself is asked whether its own do.
    pub(super) fn repeat_pixels(&mut self, shape: &[usize]) -> Option<View> {
        let input = &self.input(0)?;
        /// Floats count exactly up to here.
        const EXACT: usize = 1 << 24;
        let node = self.node();
        let whole = input.shape.iter().zip(shape).all(|(from, to)| to.is_multiple_of(*from));
        if node.attributes.mode != Mode::Nearest || !whole || input.elements() > EXACT {
            return None;
        }
        let probe = Tensor::from_f32(&input.shape, (0..input.elements()).map(|index| index as f32).collect());
        let mut inputs: Vec<_> = (0..node.inputs.len()).map(|index| self.constant_input(index)).collect();
        inputs[0] = Some(&probe);
        let repeated = |view: &View| View {
            shape: view.shape.iter().zip(shape).flat_map(|(&from, &to)| [from, to / from]).collect(),
            strides: view.strides.iter().flat_map(|&stride| [stride, 0]).collect(),
            ..*view
        };
        let expected = gather(&repeated(&View::row_major(0, &input.shape)), &probe.f32s());
        (node.run(&inputs).ok()?.first()?.f32s()[..] == expected[..]).then(|| self.reshape(&repeated(input), shape))
    }
}
