//! Element-wise work on tensors of any rank and layout. A stride of zero broadcasts an input, or sums into an output.

use std::cmp::Reverse;

use crate::simd::{Vector, dispatch, for_vectors};

#[derive(Clone, Copy)]
pub struct Strided<'a> {
    pub data: &'a [f32],
    pub strides: &'a [usize],
}

pub struct StridedMut<'a> {
    pub data: &'a mut [f32],
    pub strides: &'a [usize],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Max,
    Min,
    /// The first operand where it is positive, and the product elsewhere.
    PRelu,
    /// One where the first operand is the greater, and zero elsewhere.
    Above,
}

impl Binary {
    #[inline(always)]
    fn apply<V: Vector>(self, a: V, b: V) -> V {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Max => a.at_least(b),
            Self::Min => a.at_most(b),
            Self::PRelu => a.if_above(V::zero(), a, a * b),
            Self::Above => a.if_above(b, V::splat(1.0), V::zero()),
        }
    }
}

pub fn copy(shape: &[usize], from: Strided, to: StridedMut) {
    let Some(mut loops) = Loops::new(shape, from, from, &to) else { return };
    // A scalar loop is best run along the longer side, as where three colour planes are interleaved.
    if loops.inner.strides[0] > 1 && loops.inner.len < 8 && loops.middle.len > loops.inner.len {
        std::mem::swap(&mut loops.inner, &mut loops.middle);
    }
    let Loop { len, strides: [from_step, _, to_step] } = loops.inner;
    let (source, target) = (from.data.as_ptr(), to.data.as_mut_ptr());
    // SAFETY: `Loops::new` has checked the extents.
    unsafe {
        dispatch!(V => loops.for_each_row(#[inline(always)] |[from, _, to]| {
            if (from_step, to_step) == (1, 1) {
                for_vectors!(V, len, |at, count| V::load(source.add(from + at), count).store(target.add(to + at), count));
            } else {
                for at in 0..len {
                    *target.add(to + at * to_step) = *source.add(from + at * from_step);
                }
            }
        }));
    }
}

/// `output = a operation b`
pub fn binary(operation: Binary, shape: &[usize], a: Strided, b: Strided, output: StridedMut) {
    let Some(loops) = Loops::new(shape, a, b, &output) else { return };
    let Loop { len, strides: [a_step, b_step, step] } = loops.inner;
    let (a, b, output) = (a.data.as_ptr(), b.data.as_ptr(), output.data.as_mut_ptr());
    // SAFETY: `Loops::new` has checked the extents.
    unsafe {
        dispatch!(V => loops.for_each_row(#[inline(always)] |[a_row, b_row, row]| {
            for_vectors!(V, len, |at, count| {
                let value = operation.apply::<V>(gather(a.add(a_row), a_step, at, count), gather(b.add(b_row), b_step, at, count));
                scatter(value, output.add(row), step, at, count);
            });
        }));
    }
}

/// `output += a * b`, summed along the axes where the output's stride is zero.
pub fn multiply_add(shape: &[usize], a: Strided, b: Strided, output: StridedMut) {
    let Some(loops) = Loops::new(shape, a, b, &output) else { return };
    let Loop { len, strides: [a_step, b_step, step] } = loops.inner;
    let (a, b, output) = (a.data.as_ptr(), b.data.as_ptr(), output.data.as_mut_ptr());
    // SAFETY: `Loops::new` has checked the extents.
    unsafe {
        dispatch!(V => loops.for_each_row(#[inline(always)] |[a_row, b_row, row]| {
            let mut total = V::zero();
            for_vectors!(V, len, |at, count| {
                let product = gather::<V>(a.add(a_row), a_step, at, count) * gather(b.add(b_row), b_step, at, count);
                if step == 0 {
                    total = total + product.first_or(count, V::zero());
                } else {
                    scatter(product + gather(output.add(row), step, at, count), output.add(row), step, at, count);
                }
            });
            if step == 0 {
                *output.add(row) += total.sum();
            }
        }));
    }
}

