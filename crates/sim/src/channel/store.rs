//! A buffer with its copies and locks: ping and pong of a kernel, or a shared buffer in a memory tile.
//!
//! Block `k` lies in copy `k % copies`. Readers get it once every writer has released it, and writers get it
//! once every reader has released block `k - copies`.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use espalier_array::Direction;
use espalier_trace::Kind;

use crate::HostMemory;
use crate::schedule::{Context, Need, Peer, Site, TaskId};

pub(crate) struct Store {
    /// Each has the margin in front of its data.
    copies: Vec<HostMemory>,
    pub margin_bytes: usize,
    pub bytes: usize,
    writers: RefCell<Vec<Rc<Party>>>,
    readers: RefCell<Vec<Rc<Party>>>,
}

struct Party {
    task: TaskId,
    released: Cell<u64>,
    /// By copy: its last release.
    times: Box<[Cell<u64>]>,
    /// A task that waits for its next release.
    waiters: RefCell<Vec<TaskId>>,
}

impl Store {
    pub fn new(bytes: u32, margin_bytes: u32, copies: usize, padding: usize) -> Self {
        let (bytes, margin_bytes) = (bytes as usize, margin_bytes as usize);
        let copies = (0..copies).map(|_| HostMemory::padded(margin_bytes + bytes, padding)).collect();
        Self { copies, margin_bytes, bytes, writers: RefCell::default(), readers: RefCell::default() }
    }
}

/// One task's hold on a store.
pub(crate) struct Lock {
    pub store: Rc<Store>,
    own: Rc<Party>,
    /// `In` reads the store, and `Out` writes it.
    pub direction: Direction,
    copy: usize,
    pub site: Site,
}

impl Lock {
    pub fn new(store: Rc<Store>, direction: Direction, task: TaskId, site: Site) -> Self {
        let times = store.copies.iter().map(|_| Cell::new(0)).collect();
        let own = Rc::new(Party { task, released: Cell::new(0), times, waiters: RefCell::default() });
        let side = if direction == Direction::In { &store.readers } else { &store.writers };
        side.borrow_mut().push(own.clone());
        Self { store, own, direction, copy: 0, site }
    }

    /// The copy that is held, or that comes next.
    pub fn memory(&self) -> &HostMemory {
        &self.store.copies[self.copy]
    }

    /// Waits for the next block, and stalls until its lock is granted.
    pub fn acquire(&mut self, context: &mut Context) {
        let block = self.own.released.get();
        let (others, needed, need) = match self.direction {
            Direction::In => (&self.store.writers, block + 1, Need::Data),
            Direction::Out => {
                (&self.store.readers, (block + 1).saturating_sub(self.store.copies.len() as u64), Need::Room)
            }
        };
        let mut granted = 0;
        for other in others.borrow().iter() {
            while other.released.get() < needed {
                other.waiters.borrow_mut().push(context.id);
                context.block(Peer::Task(other.task), need, self.site);
            }
            granted = granted.max(other.times[self.copy].get());
        }
        context.stall_until(granted, Kind::LockStall, self.site);
        context.trace(Kind::LockAcquire, self.site, context.clock, context.clock, self.copy as u64);
    }

    pub fn release(&mut self, context: &Context, time: u64) {
        context.trace(Kind::LockRelease, self.site, time, time, self.copy as u64);
        self.own.times[self.copy].set(time);
        self.own.released.set(self.own.released.get() + 1);
        self.copy = if self.copy + 1 == self.store.copies.len() { 0 } else { self.copy + 1 };
        self.own.waiters.borrow_mut().drain(..).for_each(|task| context.world.scheduler.wake(task));
    }
}
