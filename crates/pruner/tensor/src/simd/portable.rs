use std::ops::{Add, Div, Mul, Sub};

use super::Vector;

/// Plain Rust, which the compiler turns into whatever the baseline of the target has.
#[derive(Clone, Copy)]
pub(crate) struct Portable([f32; 4]);

impl Portable {
    #[inline(always)]
    fn by_lane(lane: impl Fn(usize) -> f32) -> Self {
        Self([lane(0), lane(1), lane(2), lane(3)])
    }
}

macro_rules! lane_operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Portable {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::by_lane(|lane| self.0[lane].$method(other.0[lane]))
            }
        }
    )*};
}

lane_operators!(Add add, Sub sub, Mul mul, Div div);

impl Vector for Portable {
    const LANES: usize = 4;
    const REGISTERS: usize = 16;

    #[inline(never)]
    fn enter<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; 4])
    }

    #[inline(always)]
    unsafe fn load(from: *const f32, count: usize) -> Self {
        let mut lanes = [0.0; 4];
        // SAFETY: the caller vouches for `count` floats, which is at most four.
        unsafe { from.copy_to_nonoverlapping(lanes.as_mut_ptr(), count) };
        Self(lanes)
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f32, count: usize) {
        // SAFETY: as for `load`.
        unsafe { to.copy_from_nonoverlapping(self.0.as_ptr(), count) };
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        self * factor + addend
    }

    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        bound.if_above(self, bound, self)
    }

    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        self.if_above(bound, bound, self)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self::by_lane(|lane| self.0[lane].sqrt())
    }

    #[inline(always)]
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::by_lane(|lane| if self.0[lane] > other.0[lane] { then.0[lane] } else { otherwise.0[lane] })
    }

    #[inline(always)]
    fn shift_to_exponent(self) -> Self {
        Self::by_lane(|lane| f32::from_bits(self.0[lane].to_bits() << 23))
    }
}
