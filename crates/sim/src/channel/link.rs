//! A stream or a cascade: a ring of words with timestamps.
//!
//! A word written in cycle `t` can be read from `t + latency`. A slot read in cycle `t` can be written from
//! `t + 1`. Each end moves at most one word in a cycle.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::collections::VecDeque;
use std::rc::Rc;

use espalier_trace::Kind;

use crate::schedule::{Context, HOST, Need, Peer, Site, TaskId};
use crate::world::add;

#[derive(Clone, Copy, Default)]
struct Slot {
    /// When a full slot can be read, or an empty one written.
    time: u64,
    word: u32,
    last: bool,
    is_full: bool,
}

pub(crate) struct Link {
    slots: UnsafeCell<Vec<Slot>>,
    head: Cell<usize>,
    tail: Cell<usize>,
    latency: u64,
    /// The end that is blocked, if any.
    waiter: Cell<Option<TaskId>>,
    pub words_read: Cell<u64>,
    /// `words_read` at the end of the reading kernel's last call.
    pub words_used: Cell<u64>,
    pub net: u32,
    pub writer: Cell<TaskId>,
    pub reader: Cell<TaskId>,
    /// A cascade's data, in whatever form the kernels keep it. Its slots then only count beats.
    pub cascade_bytes: RefCell<VecDeque<u8>>,
}

impl Link {
    pub fn new(net: usize, latency: u64, depth: u32) -> Self {
        Self {
            slots: UnsafeCell::new(vec![Slot::default(); depth as usize]),
            head: Cell::new(0),
            tail: Cell::new(0),
            latency,
            waiter: Cell::new(None),
            words_read: Cell::new(0),
            words_used: Cell::new(0),
            net: net as u32,
            writer: Cell::new(HOST),
            reader: Cell::new(HOST),
            cascade_bytes: RefCell::default(),
        }
    }

    /// A `RefCell` would cost a third of a word's time. Every `change` in this file is a few lines that call nothing.
    #[inline(always)]
    fn with_slots<T>(&self, change: impl FnOnce(&mut Vec<Slot>) -> T) -> T {
        // SAFETY: one thread owns the link, and `change` neither suspends nor comes back here.
        change(unsafe { &mut *self.slots.get() })
    }

    #[inline(always)]
    fn slot(&self, index: &Cell<usize>) -> Slot {
        self.with_slots(|slots| slots[index.get()])
    }

    /// Replaces the slot at `index`, moves on, and wakes the other end.
    #[inline(always)]
    fn replace(&self, index: &Cell<usize>, slot: Slot, context: &Context) {
        self.with_slots(|slots| {
            let at = index.get();
            slots[at] = slot;
            index.set(if at + 1 == slots.len() { 0 } else { at + 1 });
        });
        if let Some(waiter) = self.waiter.get() {
            self.waiter.set(None);
            context.world.scheduler.wake(waiter);
        }
    }

    #[inline(never)]
    fn block(&self, context: &mut Context, need: Need, site: Site) {
        self.waiter.set(Some(context.id));
        context.block(Peer::Link(self.net), need, site);
    }

    /// Adds room to a link that is full.
    pub fn deepen(&self, words: usize) {
        self.with_slots(|slots| {
            slots.rotate_left(self.head.replace(0));
            self.tail.set(slots.len());
            slots.resize(slots.len() + words, Slot::default());
        });
    }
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
        let slot = self.link.slot(&self.link.head);
        if !slot.is_full {
            self.link.waiter.set(Some(context.id));
        }
        slot.is_full.then_some(slot.time)
    }

    /// Takes one word, and gives it with the time of its arrival.
    #[inline(always)]
    fn take(&mut self, context: &mut Context) -> Slot {
        let link = &*self.link;
        loop {
            let slot = link.slot(&link.head);
            if !slot.is_full {
                link.block(context, Need::Data, self.site);
                continue;
            }
            let time = context.clock.max(slot.time).max(self.next);
            if time > context.limit {
                context.sleep_until(time, false);
                continue;
            }
            self.next = time + 1;
            link.replace(&link.head, Slot { time: time + 1, ..Slot::default() }, context);
            return slot;
        }
    }

    /// The word, its TLAST, and when it arrived.
    #[inline]
    pub fn read_word(&mut self, context: &mut Context) -> (u32, bool, u64) {
        let slot = self.take(context);
        context.stall_until(self.next - 1, self.stall, self.site);
        add(&self.link.words_read, 1);
        (slot.word, slot.last, slot.time)
    }

    /// The task stalls until the port is free and all words have arrived; the port then drains them on its own.
    /// Gives the TLAST of the last word.
    #[inline]
    pub fn read_words(&mut self, context: &mut Context, words: &mut [u32]) -> bool {
        let port_free = self.next;
        let mut slot = Slot::default();
        for word in words.iter_mut() {
            slot = self.take(context);
            *word = slot.word;
        }
        context.stall_until(port_free.max(slot.time), self.stall, self.site);
        add(&self.link.words_read, words.len() as u64);
        slot.last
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

    /// Puts one word, and gives the time from which it had room.
    #[inline(always)]
    fn put(&mut self, context: &mut Context, word: u32, last: bool) -> u64 {
        let link = &*self.first;
        loop {
            let slot = link.slot(&link.tail);
            if slot.is_full {
                link.block(context, Need::Room, self.site);
                continue;
            }
            let room = if self.others.is_empty() { slot.time } else { slot.time.max(self.room_in_others(context)) };
            let time = context.clock.max(room).max(self.next);
            if time > context.limit {
                context.sleep_until(time, false);
                continue;
            }
            self.next = time + 1;
            link.replace(&link.tail, Slot { time: time + link.latency, word, last, is_full: true }, context);
            for link in &self.others {
                link.replace(&link.tail, Slot { time: time + link.latency, word, last, is_full: true }, context);
            }
            return room;
        }
    }

    #[inline(never)]
    fn room_in_others(&self, context: &mut Context) -> u64 {
        let mut room = 0;
        for link in &self.others {
            while link.slot(&link.tail).is_full {
                link.block(context, Need::Room, self.site);
            }
            room = room.max(link.slot(&link.tail).time);
        }
        room
    }

    #[inline]
    pub fn write_word(&mut self, context: &mut Context, word: u32, last: bool) {
        self.put(context, word, last);
        context.stall_until(self.next - 1, self.stall, self.site);
    }

    /// The task stalls until the port is free and all words have room. `last` marks the last word.
    #[inline]
    pub fn write_words(&mut self, context: &mut Context, words: &[u32], last: bool) {
        let port_free = self.next;
        let mut room = 0;
        for (index, &word) in words.iter().enumerate() {
            room = self.put(context, word, last && index + 1 == words.len());
        }
        context.stall_until(port_free.max(room), self.stall, self.site);
    }
}
