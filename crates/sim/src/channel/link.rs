//! A stream or a cascade: a ring of words with timestamps.
//!
//! A word written in cycle `t` can be read from `t + latency`. Room made by a read in cycle `t` can be written from
//! `t + 1`. Each end moves at most one word in a cycle.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::collections::VecDeque;
use std::rc::Rc;

use espalier_trace::Kind;

use crate::schedule::{Context, HOST, Need, Peer, Site, TaskId};

#[derive(Clone, Default)]
struct Times {
    /// The cycle from which the word can be read, doubled, and its TLAST in the lowest bit.
    stamp: Cell<u64>,
    /// The cycle after the word was read, from which the word that comes `depth` later has room.
    credit: Cell<u64>,
}

/// Word `i` of the stream lies at `i` modulo the length, which is a power of two. The words lie apart from their
/// times, so that an access is one copy.
struct Ring {
    times: Box<[Times]>,
    words: Box<[Cell<u32>]>,
}

pub(crate) struct Link {
    ring: UnsafeCell<Ring>,
    depth: Cell<u64>,
    latency: u64,
    words_written: Cell<u64>,
    pub words_read: Cell<u64>,
    /// The end that is blocked, if any.
    waiter: Cell<Option<TaskId>>,
    /// `words_read` at the end of the reading kernel's last call.
    pub words_used: Cell<u64>,
    pub net: u32,
    pub writer: Cell<TaskId>,
    pub reader: Cell<TaskId>,
    /// A cascade's data, in whatever form the kernels keep it. Its words then only count beats.
    pub cascade_bytes: RefCell<VecDeque<u8>>,
}

impl Ring {
    fn new(depth: u64) -> Self {
        let length = depth.next_power_of_two() as usize;
        Self { times: vec![Times::default(); length].into(), words: vec![Cell::new(0); length].into() }
    }

    #[inline(always)]
    fn index(&self, word: u64) -> usize {
        word as usize & (self.times.len() - 1)
    }

    /// Looks up times without going back to the ring's fields, which any write to a cell would force.
    #[inline(always)]
    fn times<'a>(&'a self) -> impl Fn(u64) -> &'a Times {
        let times = &*self.times;
        // SAFETY: the length is a power of two, so the mask keeps the index below it.
        move |word| unsafe { times.get_unchecked(word as usize & (times.len() - 1)) }
    }

    #[inline(always)]
    fn load(&self, first: u64, words: &mut [u32]) {
        let start = self.index(first);
        match self.words.get(start..start + words.len()) {
            // SAFETY: the lengths are equal, a cell is laid out as its value, and no caller's slice lies in the ring.
            Some(cells) => unsafe { words.as_mut_ptr().copy_from_nonoverlapping(cells.as_ptr().cast(), words.len()) },
            None => (first..).zip(words).for_each(|(at, word)| *word = self.words[self.index(at)].get()),
        }
    }

    #[inline(always)]
    fn store(&self, first: u64, words: &[u32]) {
        let start = self.index(first);
        match self.words.get(start..start + words.len()) {
            // SAFETY: as for `load`, and cells may be written through a shared reference.
            Some(cells) => unsafe { words.as_ptr().copy_to_nonoverlapping(cells.as_ptr() as *mut u32, words.len()) },
            None => (first..).zip(words).for_each(|(at, &word)| self.words[self.index(at)].set(word)),
        }
    }
}

impl Link {
    pub fn new(net: usize, latency: u64, depth: u32) -> Self {
        Self {
            ring: UnsafeCell::new(Ring::new(depth.into())),
            depth: Cell::new(depth.into()),
            latency,
            words_written: Cell::new(0),
            words_read: Cell::new(0),
            waiter: Cell::new(None),
            words_used: Cell::new(0),
            net: net as u32,
            writer: Cell::new(HOST),
            reader: Cell::new(HOST),
            cascade_bytes: RefCell::default(),
        }
    }

    #[inline(always)]
    fn ring(&self) -> &Ring {
        // SAFETY: only `deepen` replaces the ring. The host calls it while all tasks are suspended, and
        // nothing here keeps the reference across a suspension.
        unsafe { &*self.ring.get() }
    }

    #[inline(always)]
    fn held(&self) -> u64 {
        self.words_written.get() - self.words_read.get()
    }

    #[inline(always)]
    fn room(&self) -> u64 {
        self.depth.get() - self.held()
    }

