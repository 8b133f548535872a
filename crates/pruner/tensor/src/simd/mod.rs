//! The instruction sets. A kernel is written once over [`Vector`], and entered through [`dispatch!`].
//!
//! The vector type is the token: only `dispatch!` names one, and only after [`Isa::current`] has found its
//! instructions on this processor. Whatever a kernel calls must be `#[inline(always)]`, closures included, or it is
//! compiled without them.

use std::ops::{Add, Div, Mul, Sub};
use std::sync::OnceLock;

use espalier_support::{Error, Result};

/// Implements the four arithmetic operators with one intrinsic each.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! operators {
    ($vector:ident: $($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl std::ops::$operator for $vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(intrinsic!($intrinsic(self.0, other.0)))
            }
        }
    )*};
}

/// Calls intrinsics that touch no memory.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsic {
    ($call:expr) => {
        // SAFETY: a vector type is only named once its instructions are known to be there.
        unsafe { $call }
    };
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
pub(crate) mod portable;

const VARIABLE: &str = "ESPALIER_ISA";

/// An instruction set for which the kernels are compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

#[cfg(test)]
thread_local! {
    pub(crate) static UNDER_TEST: std::cell::Cell<Option<Isa>> = const { std::cell::Cell::new(None) };
}

impl Isa {
    /// What this processor has, fastest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            (Self::Avx512, is_x86_feature_detected!("avx512f")),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx2, is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")),
            #[cfg(target_arch = "aarch64")]
            (Self::Neon, true),
            (Self::Portable, true),
        ];
        candidates.into_iter().filter_map(|(isa, present)| present.then_some(isa)).collect()
    }

    /// The fastest, or the one that `ESPALIER_ISA` names. It is fixed for the process, since packed weights depend on it.
    pub fn selected() -> Result<Self> {
        static SELECTED: OnceLock<Result<Isa>> = OnceLock::new();
        SELECTED.get_or_init(|| Self::named(&std::env::var(VARIABLE).unwrap_or_default())).clone()
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon => "neon",
            Self::Portable => "portable",
        }
    }

    fn named(name: &str) -> Result<Self> {
        let (name, available) = (name.trim(), Self::available());
        available.iter().copied().find(|isa| name.is_empty() || name.eq_ignore_ascii_case(isa.name())).ok_or_else(
            || {
                let names: Vec<_> = available.iter().map(|isa| isa.name()).collect();
                Error::invalid_argument(format!(
                    "{VARIABLE} is \"{name}\", but this processor has {}",
                    names.join(", ")
                ))
            },
        )
    }

    /// Kernels cannot fail, so a bad `ESPALIER_ISA` is for their callers to report, through [`Isa::selected`].
    #[inline]
    pub(crate) fn current() -> Self {
        #[cfg(test)]
        if let Some(isa) = UNDER_TEST.get() {
            return isa;
        }
        static CURRENT: OnceLock<Isa> = OnceLock::new();
        *CURRENT.get_or_init(|| Self::selected().unwrap_or(Self::Portable))
    }
}

