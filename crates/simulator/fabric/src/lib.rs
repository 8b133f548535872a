//! The programmable logic around the array: HLS and Verilog kernels, traffic generators, and the streams between them.
//!
//! The engine sees all of it as what lies beyond its PLIOs. The two take turns: each runs until it is blocked.

mod assemble;
mod border;
mod kernel;
mod links;
mod process;
mod recording;
mod system;
mod world;

use std::cell::RefCell;
use std::rc::Rc;

use espalier_engine::{Beat, Offer, Outside};
use espalier_support::Result;
use espalier_traffic::Transfer;

pub use assemble::{Plio, Surroundings};
pub use border::Kernel as RawKernel;
pub use kernel::Compiled;
pub use system::{Host, System};
pub use world::Run;

use crate::world::World;

/// One handle goes to the engine, and one stays with whoever starts PL kernels.
#[derive(Clone)]
pub struct Fabric(Rc<RefCell<World>>);

impl Fabric {
    /// Checks the connections, loads the kernels, and listens for generators if any port needs one.
    pub fn assemble(system: &System, surroundings: Surroundings) -> Result<Self> {
        Ok(Self(Rc::new(RefCell::new(assemble::world(system, surroundings)?))))
    }

    /// The graph's nodes whose data passes through here.
    pub fn plios(&self) -> Vec<usize> {
        self.0.borrow().plios()
    }

    /// Adds the PL kernels to a trace's design.
    pub fn describe(&self, design: &mut espalier_trace::Design) {
        self.0.borrow().describe(design);
    }

    /// Shares an observer of that design with the engine, which gets what this returns.
    pub fn observe(&self, observer: Box<dyn espalier_trace::Observer>) -> Box<dyn espalier_trace::Observer> {
        self.0.borrow().recording.share(observer)
    }

    /// The instances that XRT's name for a kernel stands for: `mm2s`, or `mm2s:{mm2s_1,mm2s_2}`.
    pub fn instances(&self, name: &str) -> Result<Vec<usize>> {
        self.0.borrow().instances(name)
    }

    /// Queues a run on the least busy of those instances. Streams take no value.
    pub fn start(&self, name: &str, values: Vec<Option<Vec<u8>>>, time_ps: u64) -> Result<Run> {
        self.0.borrow_mut().start(name, values, time_ps)
    }

    pub fn finished_at(&self, run: Run) -> Option<u64> {
        self.0.borrow().finished_at(run)
    }

    /// Tells the generators how the run ended. After a good end, they first get all their data.
    pub fn end(&self, failure: Option<&str>) -> Result<()> {
        // After a crash in a kernel the world is still in use; the closing socket then tells the generators.
        self.0.try_borrow_mut().map_or(Ok(()), |mut world| world.end(failure))
    }
}

impl Outside for Fabric {
    fn offer(&mut self, plio: usize) -> Result<Offer> {
        let mut world = self.0.borrow_mut();
        let Some(transfer) = world.offer(plio)? else {
            return Ok(if world.has_ended(plio) { Offer::Ended } else { Offer::Pending });
        };
        let data = u128::from_le_bytes(*transfer.data.first_chunk().expect("a transfer is wider than any PLIO"));
        let beat = Beat { data, words: transfer.bytes.div_ceil(4), last: transfer.last, stall: 0 };
        Ok(Offer::Beat(beat, transfer.time_ps))
    }

    fn taken(&mut self, plio: usize, time_ps: u64) {
        self.0.borrow_mut().taken(plio, time_ps);
    }

    fn room(&mut self, plio: usize) -> Option<u64> {
        self.0.borrow_mut().room(plio)
    }

    fn put(&mut self, plio: usize, beat: &Beat, time_ps: u64) -> Result<()> {
        let bytes = &beat.data.to_le_bytes()[..usize::from(beat.words) * 4];
        // Valid just after the edge that sent it, so that a kernel takes it on a later one.
        self.0.borrow_mut().put(plio, Transfer::new(bytes, beat.last, time_ps + 1))
    }

    fn advance(&mut self, until_ps: Option<u64>) -> Result<bool> {
        self.0.borrow_mut().advance(until_ps)
    }

    fn waits(&self) -> Vec<String> {
        self.0.borrow().waits()
    }

    fn finish(&mut self) -> Result<()> {
        self.0.borrow_mut().finish()
    }
}