    /// From when the next word has room, given that it has.
    fn room_since(&self) -> u64 {
        self.ring().times()(self.words_written.get().wrapping_sub(self.depth.get())).credit.get()
    }

    #[inline(always)]
    fn wake_other_end(&self, context: &Context) {
        if let Some(waiter) = self.waiter.get() {
            self.waiter.set(None);
            context.world.scheduler.wake(waiter);
        }
    }

    #[inline]
    fn block(&self, context: &mut Context, need: Need, site: Site) {
        self.waiter.set(Some(context.id));
        context.block(Peer::Link(self.net), need, site);
    }

    /// Adds room to a link that is full.
    pub fn deepen(&self, words: u64) {
        self.depth.set(self.depth.get() + words);
        let deeper = Ring::new(self.depth.get());
        for word in self.words_read.get()..self.words_written.get() {
            let (from, to) = (self.ring().index(word), deeper.index(word));
            deeper.times[to].stamp.set(self.ring().times[from].stamp.get());
            deeper.words[to].set(self.ring().words[from].get());
        }
        // SAFETY: see `ring`.
        unsafe { *self.ring.get() = deeper }
    }
}

/// What is known of the last word of an access.
#[derive(Clone, Copy, Default)]
struct Taken {
    last: bool,
    arrival: u64,
}

pub(crate) struct StreamReader {
    pub link: Rc<Link>,
    /// The cycle after the last read.
    pub next: u64,
    pub site: Site,
    stall: Kind,
}

impl StreamReader {
    pub fn new(link: Rc<Link>, site: Site, stall: Kind) -> Self {
        Self { link, next: 0, site, stall }
    }

    /// When the next word arrives. If none is on its way, the task is woken by the next write.
    pub fn watch(&self, context: &Context) -> Option<u64> {
        if self.link.held() == 0 {
            self.link.waiter.set(Some(context.id));
            return None;
        }
        Some(self.link.ring().times()(self.link.words_read.get()).stamp.get() >> 1)
    }

    /// Takes words that are all on their way. Fails, with the cycle of the last, if that is beyond the horizon.
    #[inline(always)]
    fn take(&mut self, context: &Context, words: &mut [u32]) -> Result<Taken, u64> {
        let link = &*self.link;
        let (ring, first, count) = (link.ring(), link.words_read.get(), words.len() as u64);
        let mut next = self.next.max(context.clock);
        let (times, mut stamp) = (ring.times(), 0);
        for offset in 0..count {
            let slot = times(first + offset);
            stamp = slot.stamp.get();
            next = next.max(stamp >> 1) + 1;
            slot.credit.set(next);
        }
        if next.saturating_sub(1) > context.limit {
            return Err(next - 1);
        }
        self.next = next;
        link.words_read.set(first + count);
        link.wake_other_end(context);
        ring.load(first, words);
        Ok(Taken { last: stamp & 1 == 1, arrival: stamp >> 1 })
    }

    #[inline(always)]
    fn take_all(&mut self, context: &mut Context, words: &mut [u32]) -> Taken {
        if self.link.held() == 0 && !words.is_empty() {
            self.link.block(context, Need::Data, self.site);
        }
        if self.link.held() >= words.len() as u64
            && let Ok(taken) = self.take(context, words)
        {
            return taken;
        }
        self.take_piecewise(context, words)
    }

    #[inline(never)]
    fn take_piecewise(&mut self, context: &mut Context, mut words: &mut [u32]) -> Taken {
        let (mut taken, mut most) = (Taken::default(), usize::MAX);
        while !words.is_empty() {
            let count = words.len().min(self.link.held() as usize).min(most);
            if count == 0 {
                self.link.block(context, Need::Data, self.site);
                continue;
            }
            match self.take(context, &mut words[..count]) {
                Ok(piece) => (taken, words) = (piece, &mut words[count..]),
                Err(_) if count > 1 => most = 1,
                Err(cycle) => (_, most) = (context.sleep_until(cycle, false), usize::MAX),
            }
        }
        taken
    }

    /// The word, its TLAST, and when it arrived.
    #[inline(always)]
    pub fn read_word(&mut self, context: &mut Context) -> (u32, bool, u64) {
        let mut word = [0];
        let taken = self.take_all(context, &mut word);
        context.stall_until(self.next - 1, self.stall, self.site);
        (word[0], taken.last, taken.arrival)
    }

