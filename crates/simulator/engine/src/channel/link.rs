//! A stream or a cascade: a ring of words, and a ledger for each direction.
//!
//! A word written in cycle `t` can be read from `t + latency`. Room made by a read in cycle `t` can be written from
//! `t + 1`. Each end moves at most one word in a cycle.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::collections::VecDeque;

use super::ledger::Ledger;
use crate::schedule::{HOST, TaskId};

/// A core's widest access of a stream.
pub(crate) const ACCESS_WORDS: usize = 4;

/// A batch ends where the ring does, so even a shallow link has a long one.
const LEAST_RING_WORDS: usize = 128;

pub(crate) struct Link {
    pub(super) arrivals: Ledger,
    pub(super) room: Ledger,
    /// Word `i` lies at `i` modulo the length, which is a power of two.
    ring: UnsafeCell<Box<[Cell<u32>]>>,
    /// The depth less the latency. A link without any cannot carry a word in every cycle.
    slack: Cell<u64>,
    /// The depth, and the words that both ends may offer ahead.
    capacity: Cell<usize>,
    /// [`Self::words_read`] at the end of the reading kernel's last call.
    pub words_used: Cell<u64>,
    pub net: u32,
    pub writer: Cell<TaskId>,
    pub reader: Cell<TaskId>,
    /// A cascade's data, in whatever form the kernels keep it. Its words then only count beats.
    pub cascade_bytes: RefCell<VecDeque<u8>>,
}

impl Link {
    pub fn new(net: usize, latency: u64, depth: u32) -> Self {
        let link = Self {
            arrivals: Ledger::new(0, latency),
            room: Ledger::new(depth.into(), 1),
            ring: UnsafeCell::default(),
            slack: Cell::new(u64::from(depth).saturating_sub(latency)),
            capacity: Cell::new(0),
            words_used: Cell::new(0),
            net: net as u32,
            writer: Cell::new(HOST),
            reader: Cell::new(HOST),
            cascade_bytes: RefCell::default(),
        };
        link.reserve(depth as usize);
        link
    }

    #[inline]
    pub fn words_read(&self) -> u64 {
        self.room.own_words().min(self.arrivals.end())
    }

    /// Adds room to a link that is full.
    pub fn deepen(&self, words: u64) {
        self.reserve(words as usize);
        self.room.lengthen_lead(words);
        if self.slack.get() > 0 {
            self.slack.set(self.slack.get() + words);
        }
    }

    #[inline(always)]
    pub(super) fn slack(&self) -> u64 {
        self.slack.get()
    }

    /// Lets the ring and the ledgers hold so many more words.
    pub(super) fn reserve(&self, words: usize) {
        self.capacity.set(self.capacity.get() + words);
        // At worst each word is a run, and a search needs two more to stop at.
        let length = (self.capacity.get() + 2).next_power_of_two();
        self.arrivals.reserve(length);
        self.room.reserve(length);
        // A batch may store one access beyond its room.
        let length = (self.capacity.get() + ACCESS_WORDS).next_power_of_two().max(LEAST_RING_WORDS);
        if length == self.ring().len() {
            return;
        }
        let longer: Box<[_]> = vec![Cell::new(0); length].into();
        let stored = self.arrivals.end() as usize + ACCESS_WORDS;
        for word in stored.saturating_sub(self.ring().len())..stored {
            longer[word & (length - 1)].set(self.ring()[word & (self.ring().len() - 1)].get());
        }
        // SAFETY: see `ring`.
        unsafe { *self.ring.get() = longer }
    }

    #[inline(always)]
    fn ring(&self) -> &[Cell<u32>] {
        // SAFETY: only `reserve` replaces the ring, and no caller keeps the reference.
        unsafe { &*self.ring.get() }
    }

    /// The ring from a word to its end.
    #[inline(always)]
    pub(super) fn ring_from(&self, word: u64) -> &[Cell<u32>] {
        &self.ring()[word as usize & (self.ring().len() - 1)..]
    }

    #[inline(always)]
    pub(super) fn load(&self, first: u64, words: &mut [u32]) {
        let target = words.as_mut_ptr();
        // SAFETY: the part lies within `words`, which is not in the ring. A cell is laid out as its value.
        self.visit(first, words.len(), |part, at| unsafe {
            copy_words(part.as_ptr().cast(), target.add(at), part.len())
        });
    }

    #[inline(always)]
    pub(super) fn store(&self, first: u64, words: &[u32]) {
        let source = words.as_ptr();
        // SAFETY: as for `load`, and cells may be written through a shared reference.
        self.visit(first, words.len(), |part, at| unsafe {
            copy_words(source.add(at), part.as_ptr() as _, part.len())
        });
    }

    /// Gives the one or two parts of the ring that hold some words, each with its offset among them.
    #[inline(always)]
    fn visit(&self, first: u64, words: usize, visit: impl Fn(&[Cell<u32>], usize)) {
        let tail = self.ring_from(first);
        if let Some(part) = tail.get(..words) {
            return visit(part, 0);
        }
        visit(tail, 0);
        visit(&self.ring()[..words - tail.len()], tail.len());
    }
}

/// The widths of a PLIO are copied without a call.
#[inline(always)]
unsafe fn copy_words(source: *const u32, target: *mut u32, words: usize) {
    // SAFETY: the caller's.
    unsafe {
        match words {
            1 => source.copy_to_nonoverlapping(target, 1),
            2 => source.copy_to_nonoverlapping(target, 2),
            4 => source.copy_to_nonoverlapping(target, 4),
            _ => source.copy_to_nonoverlapping(target, words),
        }
    }
}