/// Evaluates `$body` with `$vector` as the current instruction set's vector type.
macro_rules! dispatch {
    ($vector:ident => $body:expr) => {
        match $crate::simd::Isa::current() {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx512 => dispatch!(@enter $vector, $crate::simd::avx512::Avx512, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx2 => dispatch!(@enter $vector, $crate::simd::avx2::Avx2, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Isa::Neon => dispatch!(@enter $vector, $crate::simd::neon::Neon, $body),
            $crate::simd::Isa::Portable => dispatch!(@enter $vector, $crate::simd::portable::Portable, $body),
        }
    };
    (@enter $vector:ident, $type:ty, $body:expr) => {{
        type $vector = $type;
        <$vector as $crate::simd::Vector>::enter(#[inline(always)] || $body)
    }};
}
pub(crate) use dispatch;

/// Walks `0..$len` a vector at a time. `$count` is a constant in the main loop, so only the tail pays for masks.
macro_rules! for_vectors {
    ($vector:ident, $len:expr, |$at:ident, $count:ident| $body:expr) => {{
        let len: usize = $len;
        let mut $at = 0;
        while $at + $vector::LANES <= len {
            let $count = $vector::LANES;
            $body;
            $at += $vector::LANES;
        }
        if $at < len {
            let $count = len - $at;
            $body;
        }
    }};
}
pub(crate) use for_vectors;

pub(crate) fn lanes() -> usize {
    dispatch!(V => V::LANES)
}

pub(crate) trait Vector:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    const LANES: usize;
    const REGISTERS: usize;

    /// Runs `kernel` in a function of its own that is compiled for this instruction set.
    fn enter<R>(kernel: impl FnOnce() -> R) -> R;
    fn splat(value: f32) -> Self;
    /// Reads `count` lanes, at most `LANES`; the others are zero.
    ///
    /// # Safety
    /// `count` floats must be readable at `from`.
    unsafe fn load(from: *const f32, count: usize) -> Self;
    /// # Safety
    /// `count` floats, at most `LANES`, must be writable at `to`.
    unsafe fn store(self, to: *mut f32, count: usize);
    /// `self * factor + addend`
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// The greater of the two. A NaN in `self` stays, so that a diverged model shows.
    fn at_least(self, bound: Self) -> Self;
    /// The lesser of the two. A NaN in `self` stays.
    fn at_most(self, bound: Self) -> Self;
    fn sqrt(self) -> Self;
    /// `then` in the lanes where `self > other`, and `otherwise` in the rest.
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self;
    /// Shifts each lane's low bits into the exponent field.
    fn shift_to_exponent(self) -> Self;

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    /// `self * factor + addend`, for a constant factor.
    #[inline(always)]
    fn times_plus(self, factor: f32, addend: Self) -> Self {
        self.mul_add(Self::splat(factor), addend)
    }

    #[inline(always)]
    fn times(self, factor: f32) -> Self {
        self * Self::splat(factor)
    }

    #[inline(always)]
    fn read(from: &[f32], at: usize, count: usize) -> Self {
        // SAFETY: the slice has `count` floats.
        unsafe { Self::load(from[at..at + count].as_ptr(), count) }
    }

    #[inline(always)]
    fn write(self, to: &mut [f32], at: usize, count: usize) {
        // SAFETY: the slice has `count` floats.
        unsafe { self.store(to[at..at + count].as_mut_ptr(), count) }
    }

    #[inline(always)]
    fn add_to(self, to: &mut [f32], at: usize, count: usize) {
        (self + Self::read(to, at, count)).write(to, at, count);
    }

    /// The lanes, then zeros.
    #[inline(always)]
    fn to_array(self) -> [f32; 16] {
        let mut lanes = [0.0; 16];
        self.write(&mut lanes, 0, Self::LANES);
        lanes
    }

    /// Replaces the lanes from `count` on.
    #[inline(always)]
    fn first_or(self, count: usize, rest: Self) -> Self {
        const INDICES: [f32; 16] = [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.];
        if count == Self::LANES {
            return self;
        }
        Self::splat(count as f32).if_above(Self::read(&INDICES, 0, Self::LANES), self, rest)
    }

    #[inline(always)]
    fn sum(self) -> f32 {
        let mut lanes = self.to_array();
        let mut half = Self::LANES / 2;
        while half > 0 {
            for lane in 0..half {
                lanes[lane] += lanes[lane + half];
            }
            half /= 2;
        }
        lanes[0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_picks_an_instruction_set_or_lists_them() {
        assert_eq!(Isa::named("").unwrap(), Isa::available()[0]);
        assert_eq!(Isa::named(" Portable ").unwrap(), Isa::Portable);
        assert!(Isa::named("sse").unwrap_err().message.ends_with("portable"));
    }
}
