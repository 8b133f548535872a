//! One value, between its spelling and its bits.

use std::io::Write;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scalar {
    Int8,
    Uint8,
    Int16,
    Uint16,
    Int32,
    Uint32,
    Int64,
    Uint64,
    Float,
    Bfloat16,
    /// A word of a packet stream. Headers exceed the range of int32, so both spellings are read.
    Word,
}

impl Scalar {
    pub fn bits(self) -> u32 {
        match self {
            Self::Int8 | Self::Uint8 => 8,
            Self::Int16 | Self::Uint16 | Self::Bfloat16 => 16,
            Self::Int32 | Self::Uint32 | Self::Float | Self::Word => 32,
            Self::Int64 | Self::Uint64 => 64,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Int8 => "int8",
            Self::Uint8 => "uint8",
            Self::Int16 => "int16",
            Self::Uint16 => "uint16",
            Self::Int32 => "int32",
            Self::Uint32 => "uint32",
            Self::Int64 => "int64",
            Self::Uint64 => "uint64",
            Self::Float => "float",
            Self::Bfloat16 => "bfloat16",
            Self::Word => "32-bit",
        }
    }

    pub(crate) fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    fn range(self) -> (i128, i128) {
        let unsigned_max = i128::from(self.mask());
        match self {
            Self::Uint8 | Self::Uint16 | Self::Uint32 | Self::Uint64 => (0, unsigned_max),
            Self::Word => (i32::MIN.into(), unsigned_max),
            _ => (-(unsigned_max / 2) - 1, unsigned_max / 2),
        }
    }

    /// The bits of the value that `token` spells, or why it spells none.
    pub(crate) fn parse(self, token: &str, hex: bool) -> Result<u64, String> {
        if hex {
            return self.parse_hex(token);
        }
        let parsed = match self {
            Self::Float | Self::Bfloat16 => self.parse_float(token),
            _ => self.parse_integer(token),
        };
        // Word processors and some locales write a typographic minus.
        parsed.or_else(|cause| {
            token.strip_prefix('\u{2212}').map_or(Err(cause), |rest| self.parse(&format!("-{rest}"), hex))
        })
    }

    fn parse_hex(self, token: &str) -> Result<u64, String> {
        let digits = token.strip_prefix("0x").or(token.strip_prefix("0X")).unwrap_or(token);
        match u128::from_str_radix(digits, 16) {
            Ok(bits) if bits <= self.mask().into() => Ok(bits as u64),
            Ok(_) => Err(format!("{} does not fit in {} bits", quoted(token), self.bits())),
            Err(_) => Err(format!("{} is not a hexadecimal number", quoted(token))),
        }
    }

    fn parse_float(self, token: &str) -> Result<u64, String> {
        let value: f32 = token.parse().map_err(|_| not_a_number(token))?;
        let bits = if self == Self::Float { value.to_bits() } else { nearest_bfloat16(value) << 16 };
        if f32::from_bits(bits).is_infinite() && token.contains(|c: char| c.is_ascii_digit()) {
            return Err(format!("{} is out of range for {}", quoted(token), self.name()));
        }
        Ok((bits >> (32 - self.bits())).into())
    }

    fn parse_integer(self, token: &str) -> Result<u64, String> {
        let value = token.parse::<i64>().map(i128::from).or_else(|_| whole_number(token))?;
        let (least, most) = self.range();
        if (value < least || value > most) && !is_packet_header(value) {
            return Err(format!("{} is out of range for {} ({least} to {most})", quoted(token), self.name()));
        }
        Ok(value as u64 & self.mask())
    }

    pub(crate) fn format(self, bits: u64, hex: bool, out: &mut Vec<u8>) {
        let mut digits = itoa::Buffer::new();
        let unused = 64 - self.bits();
        match self {
            _ if hex => append(out, format_args!("{bits:0width$x}", width = self.bits() as usize / 4)),
            Self::Float => format_float(f32::from_bits(bits as u32), out),
            Self::Bfloat16 => format_float(f32::from_bits((bits as u32) << 16), out),
            Self::Uint8 | Self::Uint16 | Self::Uint32 | Self::Uint64 => out.extend(digits.format(bits).as_bytes()),
            _ => out.extend(digits.format(((bits << unused) as i64) >> unused).as_bytes()),
        }
    }
}

/// A header from the PL has all ones for row and column, and odd parity. Files of any integer type begin their packets
/// with one, and the vendor keeps its low bits, which hold the ID.
fn is_packet_header(value: i128) -> bool {
    u32::try_from(value).is_ok_and(|word| word & 0x7fff_8fe0 == 0x0fff_0000 && word.count_ones() % 2 == 1)
}

fn nearest_bfloat16(value: f32) -> u32 {
    let bits = value.to_bits();
    if value.is_nan() { (bits >> 16) | 0x40 } else { (bits + 0x7fff + ((bits >> 16) & 1)) >> 16 }
}

/// Reads `1.250e+02`, as NumPy saves integers. It works on the digits, since a double cannot hold every int64.
fn whole_number(token: &str) -> Result<i128, String> {
    if !token.contains(|c: char| c.is_ascii_digit()) || token.parse::<f64>().is_err() {
        return Err(not_a_number(token));
    }
    let (mantissa, exponent) = token.split_once(['e', 'E']).unwrap_or((token, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| not_a_number(token))?;
    let unsigned = mantissa.trim_start_matches(['+', '-']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = [whole, fraction].concat();
    let significant = digits.trim_end_matches('0');
    if significant.is_empty() {
        return Ok(0);
    }
    let zeros = i64::from(exponent) + whole.len() as i64 - significant.len() as i64;
    let zeros = u32::try_from(zeros).map_err(|_| format!("{} is not a whole number", quoted(token)))?;
    let magnitude = significant.parse().unwrap_or(i128::MAX).saturating_mul(10i128.saturating_pow(zeros));
    Ok(if mantissa.starts_with('-') { -magnitude } else { magnitude })
}

fn not_a_number(token: &str) -> String {
    let hint = if token.contains([',', ';']) {
        "; put blanks between values, and write decimals with a point"
    } else if token.to_ascii_lowercase().starts_with("0x") {
        "; hexadecimal needs the PLIO's hex flag"
    } else {
        ""
    };
    format!("{} is not a number{hint}", quoted(token))
}

/// Short and printable, as the token may come from a binary file.
pub(crate) fn quoted(token: &str) -> String {
    format!("{:?}", token.chars().take(40).collect::<String>())
}

/// As C's `%.9e`.
fn format_float(value: f32, out: &mut Vec<u8>) {
    if !value.is_finite() {
        let sign = if value.is_sign_negative() { "-" } else { "" };
        return append(out, format_args!("{sign}{}", if value.is_nan() { "nan" } else { "inf" }));
    }
    append(out, format_args!("{value:.9e}"));
    // Rust writes `e5` and `e-5` where C writes `e+05` and `e-05`.
    let mark = memchr::memrchr(b'e', out).unwrap_or_default();
    if out[mark + 1] != b'-' {
        out.insert(mark + 1, b'+');
    }
    if out.len() - mark == 3 {
        out.insert(mark + 2, b'0');
    }
}

pub(crate) fn append(out: &mut Vec<u8>, text: std::fmt::Arguments) {
    out.write_fmt(text).expect("a Vec accepts every write");
}
