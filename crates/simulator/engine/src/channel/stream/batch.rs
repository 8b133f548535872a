//! Several accesses in a row, whose words the task reads and writes in the rings themselves.

use super::{End, StreamReader, StreamWriter};
use crate::channel::ACCESS_WORDS;
use crate::channel::ledger::{Found, Ledger};
use crate::schedule::Context;

const WORDS: u64 = ACCESS_WORDS as u64;

/// What the other end allows so far.
#[derive(Clone, Copy)]
pub(crate) struct Prospect {
    pub accesses: u64,
    /// From this cycle on, none of them has to wait.
    pub unhindered_from: u64,
}

impl End {
    #[inline(always)]
    fn prospect(&self, peer: &Ledger) -> Prospect {
        Prospect {
            accesses: (peer.end() - self.position) / WORDS,
            unhindered_from: (peer.newest().lag + self.position as i64).max(self.next as i64) as u64,
        }
    }
}

impl StreamReader {
    #[inline(always)]
    pub fn can_batch(&self) -> bool {
        self.link.slack() >= WORDS
    }

    /// Gives way until a word is on its way.
    #[inline(always)]
    pub fn await_data(&self, context: &mut Context) {
        self.end.await_peer(context, &self.link, &self.link.arrivals, self.end.position + 1);
    }

    #[inline(always)]
    pub fn prospect(&self) -> Prospect {
        self.end.prospect(&self.link.arrivals)
    }

    #[inline(always)]
    pub fn accesses_in_a_row(&self) -> u64 {
        self.link.ring_from(self.end.position).len() as u64 / WORDS
    }

    /// # Safety
    /// The accesses must have arrived and lie in a row, and the bytes must be dropped before the task gives way.
    #[inline(always)]
    pub unsafe fn peek(&self, accesses: u64) -> &[u8] {
        let start = self.link.ring_from(self.end.position).as_ptr();
        // SAFETY: the writer leaves words alone until they have been read.
        unsafe { std::slice::from_raw_parts(start.cast(), (4 * WORDS * accesses) as usize) }
    }

    #[inline(always)]
    pub fn batch(&mut self) -> Batch<'_> {
        Batch::new(&mut self.end, &self.link.room, &self.link.arrivals)
    }
}

impl StreamWriter {
    #[inline(always)]
    pub fn can_batch(&self) -> bool {
        self.first.slack() >= WORDS && self.others.is_empty()
    }

    #[inline(always)]
    pub fn await_room(&self, context: &mut Context) {
        self.end.await_peer(context, &self.first, &self.first.room, self.end.position + 1);
    }

    #[inline(always)]
    pub fn prospect(&self) -> Prospect {
        self.end.prospect(&self.first.room)
    }

    /// Counts from `skipped` accesses ahead.
    #[inline(always)]
    pub fn accesses_in_a_row(&self, skipped: u64) -> u64 {
        self.first.ring_from(self.end.position + WORDS * skipped).len() as u64 / WORDS
    }

    /// # Safety
    /// The accesses must lie in a row and end at most one beyond the room, and the bytes must be dropped before the
    /// task gives way.
    #[inline(always)]
    pub unsafe fn space(&mut self, skipped: u64, accesses: u64) -> &mut [u8] {
        let start = self.first.ring_from(self.end.position + WORDS * skipped).as_ptr();
        // SAFETY: the reader leaves them alone until they are entered, and cells may be written when shared.
        unsafe { std::slice::from_raw_parts_mut(start as *mut u8, (4 * WORDS * accesses) as usize) }
    }

    /// Copies what was put in its space and has not been written.
    pub fn take_back(&self, words: &mut [u32]) {
        self.first.load(self.end.position, words);
    }

    #[inline(always)]
    pub fn batch(&mut self) -> Batch<'_> {
        Batch::new(&mut self.end, &self.first.arrivals, &self.first.room)
    }
}

/// Keeps its figures out of memory, and enters successive accesses with the same offer as one run.
pub(crate) struct Batch<'a> {
    end: &'a mut End,
    own: &'a Ledger,
    peer: &'a Ledger,
    position: u64,
    next: u64,
    /// Of the words that are not entered yet.
    offer: i64,
    found: Found,
}

impl<'a> Batch<'a> {
    #[inline(always)]
    fn new(end: &'a mut End, own: &'a Ledger, peer: &'a Ledger) -> Self {
        Self { position: end.position, next: end.next, offer: i64::MIN, found: peer.oldest(), end, own, peer }
    }

    /// Takes the task's clock before an access, and gives it after.
    #[inline(always)]
    pub fn access(&mut self, clock: u64) -> u64 {
        let start = clock.max(self.next);
        let offer = start as i64 - self.position as i64;
        if offer != self.offer {
            if self.offer != i64::MIN {
                self.own.enter_quietly(self.position, self.offer, false);
            }
            self.offer = offer;
        }
        self.position += WORDS;
        self.found = self.peer.find_from(self.found, self.position);
        let allowed = self.found.run.lag + self.position as i64 - 1;
        self.next = (allowed + 1).max((start + WORDS) as i64) as u64;
        allowed.max(start as i64) as u64
    }

    /// Whether the other end allows so many more accesses at the pace of the last.
    #[inline(always)]
    pub fn is_steady_for(&self, accesses: u64) -> bool {
        self.position + accesses * WORDS <= self.found.run.end()
    }

    /// Repeats the last access back to back. It must not have stalled, and the other end must be steady.
    #[inline(always)]
    pub fn repeat(&mut self, accesses: u64) {
        self.position += accesses * WORDS;
        self.next += accesses * WORDS;
    }

    #[inline(always)]
    pub fn end(self, context: &Context) {
        if self.position == self.end.position {
            return;
        }
        self.peer.forget_before(self.found);
        self.own.enter(context, self.position, self.offer, false);
        (self.end.position, self.end.next) = (self.position, self.next);
    }
}
