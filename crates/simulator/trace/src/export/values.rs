//! Shows a port's bytes as values of its type, in the formats of the vendor's manual.

use std::fmt::Write;

use crate::record::PACKET_HEADER;
use crate::store::Row;
use crate::{Design, Kind};

#[derive(Clone, Copy)]
enum Part {
    /// The bits that count, and the bytes that hold them.
    Signed(u32, usize),
    Unsigned(u32, usize),
    Float,
    Bfloat,
}

#[derive(Clone, Copy)]
struct ValueType {
    part: Part,
    complex: bool,
    separator: char,
}

/// The type of each port of a design.
pub struct Values(Vec<ValueType>);

impl Values {
    pub fn new(design: &Design) -> Self {
        Self(design.ports.iter().map(|port| ValueType::named(&port.data_type)).collect())
    }

    /// Nothing for a row without data.
    pub fn show(&self, Row { event, data, .. }: &Row) -> String {
        match data.first_chunk::<4>() {
            _ if event.kind != Kind::Data => String::new(),
            Some(word) if event.value & PACKET_HEADER != 0 => {
                let header = show_packet_header(u32::from_le_bytes(*word));
                let payload = self.0[event.subject as usize].show(&data[4..]);
                if payload.is_empty() { header } else { format!("{header}:{payload}") }
            }
            _ => self.0[event.subject as usize].show(data),
        }
    }
}

fn show_packet_header(word: u32) -> String {
    let (id, packet_type, row, column) = (word & 0x1f, word >> 12 & 7, word >> 16 & 0x1f, word >> 21 & 0x7f);
    let source = if (column, row) == (0x7f, 0x1f) { "PL".into() } else { format!("{column}/{row}") };
    format!("header(id {id} type {packet_type} from {source})")
}

impl ValueType {
    fn named(name: &str) -> Self {
        // A vector type such as v8cint16 is shown as its lanes.
        let name =
            name.strip_prefix('v').map_or(name, |lanes| lanes.trim_start_matches(|it: char| it.is_ascii_digit()));
        let name = name.trim_end_matches("_t");
        match name.strip_prefix('c').and_then(Part::named) {
            Some(part) => {
                let separator = if matches!(name, "cacc48" | "cacc64" | "cacc80") { '_' } else { ':' };
                Self { part, complex: true, separator }
            }
            None => Self { part: Part::named(name).unwrap_or(Part::Signed(32, 4)), complex: false, separator: ':' },
        }
    }

    /// Bytes that make no whole value, such as half of a cint32, are shown in hexadecimal.
    fn show(self, bytes: &[u8]) -> String {
        let mut text = String::new();
        let values = bytes.chunks_exact(self.part.bytes() << u8::from(self.complex));
        let rest = values.remainder();
        for value in values {
            if self.complex {
                let (real, imaginary) = value.split_at(value.len() / 2);
                self.part.show(real, &mut text);
                text.push('+');
                self.part.show(imaginary, &mut text);
                text.push('i');
            } else {
                self.part.show(value, &mut text);
            }
            text.push(self.separator);
        }
        if rest.is_empty() {
            text.pop();
        } else {
            text.push_str("0x");
            text.extend(rest.iter().rev().map(|byte| format!("{byte:02x}")));
        }
        text
    }
}

impl Part {
    fn named(name: &str) -> Option<Self> {
        let integer = |prefix: &str| {
            let bits = name.strip_prefix(prefix)?.parse::<u32>().ok()?;
            matches!(bits, 4 | 8 | 16 | 32 | 48 | 64 | 80)
                .then(|| (bits, bits.div_ceil(8).next_power_of_two() as usize))
        };
        match name {
            "float" | "accfloat" => Some(Self::Float),
            "bfloat16" => Some(Self::Bfloat),
            _ => (integer("int").or(integer("acc")).map(|(bits, bytes)| Self::Signed(bits, bytes)))
                .or(integer("uint").map(|(bits, bytes)| Self::Unsigned(bits, bytes))),
        }
    }

    fn bytes(self) -> usize {
        match self {
            Self::Signed(_, bytes) | Self::Unsigned(_, bytes) => bytes,
            Self::Float => 4,
            Self::Bfloat => 2,
        }
    }

    fn show(self, bytes: &[u8], text: &mut String) {
        let raw = bytes.iter().rev().fold(0_u128, |raw, &byte| raw << 8 | u128::from(byte));
        let signed = |raw: u128, bits: u32| (raw << (128 - bits)) as i128 >> (128 - bits);
        // Writing to a string cannot fail.
        let _ = match self {
            Self::Signed(4, _) => write!(text, "{}:{}", signed(raw, 4), signed(raw >> 4, 4)),
            Self::Unsigned(4, _) => write!(text, "{}:{}", raw & 0xf, raw >> 4),
            Self::Signed(bits, _) => write!(text, "{}", signed(raw, bits)),
            Self::Unsigned(..) => write!(text, "{raw}"),
            Self::Float => write!(text, "{:.6}", f32::from_bits(raw as u32)),
            Self::Bfloat => write!(text, "{:.6}", f32::from_bits((raw as u32) << 16)),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes<const N: usize, T>(values: impl IntoIterator<Item = T>, encode: fn(T) -> [u8; N]) -> Vec<u8> {
        values.into_iter().flat_map(encode).collect()
    }

    #[test]
    fn each_type_has_the_manuals_format() {
        let cases = [
            ("int8", vec![0x85, 0x7b], "-123:123"),
            ("uint8", vec![0x85], "133"),
            ("int4", vec![0x7f], "-1:7"),
            ("int16_t", bytes([-12345], i16::to_le_bytes), "-12345"),
            ("uint64", bytes([12345678901234567890], u64::to_le_bytes), "12345678901234567890"),
            ("cint16", bytes([1, -2], i16::to_le_bytes), "1+-2i"),
            ("v2cint32", bytes([-1, 2, 3, 4], i32::to_le_bytes), "-1+2i:3+4i"),
            ("cfloat", bytes([1.234567, 2.0], f32::to_le_bytes), "1.234567+2.000000i"),
            ("bfloat16", vec![0xc0, 0xbf], "-1.500000"),
            ("acc48", bytes([0x1234_ffff_ffff_fffe, 7], i64::to_le_bytes), "-2:7"),
            ("cacc48", bytes([1, 1, 2, 2], i64::to_le_bytes), "1+1i_2+2i"),
            ("acc80", bytes([-(1 << 70)], i128::to_le_bytes), "-1180591620717411303424"),
            ("caccfloat", bytes([1.0, 2.0, 3.0, 4.0], f32::to_le_bytes), "1.000000+2.000000i:3.000000+4.000000i"),
            ("cint32", bytes([0x1ff], i32::to_le_bytes), "0x000001ff"),
            ("my_struct", bytes([-5, 6], i32::to_le_bytes), "-5:6"),
        ];
        for (name, bytes, expected) in cases {
            assert_eq!(ValueType::named(name).show(&bytes), expected, "{name}");
        }
    }

    #[test]
    fn a_packet_header_is_decoded() {
        assert_eq!(show_packet_header(0x8fff_0000), "header(id 0 type 0 from PL)");
        assert_eq!(show_packet_header(0x0302_2003), "header(id 3 type 2 from 24/2)");
    }
}
