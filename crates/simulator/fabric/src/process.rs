//! One PL kernel at work: its clock, and what its code may do to its streams.
//!
//! Blocking reads and writes need no global order. A look at a stream that has nothing yet does, so it waits until
//! everything else has passed its time.

use std::cell::RefCell;
use std::rc::Rc;

use corosensei::Yielder;
use espalier_support::{Error, Result};
use espalier_traffic::Transfer;

use crate::links::Links;
use crate::recording::Recording;

/// A kernel that has looked at its streams for this many cycles without a transfer is taken to be at rest.
pub const RESTING_CYCLES: u64 = 1 << 17;
/// Transfers after which a kernel that never blocks lets the others run.
const TRANSFERS_PER_TURN: u32 = 4096;

/// Why a kernel has stopped running.
#[derive(Clone, Debug)]
pub enum Pause {
    Turn,
    /// For the host to start it.
    Start,
    Read(usize),
    Write(usize),
    /// Until nothing earlier than its clock can still happen.
    Order,
    /// Until one of its links changes from this state.
    Rest(u64),
    Failed(Error),
}

#[derive(Clone, Copy)]
pub struct Stream {
    pub link: usize,
    pub sends: bool,
    /// The earliest time of its next transfer.
    pub next_ps: u64,
}

pub struct Process<'a> {
    pub index: usize,
    yielder: &'a Yielder<(), (Pause, u64)>,
    links: Rc<RefCell<Links>>,
    pub recording: Rc<Recording>,
    /// By argument.
    streams: Vec<Option<Stream>>,
    pub period_ps: u64,
    pub now_ps: u64,
    ordered_at: Option<u64>,
    quiet_cycles: u64,
    pub transfers: u32,
}

impl<'a> Process<'a> {
    pub fn new(
        index: usize,
        yielder: &'a Yielder<(), (Pause, u64)>,
        links: Rc<RefCell<Links>>,
        recording: Rc<Recording>,
        streams: Vec<Option<Stream>>,
        period_ps: u64,
    ) -> Self {
        Self {
            index,
            yielder,
            links,
            recording,
            streams,
            period_ps,
            now_ps: 0,
            ordered_at: None,
            quiet_cycles: 0,
            transfers: 0,
        }
    }

    pub fn pause(&self, why: Pause) {
        self.yielder.suspend((why, self.now_ps));
    }

    pub fn fail(&self, error: Error) -> ! {
        loop {
            self.pause(Pause::Failed(error.clone()));
        }
    }

    pub fn wait_until(&mut self, time_ps: u64) {
        self.now_ps = self.now_ps.max(time_ps.next_multiple_of(self.period_ps));
    }

    pub fn read(&mut self, argument: usize, interval: u64) -> Transfer {
        let link = self.stream(argument, false).link;
        let transfer = loop {
            match self.head(link) {
                Some(transfer) => break transfer,
                None => self.pause(Pause::Read(link)),
            }
        };
        self.transfer_at(argument, transfer.time_ps, interval, &transfer);
        self.links.borrow_mut().pop(link, self.now_ps);
        self.count_transfer();
        transfer
    }

    pub fn write(&mut self, argument: usize, transfer: Transfer, interval: u64) {
        let link = self.stream(argument, true).link;
        let free_ps = loop {
            match self.room(link) {
                Some(time_ps) => break time_ps,
                None => self.pause(Pause::Write(link)),
            }
        };
        self.transfer_at(argument, free_ps, interval, &transfer);
        let pushed = self.links.borrow_mut().push(link, Transfer { time_ps: self.now_ps + self.period_ps, ..transfer });
        self.succeed(pushed);
        self.count_transfer();
    }

    /// What a read would give in this cycle.
    pub fn peek(&mut self, argument: usize) -> Option<Transfer> {
        let link = self.stream(argument, false).link;
        let head = self.head(link).or_else(|| {
            self.await_order();
            self.head(link)
        })?;
        self.is_due(head.time_ps).then_some(head)
    }

    /// Whether a write would go through in this cycle.
    pub fn has_room(&mut self, argument: usize) -> bool {
        let link = self.stream(argument, true).link;
        let free_ps = self.room(link).or_else(|| {
            self.await_order();
            self.room(link)
        });
        free_ps.is_some_and(|free_ps| self.is_due(free_ps))
    }

    /// Lets one cycle pass.
    pub fn tick(&mut self) {
        self.now_ps += self.period_ps;
        self.quiet_cycles += 1;
        if self.quiet_cycles >= RESTING_CYCLES {
            let state = link_state(&mut self.links.borrow_mut(), self.streams.iter().flatten());
            self.pause(Pause::Rest(self.succeed(state)));
            self.quiet_cycles = 0;
        }
    }

    fn is_due(&mut self, time_ps: u64) -> bool {
        if time_ps > self.now_ps {
            // Something is on its way, so this is no rest.
            self.quiet_cycles = 0;
        }
        time_ps <= self.now_ps
    }

    fn await_order(&mut self) {
        if self.ordered_at.replace(self.now_ps) != Some(self.now_ps) {
            self.pause(Pause::Order);
        }
    }

    fn transfer_at(&mut self, argument: usize, possible_ps: u64, interval: u64, transfer: &Transfer) {
        let Some(stream) = self.streams[argument] else { return };
        self.wait_until(stream.next_ps);
        let wanted_ps = self.now_ps;
        self.wait_until(possible_ps);
        self.recording.transfer(self.index, &stream, wanted_ps..self.now_ps, self.period_ps, transfer);
        self.streams[argument] = Some(Stream { next_ps: self.now_ps + interval * self.period_ps, ..stream });
    }

    fn count_transfer(&mut self) {
        self.quiet_cycles = 0;
        self.transfers = self.transfers.wrapping_add(1);
        if self.transfers.is_multiple_of(TRANSFERS_PER_TURN) {
            self.pause(Pause::Turn);
        }
    }

    fn stream(&self, argument: usize, sends: bool) -> Stream {
        let stream = self.streams[argument].expect("every stream is connected");
        if stream.sends != sends {
            let links = self.links.borrow();
            let link = &links.all[stream.link];
            let (name, act) = if sends { (&link.to_name, "writes") } else { (&link.from_name, "reads") };
            let cause = format!("the kernel {act} {name}, but its sc line connects it the other way");
            drop(links);
            self.fail(Error::new(espalier_support::Code::InvalidGraph, cause));
        }
        stream
    }

    fn head(&self, link: usize) -> Option<Transfer> {
        let head = self.links.borrow_mut().head(link).map(Option::<&Transfer>::copied);
        self.succeed(head)
    }

    fn room(&self, link: usize) -> Option<u64> {
        self.links.borrow().room(link)
    }

    fn succeed<T>(&self, result: Result<T>) -> T {
        result.unwrap_or_else(|error| self.fail(error))
    }
}

/// Counts the streams that could move. While their kernel rests, the count can only grow.
pub fn link_state<'a>(links: &mut Links, streams: impl Iterator<Item = &'a Stream>) -> Result<u64> {
    let mut ready = 0;
    for stream in streams {
        ready += u64::from(if stream.sends {
            links.room(stream.link).is_some()
        } else {
            links.head(stream.link)?.is_some()
        });
    }
    Ok(ready)
}
