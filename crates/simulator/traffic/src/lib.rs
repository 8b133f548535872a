//! The simulator's end of the traffic generators' socket. `docs/guides/traffic.md` defines the protocol.
//!
//! Nothing here knows what is simulated: ports carry beats, and beats carry times.

#![forbid(unsafe_code)]

mod frame;
mod hub;
mod inlet;
mod listener;
mod outlet;

#[cfg(test)]
mod tests;

pub use hub::{Hub, Patience};

/// The widest port: 512 bits.
pub const MAX_BEAT_BYTES: usize = 64;

/// A port that a generator can reach.
#[derive(Clone, Debug)]
pub struct Port {
    pub name: String,
    /// The generator sends, and the simulation receives.
    pub inbound: bool,
    pub width_bytes: usize,
}

/// One transfer on an AXI stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    /// Zero beyond `bytes`.
    pub data: [u8; MAX_BEAT_BYTES],
    /// Less than the port's width only with `last`.
    pub bytes: u8,
    pub last: bool,
    /// When it is valid, at the earliest.
    pub time_ps: u64,
}

impl Transfer {
    pub fn new(valid: &[u8], last: bool, time_ps: u64) -> Self {
        let mut data = [0; MAX_BEAT_BYTES];
        data[..valid.len()].copy_from_slice(valid);
        Self { data, bytes: valid.len() as u8, last, time_ps }
    }

    pub fn valid(&self) -> &[u8] {
        &self.data[..self.bytes.into()]
    }
}