    /// The task stalls until the port is free and all words have arrived; the port then drains them on its own.
    /// Gives the TLAST of the last word.
    #[inline(always)]
    pub fn read_words(&mut self, context: &mut Context, words: &mut [u32]) -> bool {
        let port_free = self.next;
        let taken = self.take_all(context, words);
        context.stall_until(port_free.max(taken.arrival), self.stall, self.site);
        taken.last
    }
}

/// Feeds one link or, for a broadcast, several in step.
pub(crate) struct StreamWriter {
    first: Rc<Link>,
    others: Box<[Rc<Link>]>,
    /// The cycle after the last write.
    pub next: u64,
    pub site: Site,
    stall: Kind,
}

impl StreamWriter {
    pub fn new(mut links: Vec<Rc<Link>>, site: Site, stall: Kind) -> Self {
        Self { first: links.remove(0), others: links.into(), next: 0, site, stall }
    }

    pub fn link(&self) -> &Link {
        &self.first
    }

    /// Puts words that all have room, from cycle `start` on. Gives the cycle after the last, and from when the last
    /// had room. Fails, with the cycle of the last, if that is beyond the horizon.
    #[inline(always)]
    fn put(link: &Link, context: &Context, start: u64, words: &[u32], last: bool) -> Result<(u64, u64), u64> {
        let (ring, first, depth, latency) = (link.ring(), link.words_written.get(), link.depth.get(), link.latency);
        let end = first + words.len() as u64;
        let (mut next, mut room) = (start, 0);
        let times = ring.times();
        ring.store(first, words);
        for offset in 0..words.len() as u64 {
            let index = first + offset;
            room = times(index.wrapping_sub(depth)).credit.get();
            next = next.max(room);
            times(index).stamp.set((next + latency) << 1 | u64::from(last && index + 1 == end));
            next += 1;
        }
        if next.saturating_sub(1) > context.limit {
            return Err(next - 1);
        }
        link.words_written.set(end);
        link.wake_other_end(context);
        Ok((next, room))
    }

    /// Gives the time from which the last word had room.
    #[inline(always)]
    fn put_all(&mut self, context: &mut Context, words: &[u32], last: bool) -> u64 {
        if self.first.room() == 0 && !words.is_empty() {
            self.first.block(context, Need::Room, self.site);
        }
        if self.others.is_empty()
            && self.first.room() >= words.len() as u64
            && let Ok((next, room)) = Self::put(&self.first, context, self.next.max(context.clock), words, last)
        {
            self.next = next;
            return room;
        }
        self.put_piecewise(context, words, last)
    }

    #[inline(never)]
    fn put_piecewise(&mut self, context: &mut Context, mut words: &[u32], last: bool) -> u64 {
        let usual = if self.others.is_empty() { usize::MAX } else { 1 };
        let (mut room, mut most) = (0, usual);
        while !words.is_empty() {
            if let Some(full) = std::iter::once(&self.first).chain(&self.others).find(|link| link.room() == 0) {
                full.block(context, Need::Room, self.site);
                continue;
            }
            let count = words.len().min(self.first.room() as usize).min(most);
            let (piece, is_last) = (&words[..count], last && count == words.len());
            let room_in_others = self.others.iter().map(|link| link.room_since()).max().unwrap_or(0);
            match Self::put(&self.first, context, self.next.max(context.clock).max(room_in_others), piece, is_last) {
                Ok((next, room_in_first)) => {
                    self.others.iter().for_each(|link| _ = Self::put(link, context, next - 1, piece, is_last));
                    (self.next, room, words) = (next, room_in_first.max(room_in_others), &words[count..]);
                }
                Err(_) if count > 1 => most = 1,
                Err(cycle) => (_, most) = (context.sleep_until(cycle, false), usual),
            }
        }
        room
    }

    #[inline(always)]
    pub fn write_word(&mut self, context: &mut Context, word: u32, last: bool) {
        self.write_words(context, &[word], last);
    }

    /// The task stalls until the port is free and all words have room. `last` marks the last word.
    #[inline(always)]
    pub fn write_words(&mut self, context: &mut Context, words: &[u32], last: bool) {
        let port_free = self.next;
        let room = self.put_all(context, words, last);
        context.stall_until(port_free.max(room), self.stall, self.site);
    }
}
