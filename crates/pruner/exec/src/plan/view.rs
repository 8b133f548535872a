use std::cmp::Reverse;
use std::ops::Range;

use espalier_tensor::{Strided, StridedMut, copy};

/// A value of one run, as a window on a slot. Transposing, slicing and most reshaping only change the view.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct View {
    pub slot: usize,
    pub offset: usize,
    pub shape: Vec<usize>,
    pub strides: Vec<usize>,
}

/// The strides of a tensor without gaps whose axes lie in memory in `order`, outermost first.
pub(crate) fn dense_strides(shape: &[usize], order: &[usize]) -> Vec<usize> {
    let (mut strides, mut stride) = (vec![0; shape.len()], 1);
    for &axis in order.iter().rev() {
        strides[axis] = stride;
        stride *= shape[axis];
    }
    strides
}

/// Row-major, except that `innermost` comes last: channels-last, for axis 1.
pub(crate) fn order_ending_in(rank: usize, innermost: usize) -> Vec<usize> {
    (0..rank).filter(|&axis| axis != innermost).chain((innermost < rank).then_some(innermost)).collect()
}

impl View {
    pub(crate) fn dense(slot: usize, shape: &[usize], order: &[usize]) -> Self {
        Self { slot, offset: 0, shape: shape.to_vec(), strides: dense_strides(shape, order) }
    }

    pub fn row_major(slot: usize, shape: &[usize]) -> Self {
        Self::dense(slot, shape, &(0..shape.len()).collect::<Vec<_>>())
    }

    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn rank(&self) -> usize {
        self.shape.len()
    }

    /// The axes as they lie in memory, outermost first.
    pub(crate) fn order(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.rank()).collect();
        order.sort_by_key(|&axis| Reverse((self.strides[axis].wrapping_sub(1), self.shape[axis] > 1)));
        order
    }

    /// Whether both put each element at the same place in their slots.
    pub fn has_layout_of(&self, other: &Self) -> bool {
        let alike = |axis: usize| self.shape[axis] == 1 || self.strides[axis] == other.strides[axis];
        self.offset == other.offset && self.shape == other.shape && (0..self.rank()).all(alike)
    }

    pub fn permuted(&self, axes: &[usize]) -> Self {
        let pick = |values: &[usize]| axes.iter().map(|&axis| values[axis]).collect();
        Self { shape: pick(&self.shape), strides: pick(&self.strides), ..*self }
    }

    /// Exchanges the last two axes.
    pub fn transposed(&self) -> Self {
        let mut axes: Vec<_> = (0..self.rank()).collect();
        axes.swap(self.rank() - 2, self.rank() - 1);
        self.permuted(&axes)
    }

    pub(crate) fn sliced(&self, axis: usize, start: usize, len: usize, step: usize) -> Self {
        let mut view = Self { offset: self.offset + start * self.strides[axis], ..self.clone() };
        view.shape[axis] = len;
        view.strides[axis] *= if len > 1 { step } else { 1 };
        view
    }

    /// By ONNX's rule: missing axes come first, and axes of one repeat.
    pub(crate) fn broadcast(&self, shape: &[usize]) -> Self {
        let missing = shape.len() - self.rank();
        let stride = |axis: usize| match axis.checked_sub(missing) {
            Some(own) if self.shape[own] == shape[axis] => self.strides[own],
            _ => 0,
        };
        Self { shape: shape.to_vec(), strides: (0..shape.len()).map(stride).collect(), ..*self }
    }

    /// Fails where the elements must move, with the order that allows the new shape and is nearest the present one.
    pub(crate) fn reshaped(&self, shape: &[usize]) -> Result<Self, Vec<usize>> {
        let mut groups = matching_axes(&self.shape, shape);
        let long = |axes: &Range<usize>| axes.clone().filter(|&axis| self.shape[axis] > 1).collect::<Vec<_>>();
        let continues = |pair: &[usize]| self.strides[pair[0]] == self.strides[pair[1]] * self.shape[pair[1]];
        if !groups.iter().all(|(old, _)| long(old).windows(2).all(continues)) {
            let nearest = |old: &Range<usize>| long(old).iter().map(|&axis| self.strides[axis].wrapping_sub(1)).min();
            groups.sort_by_key(|(old, _)| Reverse(nearest(old).unwrap_or(usize::MAX)));
            return Err(groups.into_iter().flat_map(|(old, _)| old).collect());
        }
        let mut strides = vec![0; shape.len()];
        for (old, new) in groups {
            let mut stride = long(&old).last().map_or(self.elements(), |&axis| self.strides[axis]);
            for axis in new.rev() {
                strides[axis] = stride;
                stride *= shape[axis];
            }
        }
        Ok(Self { shape: shape.to_vec(), strides, ..*self })
    }
}

/// A view's elements, row-major.
pub fn gather(view: &View, data: &[f32]) -> Vec<f32> {
    let mut elements = vec![0.0; view.elements()];
    let target = StridedMut { data: &mut elements, strides: &View::row_major(0, &view.shape).strides };
    copy(&view.shape, Strided { data: &data[view.offset..], strides: &view.strides }, target);
    elements
}

/// Cuts two shapes of the same size, neither empty, into the shortest stretches that have equal sizes.
fn matching_axes(old: &[usize], new: &[usize]) -> Vec<(Range<usize>, Range<usize>)> {
    let (mut groups, mut i, mut j) = (Vec::new(), 0, 0);
    while i < old.len() || j < new.len() {
        let (first_old, first_new) = (i, j);
        if old.get(i) == Some(&1) {
            i += 1;
        } else if new.get(j) == Some(&1) {
            j += 1;
        } else {
            let (mut old_size, mut new_size) = (old[i], new[j]);
            (i, j) = (i + 1, j + 1);
            while old_size != new_size {
                let (size, shape, next) =
                    if old_size < new_size { (&mut old_size, old, &mut i) } else { (&mut new_size, new, &mut j) };
                *size *= shape[*next];
                *next += 1;
            }
        }
        groups.push((first_old..i, first_new..j));
    }
    groups
}