/// # Safety
/// The elements `at..at + count` of the row must be readable.
#[inline(always)]
unsafe fn gather<V: Vector>(row: *const f32, step: usize, at: usize, count: usize) -> V {
    // SAFETY: the caller's contract.
    unsafe {
        match step {
            1 => V::load(row.add(at), count),
            0 => V::splat(*row),
            _ => {
                let mut lanes = [0.0; 16];
                copy_lanes(row.add(at * step), step, lanes.as_mut_ptr(), 1, count);
                V::read(&lanes, 0, V::LANES)
            }
        }
    }
}

/// # Safety
/// The elements `at..at + count` of the row must be writable.
#[inline(always)]
unsafe fn scatter<V: Vector>(value: V, row: *mut f32, step: usize, at: usize, count: usize) {
    // SAFETY: the caller's contract.
    unsafe {
        if step == 1 {
            value.store(row.add(at), count);
        } else {
            copy_lanes(value.to_array().as_ptr(), 1, row.add(at * step), step, count);
        }
    }
}

/// # Safety
/// Both sides must have `count` elements.
#[cold]
#[inline(never)]
unsafe fn copy_lanes(from: *const f32, from_step: usize, to: *mut f32, to_step: usize, count: usize) {
    for lane in 0..count {
        // SAFETY: the caller's contract.
        unsafe { *to.add(lane * to_step) = *from.add(lane * from_step) };
    }
}

#[derive(Clone, Copy)]
struct Loop {
    len: usize,
    /// Of the two inputs and the output.
    strides: [usize; 3],
}

/// The axes in the order of memory, merged where they continue one another.
struct Loops {
    outer: Vec<Loop>,
    middle: Loop,
    inner: Loop,
}

impl Loops {
    /// Gives nothing for an empty tensor.
    fn new(shape: &[usize], a: Strided, b: Strided, output: &StridedMut) -> Option<Self> {
        if shape.contains(&0) {
            return None;
        }
        for (len, strides) in
            [(a.data.len(), a.strides), (b.data.len(), b.strides), (output.data.len(), output.strides)]
        {
            assert_eq!(strides.len(), shape.len());
            assert!(shape.iter().zip(strides).map(|(size, stride)| (size - 1) * stride).sum::<usize>() < len);
        }
        let axis =
            |axis: usize| Loop { len: shape[axis], strides: [a.strides[axis], b.strides[axis], output.strides[axis]] };
        let mut outer: Vec<_> = (0..shape.len()).map(axis).filter(|axis| axis.len > 1).collect();
        // A sum follows its input, since its output has no order along the summed axes.
        let leader = if outer.iter().any(|axis| axis.strides[2] == 0) { 0 } else { 2 };
        outer.sort_by_key(|axis| Reverse(axis.strides[leader]));
        outer.dedup_by(|inner, outer| {
            let continues = inner.strides.map(|stride| stride * inner.len) == outer.strides;
            if continues {
                *outer = Loop { len: outer.len * inner.len, strides: inner.strides };
            }
            continues
        });
        let mut innermost = || outer.pop().unwrap_or(Loop { len: 1, strides: [1; 3] });
        let (inner, middle) = (innermost(), innermost());
        Some(Self { outer, middle, inner })
    }

    /// Gives the three offsets at the start of each pass of the inner loop.
    #[inline(always)]
    fn for_each_row(&self, mut visit: impl FnMut([usize; 3])) {
        let advance =
            |[a, b, c]: [usize; 3], [x, y, z]: [usize; 3], times: usize| [a + x * times, b + y * times, c + z * times];
        for plane in 0..self.outer.iter().map(|axis| axis.len).product() {
            let (mut offsets, mut rest) = ([0; 3], plane);
            for axis in self.outer.iter().rev() {
                offsets = advance(offsets, axis.strides, rest % axis.len);
                rest /= axis.len;
            }
            for row in 0..self.middle.len {
                visit(advance(offsets, self.middle.strides, row));
            }
        }
    }
}
