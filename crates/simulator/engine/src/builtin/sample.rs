//! The sample types of built-in kernels, and their arithmetic.

use espalier_array::Element;
use serde::Deserialize;
use ts_rs::TS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub(super) enum SampleType {
    Int8,
    Int16,
    Int32,
    Float32,
}

impl SampleType {
    pub fn bytes(self) -> u32 {
        match self {
            Self::Int8 => 1,
            Self::Int16 => 2,
            Self::Int32 | Self::Float32 => 4,
        }
    }

    pub fn element(self) -> Element {
        let name = if self == Self::Float32 { "float".into() } else { format!("int{}", 8 * self.bytes()) };
        Element { name, bytes: self.bytes() }
    }
}

/// How an accumulator becomes a sample. Floats ignore it.
#[derive(Clone, Copy, Debug, Default, Deserialize, TS)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Narrowing {
    /// To the right, rounding down as the device does by default.
    pub shift: u32,
    pub saturate: bool,
}

pub(super) trait Sample: Copy + Default + 'static {
    /// Wide enough that no sum of a kernel that fits in a tile overflows it.
    type Wide: Copy
        + Default
        + PartialOrd
        + std::ops::Add<Output = Self::Wide>
        + std::ops::Sub<Output = Self::Wide>
        + std::ops::Mul<Output = Self::Wide>
        + std::ops::Neg<Output = Self::Wide>;
    /// Wide enough for one sum or product.
    type Double: Copy
        + Default
        + PartialOrd
        + std::ops::Add<Output = Self::Double>
        + std::ops::Sub<Output = Self::Double>
        + std::ops::Mul<Output = Self::Double>
        + std::ops::Neg<Output = Self::Double>;

    fn read(bytes: &[u8]) -> Self;
    fn write(self, bytes: &mut [u8]);
    fn wide(self) -> Self::Wide;
    fn double(self) -> Self::Double;
    fn from_wide(value: Self::Wide, narrowing: Narrowing) -> Self;
    fn from_double(value: Self::Double, narrowing: Narrowing) -> Self;
}

macro_rules! sample {
    ($sample:ty, $double:ty, $wide:ty, |$value:ident, $narrowing:pat_param| $narrow:expr) => {
        impl Sample for $sample {
            type Wide = $wide;
            type Double = $double;

            #[inline(always)]
            fn read(bytes: &[u8]) -> Self {
                Self::from_le_bytes(bytes.try_into().unwrap_or_default())
            }

            #[inline(always)]
            fn write(self, bytes: &mut [u8]) {
                bytes.copy_from_slice(&self.to_le_bytes());
            }

            #[inline(always)]
            fn wide(self) -> $wide {
                self.into()
            }

            #[inline(always)]
            fn double(self) -> $double {
                self.into()
            }

            #[inline(always)]
            fn from_wide($value: $wide, $narrowing: Narrowing) -> Self {
                $narrow
            }

            #[inline(always)]
            fn from_double($value: $double, $narrowing: Narrowing) -> Self {
                $narrow
            }
        }
    };
    ($sample:ty, $double:ty, $wide:ty) => {
        sample!($sample, $double, $wide, |value, narrowing| {
            let shifted = value >> narrowing.shift.min(8 * size_of_val(&value) as u32 - 1);
            (if narrowing.saturate { shifted.clamp(Self::MIN.into(), Self::MAX.into()) } else { shifted }) as Self
        });
    };
}

sample!(i8, i16, i32);
sample!(i16, i32, i64);
sample!(i32, i64, i128);
sample!(f32, f32, f32, |value, _| value);

#[inline(always)]
pub(super) fn samples<T: Sample>(bytes: &[u8]) -> impl Iterator<Item = T> {
    bytes.chunks_exact(size_of::<T>()).map(T::read)
}

#[inline(always)]
pub(super) fn store<T: Sample>(bytes: &mut [u8], values: impl Iterator<Item = T>) {
    bytes.chunks_exact_mut(size_of::<T>()).zip(values).for_each(|(bytes, value)| value.write(bytes));
}
