//! The text, CSV and binary files of PLIO ports, read and written a beat at a time.

#![forbid(unsafe_code)]

mod csv;
mod lines;
mod reader;
mod scalar;
mod text;
mod writer;

#[cfg(test)]
mod tests;

use std::path::Path;

use espalier_support::{Error, Result};
use serde::{Deserialize, Serialize};

pub use reader::Reader;
pub use scalar::Scalar;
pub use writer::{Timestamps, Writer};

/// How a port's beats are spelled in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// For a complex type, the type of its parts.
    pub scalar: Scalar,
    pub width_bits: u32,
    /// Each value is its bit pattern in hexadecimal.
    pub hex: bool,
    /// The file holds the bus's bytes, little endian.
    pub binary: bool,
}

/// One transfer on the bus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Beat {
    /// The first value is in the low bits.
    pub data: u128,
    /// Valid 32-bit words. Only the last beat of a packet may be short.
    pub words: u8,
    pub last: bool,
    /// Idle cycles of the PL clock before this beat.
    pub stall: u64,
}

impl Layout {
    fn values_per_beat(self) -> usize {
        (self.width_bits / self.scalar.bits()) as usize
    }

    fn words_per_beat(self) -> u8 {
        (self.width_bits / 32) as u8
    }

    fn check(self, path: &Path) -> Result<()> {
        if matches!(self.width_bits, 32 | 64 | 128) && self.values_per_beat() > 0 {
            return Ok(());
        }
        let cause = format!("a {}-bit PLIO cannot carry {}", self.width_bits, self.scalar.name());
        Err(Error::invalid_argument(cause).at(path.display()))
    }

    /// Why a line or a header with `found` values does not fit the port.
    fn wrong_count(self, found: usize) -> String {
        let (wanted, name) = (self.values_per_beat(), self.scalar.name());
        let plural = if wanted == 1 { "" } else { "s" };
        format!(
            "a {}-bit PLIO takes {wanted} {name} value{plural} on each line, but there are {found}",
            self.width_bits
        )
    }
}

fn is_csv(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"))
}
