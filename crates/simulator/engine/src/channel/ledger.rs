//! What one end of a link tells the other: from which cycle each word has arrived, or has room.
//!
//! Words of one access move in successive cycles, so a word's cycle less its index, its *lag*, is the same for a whole
//! run of them. A ledger holds runs, and its cost does not depend on their lengths.

use std::cell::{Cell, UnsafeCell};

use crate::schedule::{Context, HOST, TaskId};

#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    /// The index after its last word, doubled, and that word's TLAST in the lowest bit.
    mark: u64,
    pub lag: i64,
}

impl Run {
    #[inline(always)]
    pub fn end(self) -> u64 {
        self.mark >> 1
    }

    /// Whether the word before `end` has TLAST.
    #[inline(always)]
    pub fn ends_packet_at(self, end: u64) -> bool {
        self.mark == end << 1 | 1
    }
}

/// A run, and its number among all runs.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub run: Run,
    number: usize,
}

pub(super) struct Ledger {
    /// Run `n` lies at `n` modulo the length, which is a power of two.
    runs: UnsafeCell<Box<[Cell<Run>]>>,
    newest: Cell<usize>,
    /// The first run that the other end may still need.
    oldest: Cell<usize>,
    /// The other end may move the words before this one.
    end: Cell<u64>,
    /// Moving word `i` lets the other end move word `i + lead`, whose lag is `shift` more.
    lead: Cell<u64>,
    shift: Cell<i64>,
    /// The waiter is woken once `end` is this large.
    wake_at: Cell<u64>,
    waiter: Cell<TaskId>,
}

impl Ledger {
    /// The other end may move the first `lead` words at any time, and any other `delay` cycles after its cause.
    pub fn new(lead: u64, delay: u64) -> Self {
        let first = Run { mark: lead << 1, lag: -(lead as i64) };
        Self {
            runs: UnsafeCell::new([Run::default(), first].map(Cell::new).into()),
            newest: Cell::new(1),
            oldest: Cell::new(1),
            end: Cell::new(lead),
            lead: Cell::new(lead),
            shift: Cell::new(delay as i64 - lead as i64),
            wake_at: Cell::new(u64::MAX),
            waiter: Cell::new(HOST),
        }
    }

    #[inline(always)]
    fn slot(&self, number: usize) -> &Cell<Run> {
        // SAFETY: only `reserve` replaces the runs, and no caller keeps a slot. The mask keeps the index in bounds.
        unsafe {
            let runs = &**self.runs.get();
            runs.get_unchecked(number & (runs.len() - 1))
        }
    }

    /// Makes room for `length` runs, which is a power of two and no less than before.
    pub fn reserve(&self, length: usize) {
        // SAFETY: see `slot`.
        let kept = unsafe { &*self.runs.get() }.len();
        if length == kept {
            return;
        }
        let runs: Box<[_]> = vec![Cell::new(Run::default()); length].into();
        for number in (self.newest.get() + 1).saturating_sub(kept)..=self.newest.get() {
            runs[number & (length - 1)].set(self.slot(number).get());
        }
        // SAFETY: see `slot`.
        unsafe { *self.runs.get() = runs }
    }

    #[inline(always)]
    pub fn end(&self) -> u64 {
        self.end.get()
    }

    /// The words that this ledger's own end has moved or offered.
    #[inline]
    pub fn own_words(&self) -> u64 {
        self.end.get() - self.lead.get()
    }

    /// Enters the words up to `end` of this ledger's own end.
    #[inline(always)]
    pub fn enter(&self, context: &Context, end: u64, lag: i64, last: bool) {
        self.enter_quietly(end, lag, last);
        if self.end() >= self.wake_at.get() {
            self.wake_at.set(u64::MAX);
            context.world.scheduler.wake(self.waiter.get());
        }
    }

    /// Wakes nobody, so [`Self::enter`] must follow before the task gives way.
    #[inline(always)]
    pub fn enter_quietly(&self, end: u64, lag: i64, last: bool) {
        self.push(Run { mark: (end + self.lead.get()) << 1 | u64::from(last), lag: lag + self.shift.get() });
    }

    #[inline(always)]
    pub fn newest(&self) -> Run {
        self.slot(self.newest.get()).get()
    }

    #[inline(always)]
    pub fn oldest(&self) -> Found {
        Found { run: self.slot(self.oldest.get()).get(), number: self.oldest.get() }
    }

    #[inline(always)]
    fn push(&self, run: Run) {
        // A steady stream stays one run, and so in one line of the cache.
        let newest = self.newest();
        let continues = newest.lag == run.lag && !newest.ends_packet_at(newest.end());
        let number = self.newest.get() + usize::from(!continues);
        self.slot(number).set(run);
        self.newest.set(number);
        self.end.set(run.end());
    }

    /// Lets the other end get `words` further ahead.
    pub fn lengthen_lead(&self, words: u64) {
        self.lead.set(self.lead.get() + words);
        self.shift.set(self.shift.get() - words as i64);
        let lag = self.newest().lag - words as i64;
        self.push(Run { mark: (self.end() + words) << 1, lag });
    }

    #[inline]
    pub fn wake_at(&self, end: u64, waiter: TaskId) {
        self.wake_at.set(end);
        self.waiter.set(waiter);
    }

    /// The run of the word before `end`, which must have been entered.
    #[inline(always)]
    pub fn find(&self, end: u64) -> Found {
        self.find_from(self.oldest(), end)
    }

    #[inline(always)]
    pub fn find_from(&self, mut found: Found, end: u64) -> Found {
        while found.run.mark < end << 1 {
            found = Found { run: self.slot(found.number + 1).get(), number: found.number + 1 };
        }
        found
    }

    /// The other end needs no run before this one.
    #[inline(always)]
    pub fn forget_before(&self, found: Found) {
        self.oldest.set(found.number);
    }

    /// The least lag of `word` in this ledger that follows from the entries of the other.
    pub fn lag_caused_by(&self, other: &Self, word: u64) -> i64 {
        let Some(cause) = word.checked_sub(self.lead.get()) else { return i64::MIN };
        let mut number = other.newest.get();
        while other.slot(number - 1).get().end() > cause {
            number -= 1;
        }
        other.slot(number).get().lag + self.shift.get()
    }
}
