//! The host's side of a simulation.

mod control;
mod counters;
mod engine;
mod finish;
mod rehearsal;
mod sequenced;

use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{Design, NodeId};
use espalier_support::{Job, Result};
use espalier_trace::Observer;

pub use counters::Profile;
pub(crate) use counters::{Counters, Meter, Passage};
use engine::Engine;
pub use finish::Monitor;

use crate::assemble::{Assembly, assemble};
use crate::outcome::{Halt, Verdict};
use crate::sequence::Sequencer;
use crate::world::World;
use crate::{Bindings, Options, describe};

/// One run of a design. Its methods are the host program's calls, and simulated time passes only inside them.
pub struct Simulation {
    world: Rc<World>,
    engine: Engine,
    halt: Option<Halt>,
    imposed: Option<Verdict>,
    on_rehearsal: Option<Box<dyn FnMut(bool)>>,
    sequencer: Option<Rc<Sequencer>>,
}

/// Whether the host may go on after a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Continue,
    /// The call can never return, or the run has crashed or timed out. [`Simulation::finish`] tells why.
    Halted,
}

impl Simulation {
    pub fn new(design: Arc<Design>, bindings: Bindings, options: Options) -> Result<Self> {
        let sequencer = bindings.sequencer.clone();
        let Assembly { world, programs } = assemble(&design, bindings, &options)?;
        let world = Rc::new(world);
        let engine = Engine::new(&world, programs, &options)?;
        let on_rehearsal = options.on_rehearsal;
        Ok(Self { world, engine, halt: None, imposed: None, on_rehearsal, sequencer })
    }

    pub fn design(&self) -> &Design {
        &self.world.design
    }

    /// What an observer needs to make sense of the events. The caller may add the nodes' files.
    pub fn describe(&self) -> espalier_trace::Design {
        let mut design = describe::describe(&self.world);
        design.buffers.iter_mut().for_each(|buffer| buffer.varies = self.sequencer.is_some());
        design
    }

    /// Must come before the first `init`.
    pub fn observe(&mut self, observer: Box<dyn Observer>) {
        self.world.wants_data.set(observer.wants_data());
        self.world.observer.replace(Some(observer));
    }

    /// Replaces the job that cancels the calls from here on.
    pub fn watch(&mut self, job: Job) {
        self.engine.job = job;
    }

    /// What has passed a PLIO or a GMIO by now.
    pub fn port_bytes(&self, port: NodeId) -> u64 {
        4 * self.world.meters[port].words.get()
    }

    /// The host's clock, in cycles of the array.
    pub fn now(&self) -> u64 {
        self.world.now.get()
    }
}
