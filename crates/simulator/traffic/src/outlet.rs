//! Gathers a port's beats into frames for its generator.

use crate::Transfer;
use crate::frame::{self, Kind, LAST};

const FRAME_BYTES: usize = 1 << 16;

#[derive(Default)]
pub struct Outlet {
    data: Vec<u8>,
    /// A generator answers no earlier than the beat that it last took, so each beat's time goes along.
    times: Vec<u8>,
    encoded: Vec<u8>,
    pub bytes: u64,
    pub packets: u64,
}

impl Outlet {
    pub fn put(&mut self, port: usize, beat: &Transfer) {
        self.data.extend_from_slice(beat.valid());
        self.times.extend(beat.time_ps.to_le_bytes());
        self.bytes += u64::from(beat.bytes);
        self.packets += u64::from(beat.last);
        if beat.last || self.data.len() + self.times.len() >= FRAME_BYTES {
            self.seal(port, beat.last);
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.encoded.len() + self.data.len()
    }

    pub fn take_frames(&mut self, port: usize) -> Vec<u8> {
        if !self.data.is_empty() {
            self.seal(port, false);
        }
        std::mem::take(&mut self.encoded)
    }

    fn seal(&mut self, port: usize, last: bool) {
        let flags = if last { LAST } else { 0 };
        frame::encode(&mut self.encoded, Kind::Data, flags, port, self.data.len() as u64, &[&self.data, &self.times]);
        self.data.clear();
        self.times.clear();
    }
}
