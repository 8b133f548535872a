//! Cuts what a generator sent into the beats of its port.

use std::collections::VecDeque;

use crate::Transfer;
use crate::frame::{Frame, LAST, OVERDRAWN, WINDOW_BYTES};

#[derive(Default)]
pub struct Inlet {
    frames: VecDeque<Frame>,
    /// Bytes already taken from the first frame.
    offset: usize,
    /// A beat may span frames.
    partial: Vec<u8>,
    time_ps: u64,
    in_window: usize,
    credit_due: usize,
    /// Frames so far, to tell whether a waiting generator still has some under way.
    pub received: u64,
}

impl Inlet {
    pub fn accept(&mut self, frame: Frame) -> Result<(), String> {
        self.in_window += frame.wire_bytes();
        if self.in_window > WINDOW_BYTES {
            return Err(OVERDRAWN.into());
        }
        self.received += 1;
        self.frames.push_back(frame);
        Ok(())
    }

    pub fn next(&mut self, width: usize) -> Option<Transfer> {
        while let Some(frame) = self.frames.front() {
            let rest = &frame.payload[self.offset..];
            let taken = rest.len().min(width - self.partial.len());
            self.partial.extend_from_slice(&rest[..taken]);
            self.offset += taken;
            self.time_ps = self.time_ps.max(frame.number);
            let used_up = taken == rest.len();
            let last = used_up && frame.flags & LAST != 0;
            if used_up {
                self.credit_due += frame.wire_bytes();
                self.frames.pop_front();
                self.offset = 0;
            }
            if self.partial.len() == width || (last && !self.partial.is_empty()) {
                let beat = Transfer::new(&self.partial, last, self.time_ps);
                self.partial.clear();
                return Some(beat);
            }
        }
        None
    }

    pub fn has_frames(&self) -> bool {
        !self.frames.is_empty()
    }

    pub fn leftover_bytes(&self) -> usize {
        self.partial.len()
    }

    /// Credit goes back in large pieces. What is held back never keeps the largest frame from fitting.
    pub fn take_credit(&mut self) -> Option<u64> {
        (self.credit_due >= WINDOW_BYTES / 4).then(|| {
            self.in_window -= self.credit_due;
            std::mem::take(&mut self.credit_due) as u64
        })
    }
}
