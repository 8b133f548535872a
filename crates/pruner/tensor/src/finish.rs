//! What a kernel does to its results while they are still in registers.

use std::ptr;

use crate::simd::Vector;

/// The range to which results are clamped: ReLU, ReLU6, Clip, or none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub min: f32,
    pub max: f32,
}

impl Bounds {
    pub const NONE: Self = Self { min: f32::NEG_INFINITY, max: f32::INFINITY };
    pub const RELU: Self = Self { min: 0.0, max: f32::INFINITY };

    #[inline(always)]
    pub(crate) fn clamp<V: Vector>(self, value: V) -> V {
        value.at_least(V::splat(self.min)).at_most(V::splat(self.max))
    }

    /// Keeps `gradient` in the lanes where `value` lies strictly inside.
    #[inline(always)]
    pub(crate) fn pass<V: Vector>(self, value: V, gradient: V) -> V {
        let above_min = value.if_above(V::splat(self.min), gradient, V::zero());
        V::splat(self.max).if_above(value, above_min, V::zero())
    }
}

impl Default for Bounds {
    fn default() -> Self {
        Self::NONE
    }
}

/// A tensor of the output's shape that is added to it.
#[derive(Clone, Copy, Default)]
pub enum Addend<'a> {
    #[default]
    None,
    /// What the output held before.
    Output,
    Other(&'a [f32]),
}

/// `output = clamp(result + bias + addend)`
#[derive(Clone, Copy, Default)]
pub struct Finish<'a> {
    /// One value for each channel.
    pub bias: Option<&'a [f32]>,
    pub addend: Addend<'a>,
    pub bounds: Bounds,
}

impl Finish<'_> {
    pub(crate) fn onto(&self, output: &mut [f32], channels: usize) -> Sink {
        assert!(self.bias.is_none_or(|bias| bias.len() == channels));
        let (len, output) = (output.len(), output.as_mut_ptr());
        let addend = match self.addend {
            Addend::None => ptr::null(),
            Addend::Output => output.cast_const(),
            Addend::Other(other) => other[..len].as_ptr(),
        };
        Sink { output, addend, bias: self.bias.map_or(ptr::null(), <[f32]>::as_ptr), bounds: self.bounds }
    }
}

/// An output with its [`Finish`], as pointers. `addend` and `bias` may be null.
#[derive(Clone, Copy)]
pub(crate) struct Sink {
    pub output: *mut f32,
    pub addend: *const f32,
    pub bias: *const f32,
    pub bounds: Bounds,
}

impl Sink {
    pub fn plain(output: *mut f32, accumulate: bool) -> Self {
        let addend = if accumulate { output.cast_const() } else { ptr::null() };
        Self { output, addend, bias: ptr::null(), bounds: Bounds::NONE }
    }

    /// The same output, seen from a later channel.
    #[inline(always)]
    pub fn skip_channels(self, channels: usize) -> Self {
        let skip = |pointer: *const f32| if pointer.is_null() { pointer } else { pointer.wrapping_add(channels) };
        Self { output: self.output.wrapping_add(channels), addend: skip(self.addend), bias: skip(self.bias), ..self }
    }

    /// # Safety
    /// The output must have `channel + count` channels.
    #[inline(always)]
    pub unsafe fn bias<V: Vector>(&self, channel: usize, count: usize) -> V {
        // SAFETY: there is a bias for each channel.
        if self.bias.is_null() { V::zero() } else { unsafe { V::load(self.bias.add(channel), count) } }
    }

    /// Adds the addend, clamps and stores. The bias is the kernel's to add, since it can start its sums from it.
    ///
    /// # Safety
    /// The output must have `at + count` floats.
    #[inline(always)]
    pub unsafe fn put<V: Vector>(&self, value: V, at: usize, count: usize) {
        // SAFETY: the addend is as long as the output.
        unsafe {
            let sum = if self.addend.is_null() { value } else { value + V::load(self.addend.add(at), count) };
            self.bounds.clamp(sum).store(self.output.add(at), count);
        }
    }
}
