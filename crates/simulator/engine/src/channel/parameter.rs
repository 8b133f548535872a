//! A run-time parameter between a kernel and the host, or between two kernels.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use crate::schedule::{HOST, TaskId};
use crate::world::World;

/// Ping and pong.
const COPIES: usize = 2;

pub(crate) struct Parameter {
    /// Every value is read once, and the writer waits for room. Otherwise the reader takes the latest.
    pub is_queue: bool,
    pub bytes: usize,
    pub writer: Cell<TaskId>,
    pub reader: Cell<TaskId>,
    /// With the cycle from which each counts.
    values: RefCell<VecDeque<(u64, Box<[u8]>)>>,
    /// When each of a queue's free copies became free.
    free_since: RefCell<VecDeque<u64>>,
}

impl Parameter {
    pub fn new(bytes: u32, is_queue: bool) -> Self {
        Self {
            is_queue,
            bytes: bytes as usize,
            writer: Cell::new(HOST),
            reader: Cell::new(HOST),
            values: RefCell::default(),
            free_since: RefCell::new([0; COPIES].into()),
        }
    }

    /// From when a value can be written, if that is known yet.
    pub fn room_at(&self) -> Option<u64> {
        self.free_since.borrow().front().copied()
    }

    /// From when the oldest value can be read, if there is one.
    pub fn value_at(&self) -> Option<u64> {
        self.values.borrow().front().map(|(time, _)| *time)
    }

    pub fn write(&self, world: &World, time: u64, value: &[u8]) {
        if self.is_queue {
            self.free_since.borrow_mut().pop_front();
        } else {
            self.drop_replaced(world.settled.get());
        }
        self.values.borrow_mut().push_back((time, value.into()));
        world.scheduler.wake(self.reader.get());
    }

    /// Copies the value that counts at `time`. Without one, `target` stays as it is.
    pub fn read(&self, time: u64, target: &mut [u8]) {
        if !self.is_queue {
            self.drop_replaced(time);
        }
        if let Some((_, value)) = self.values.borrow().front().filter(|(since, _)| *since <= time) {
            target.copy_from_slice(value);
        }
    }

    /// The reader is done with its value.
    pub fn release(&self, world: &World, time: u64) {
        if self.is_queue {
            self.values.borrow_mut().pop_front();
            self.free_since.borrow_mut().push_back(time);
            world.scheduler.wake(self.writer.get());
        }
    }

    fn drop_replaced(&self, time: u64) {
        let mut values = self.values.borrow_mut();
        while values.get(1).is_some_and(|(since, _)| *since <= time) {
            values.pop_front();
        }
    }
}
