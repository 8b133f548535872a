use std::fmt;

use half::{bf16, f16};

/// The type of a tensor's elements. Every float computes as `f32`, and every integer and bool as `i64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DType {
    F32,
    F16,
    BF16,
    F64,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    Bool,
    /// Strings, complex numbers and types below 16-bit floats or 8-bit integers: kept in the file, never computed.
    Other(i32),
}

/// ONNX's code, NumPy's name, and the bytes of one element.
const TYPES: [(DType, i32, &str, usize); 13] = [
    (DType::F32, 1, "float32", 4),
    (DType::U8, 2, "uint8", 1),
    (DType::I8, 3, "int8", 1),
    (DType::U16, 4, "uint16", 2),
    (DType::I16, 5, "int16", 2),
    (DType::I32, 6, "int32", 4),
    (DType::I64, 7, "int64", 8),
    (DType::Bool, 9, "bool", 1),
    (DType::F16, 10, "float16", 2),
    (DType::F64, 11, "float64", 8),
    (DType::U32, 12, "uint32", 4),
    (DType::U64, 13, "uint64", 8),
    (DType::BF16, 16, "bfloat16", 2),
];

impl DType {
    pub fn from_code(code: i32) -> Self {
        TYPES.iter().find(|row| row.1 == code).map_or(Self::Other(code), |row| row.0)
    }

    pub fn code(self) -> i32 {
        match self {
            Self::Other(code) => code,
            _ => self.row().map_or(0, |row| row.1),
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F16 | Self::BF16 | Self::F64)
    }

    /// The bytes of one stored element, or 0 for a type that is never computed.
    pub fn size(self) -> usize {
        self.row().map_or(0, |row| row.3)
    }

    fn row(self) -> Option<&'static (DType, i32, &'static str, usize)> {
        TYPES.iter().find(|row| row.0 == self)
    }

    /// The nearest value of this float type.
    pub(crate) fn round(self, value: f32) -> f32 {
        match self {
            Self::F16 => f16::from_f32(value).to_f32(),
            Self::BF16 => bf16::from_f32(value).to_f32(),
            _ => value,
        }
    }

    /// Wraps around as this integer type does.
    pub(crate) fn wrap(self, value: i64) -> i64 {
        match self {
            Self::I8 => (value as i8).into(),
            Self::I16 => (value as i16).into(),
            Self::I32 => (value as i32).into(),
            Self::U8 => (value as u8).into(),
            Self::U16 => (value as u16).into(),
            Self::U32 => (value as u32).into(),
            Self::Bool => (value != 0).into(),
            _ => value,
        }
    }

    pub(crate) fn decode_floats(self, bytes: &[u8]) -> Vec<f32> {
        match self {
            Self::F16 => decode(bytes, |element| f16::from_le_bytes(element).to_f32()),
            Self::BF16 => decode(bytes, |element| bf16::from_le_bytes(element).to_f32()),
            Self::F64 => decode(bytes, |element| f64::from_le_bytes(element) as f32),
            _ => decode(bytes, f32::from_le_bytes),
        }
    }

    pub(crate) fn decode_integers(self, bytes: &[u8]) -> Vec<i64> {
        match self.size() {
            1 => decode(bytes, |element| self.wrap(u8::from_le_bytes(element).into())),
            2 => decode(bytes, |element| self.wrap(u16::from_le_bytes(element).into())),
            4 => decode(bytes, |element| self.wrap(u32::from_le_bytes(element).into())),
            _ => decode(bytes, i64::from_le_bytes),
        }
    }

    pub(crate) fn encode_floats(self, values: &[f32]) -> Vec<u8> {
        match self {
            Self::F16 => encode(values, |value| f16::from_f32(value).to_le_bytes()),
            Self::BF16 => encode(values, |value| bf16::from_f32(value).to_le_bytes()),
            Self::F64 => encode(values, |value| f64::from(value).to_le_bytes()),
            _ => encode(values, f32::to_le_bytes),
        }
    }

    pub(crate) fn encode_integers(self, values: impl Iterator<Item = i64>) -> Vec<u8> {
        let size = self.size();
        values.flat_map(|value| value.to_le_bytes().into_iter().take(size)).collect()
    }
}

fn decode<const SIZE: usize, T>(bytes: &[u8], element: impl Fn([u8; SIZE]) -> T) -> Vec<T> {
    bytes.as_chunks::<SIZE>().0.iter().map(|&chunk| element(chunk)).collect()
}

fn encode<const SIZE: usize>(values: &[f32], element: impl Fn(f32) -> [u8; SIZE]) -> Vec<u8> {
    values.iter().map(|&value| element(value)).collect::<Vec<_>>().into_flattened()
}

impl fmt::Display for DType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.row() {
            Some(row) => formatter.write_str(row.2),
            None => write!(formatter, "ONNX type {}", self.code()),
        }
    }
}
