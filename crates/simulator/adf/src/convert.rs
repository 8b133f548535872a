//! Run-time parameters, where `main` and the kernel use different types: `update(port, 3)` for an `int16`.

use espalier_plio::Scalar;
use espalier_support::{Error, Result};

/// Gives `data` as exactly `bytes` bytes of `to`. Values of one size and kind keep their bits.
pub fn values(data: &[u8], from: Scalar, to: Scalar, bytes: usize) -> Result<Vec<u8>> {
    let (from_size, to_size) = (from.bits() as usize / 8, to.bits() as usize / 8);
    let opaque = from == Scalar::Word || to == Scalar::Word;
    let same_count = data.len() / from_size == bytes / to_size;
    if same_count && !opaque && (from_size != to_size || is_floating(from) != is_floating(to)) {
        return Ok(data
            .chunks_exact(from_size)
            .flat_map(|value| convert(value, from, to).into_iter().take(to_size))
            .collect());
    }
    if data.len() == bytes {
        return Ok(data.into());
    }
    let (given, wanted) = (data.len() / from_size, bytes / to_size);
    Err(Error::invalid_argument(format!("{given} {} values do not fit {wanted} {} values", from.name(), to.name())))
}

fn is_floating(scalar: Scalar) -> bool {
    matches!(scalar, Scalar::Float | Scalar::Bfloat16)
}

/// As a C++ cast does. The result is in the first bytes.
fn convert(value: &[u8], from: Scalar, to: Scalar) -> [u8; 8] {
    let bits = value.iter().rev().fold(0u64, |bits, &byte| bits << 8 | u64::from(byte));
    let spare = 64 - from.bits();
    let (whole, real) = match from {
        Scalar::Float | Scalar::Bfloat16 => {
            let real = f32::from_bits((bits << (32 - from.bits())) as u32);
            (real as i64, real)
        }
        Scalar::Uint8 | Scalar::Uint16 | Scalar::Uint32 | Scalar::Uint64 => (bits as i64, bits as f32),
        _ => {
            let whole = (bits << spare) as i64 >> spare;
            (whole, whole as f32)
        }
    };
    let pattern = u64::from(real.to_bits());
    match to {
        Scalar::Float => pattern.to_le_bytes(),
        Scalar::Bfloat16 => ((pattern + 0x7fff + (pattern >> 16 & 1)) >> 16).to_le_bytes(),
        _ => whole.to_le_bytes(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_convert_as_a_cast_does() {
        let cases: [(&[u8], Scalar, Scalar, &[u8]); 5] = [
            (&(-3i32).to_le_bytes(), Scalar::Int32, Scalar::Int16, &(-3i16).to_le_bytes()),
            (&[0xff], Scalar::Uint8, Scalar::Int32, &255i32.to_le_bytes()),
            (&[0xff], Scalar::Int8, Scalar::Float, &(-1f32).to_le_bytes()),
            (&2.9f32.to_le_bytes(), Scalar::Float, Scalar::Int32, &2i32.to_le_bytes()),
            // Halfway between two values, it rounds to the even one.
            (&0x3f81_8000u32.to_le_bytes(), Scalar::Float, Scalar::Bfloat16, &0x3f82u16.to_le_bytes()),
        ];
        for (data, from, to, expected) in cases {
            assert_eq!(values(data, from, to, expected.len()).unwrap(), expected, "{from:?} to {to:?}");
        }
        assert!(values(&[0; 12], Scalar::Int32, Scalar::Int16, 4).is_err());
    }
}
