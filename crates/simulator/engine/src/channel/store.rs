//! A buffer with its copies and locks: ping and pong of a kernel, or a shared buffer in a memory tile.
//!
//! Block `k` lies in copy `k % copies`. Readers get it once every writer has released it, and writers get it
//! once every reader has released block `k - copies`.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use espalier_array::Direction;
use espalier_trace::Kind;

use crate::HostMemory;
use crate::schedule::{Context, HOST, Need, Peer, Site, TaskId};

pub(crate) struct Store {
    /// Each has the margin in front of its data.
    copies: Box<[HostMemory]>,
    pub margin_bytes: usize,
    pub bytes: usize,
    /// The writers, and then the readers.
    parties: Box<[Party]>,
    writers: usize,
    /// By party and then by copy: the last release.
    releases: Box<[Cell<u64>]>,
}

#[derive(Clone)]
struct Party {
    task: Cell<TaskId>,
    is_waiting: Cell<bool>,
    blocks_released: Cell<u64>,
}

impl Store {
    pub fn new(copies: Box<[HostMemory]>, margin_bytes: usize, writers: usize, readers: usize) -> Self {
        let vacant = Party { task: Cell::new(HOST), is_waiting: Cell::new(false), blocks_released: Cell::new(0) };
        Self {
            margin_bytes,
            bytes: copies[0].len() - margin_bytes,
            parties: vec![vacant; writers + readers].into(),
            writers,
            releases: vec![Cell::new(0); (writers + readers) * copies.len()].into(),
            copies,
        }
    }
}

/// One task's hold on a store.
pub(crate) struct Lock {
    pub store: Rc<Store>,
    party: usize,
    /// The parties on the other side.
    others: Range<usize>,
    /// `In` reads the store, and `Out` writes it.
    pub direction: Direction,
    copy: usize,
    pub site: Site,
}

impl Lock {
    /// Takes the next vacant place on its side.
    pub fn new(store: Rc<Store>, direction: Direction, task: TaskId, site: Site) -> Self {
        let (writers, readers) = (0..store.writers, store.writers..store.parties.len());
        let (own, others) = if direction == Direction::In { (readers, writers) } else { (writers, readers) };
        let party = own.start + store.parties[own].partition_point(|party| party.task.get() != HOST);
        store.parties[party].task.set(task);
        Self { store, party, others, direction, copy: 0, site }
    }

    /// The copy that is held, or that comes next.
    #[inline]
    pub fn memory(&self) -> &HostMemory {
        &self.store.copies[self.copy]
    }

    /// Waits for the next block, and stalls until its lock is granted.
    #[inline(always)]
    pub fn acquire(&mut self, context: &mut Context) {
        let store = &*self.store;
        let (own, copies) = (&store.parties[self.party], store.copies.len());
        let (lead, need) = if self.direction == Direction::In { (0, Need::Data) } else { (copies as u64, Need::Room) };
        let mut granted = 0;
        for index in self.others.clone() {
            let other = &store.parties[index];
            while other.blocks_released.get() + lead <= own.blocks_released.get() {
                own.is_waiting.set(true);
                context.block(Peer::Task(other.task.get()), need, self.site);
            }
            granted = granted.max(store.releases[index * copies + self.copy].get());
        }
        context.stall_until(granted, Kind::LockStall, self.site);
        context.trace(Kind::LockAcquire, self.site, context.clock, context.clock, self.copy as u64);
    }

    #[inline(always)]
    pub fn release(&mut self, context: &Context, time: u64) {
        context.trace(Kind::LockRelease, self.site, time, time, self.copy as u64);
        let store = &*self.store;
        let (own, copies) = (&store.parties[self.party], store.copies.len());
        store.releases[self.party * copies + self.copy].set(time);
        own.blocks_released.set(own.blocks_released.get() + 1);
        self.copy = if self.copy + 1 == copies { 0 } else { self.copy + 1 };
        for other in &store.parties[self.others.clone()] {
            if other.is_waiting.replace(false) {
                context.world.scheduler.wake(other.task.get());
            }
        }
    }
}
