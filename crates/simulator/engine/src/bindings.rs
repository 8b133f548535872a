//! What the caller plugs into a design: kernel bodies, and whatever lies behind the PLIOs.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::NodeId;
use espalier_support::{Job, Result};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::sequence::Sequencer;
use crate::{Backing, Core, Sequence};

/// A kernel's code. It runs on its core's coroutine, and may block there.
pub trait KernelBody {
    /// Runs once, when the graph is initialised.
    fn init(&mut self, _core: &mut Core) {}

    fn call(&mut self, core: &mut Core);
}

impl<F: FnMut(&mut Core)> KernelBody for F {
    fn call(&mut self, core: &mut Core) {
        self(core);
    }
}

/// What passes a PLIO in one of its cycles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Beat {
    /// The first word is in the low bits.
    pub data: u128,
    /// Valid 32-bit words.
    pub words: u8,
    pub last: bool,
    /// Idle PL cycles before it.
    pub stall: u64,
}

/// Feeds an input PLIO.
pub trait Source {
    fn next_beat(&mut self) -> Result<Option<Beat>>;

    /// When the last beat entered the array.
    fn taken(&mut self, _beat: &Beat, _time_ps: u64) -> Result<()> {
        Ok(())
    }
}

/// Drains an output PLIO.
pub trait Sink {
    fn write(&mut self, beat: &Beat, time_ps: u64) -> Result<()>;

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

pub enum Offer {
    /// With the picosecond from which it is valid.
    Beat(Beat, u64),
    Pending,
    Ended,
}

/// A world with its own scheduler behind some PLIOs, such as PL kernels and traffic generators.
pub trait Outside {
    /// The next beat of an input PLIO. `Pending` parks the PLIO.
    fn offer(&mut self, plio: NodeId) -> Result<Offer>;

    /// When the offered beat really entered. Comes before the next offer.
    fn taken(&mut self, plio: NodeId, time_ps: u64);

    /// From when an output PLIO may send a beat. `None` parks it.
    fn room(&mut self, plio: NodeId) -> Option<u64>;

    fn put(&mut self, plio: NodeId, beat: &Beat, time_ps: u64) -> Result<()>;

    /// Called when no task can run: with the time of the next ordered event, or without one before the run is
    /// declared stuck. True wakes the parked PLIOs.
    fn advance(&mut self, until_ps: Option<u64>) -> Result<bool>;

    /// Lines for the message of a run that is stuck.
    fn waits(&self) -> Vec<String>;

    fn finish(&mut self) -> Result<()>;
}

/// Every kernel needs a body, and every PLIO a source, a sink or a place outside.
#[derive(Default)]
pub struct Bindings {
    pub(crate) kernels: HashMap<NodeId, Box<dyn KernelBody>>,
    pub(crate) sources: HashMap<NodeId, Box<dyn Source>>,
    pub(crate) sinks: HashMap<NodeId, Box<dyn Sink>>,
    pub(crate) outside_plios: Vec<NodeId>,
    pub(crate) outside: Option<Box<dyn Outside>>,
    pub(crate) sequencer: Option<Rc<Sequencer>>,
}

impl Bindings {
    pub fn kernel(&mut self, node: NodeId, body: Box<dyn KernelBody>) {
        self.kernels.insert(node, body);
    }

    pub fn source(&mut self, node: NodeId, source: Box<dyn Source>) {
        self.sources.insert(node, source);
    }

    pub fn sink(&mut self, node: NodeId, sink: Box<dyn Sink>) {
        self.sinks.insert(node, sink);
    }

    /// Hands every DMA, GMIO and packet switch to a sequence. Without a backing, moves take their time and no data.
    pub fn sequence(&mut self, sequence: Arc<Sequence>, backing: Option<Rc<dyn Backing>>) {
        self.sequencer = Some(Rc::new(Sequencer::new(sequence, backing)));
    }

    pub fn outside(&mut self, plios: Vec<NodeId>, outside: Box<dyn Outside>) {
        self.outside_plios = plios;
        self.outside = Some(outside);
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Mode {
    #[default]
    Timed,
    /// Kernels take no time, and no cycles are reported. Data still takes its time to move, so timed waits end.
    Functional,
}

pub struct Options {
    pub mode: Mode,
    /// Nothing happens after this cycle.
    pub cycle_timeout: Option<u64>,
    /// Cancels the run, and is told the cycles so far.
    pub job: Job,
    /// Kernel bodies have frames that must never be unwound, and may need a large stack.
    pub foreign_code: bool,
    /// Spare bytes on each side of a kernel's buffer: real kernels load past the end, which the device forgives.
    pub buffer_padding: usize,
    /// After a deadlock, kernels run on with deeper FIFOs and no output, to find the depth that clears it.
    /// This is called with true before that and with false after it, so that their printing can be muted.
    pub on_rehearsal: Option<Box<dyn FnMut(bool)>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            mode: Mode::Timed,
            cycle_timeout: None,
            job: Job::default(),
            foreign_code: false,
            buffer_padding: 256,
            on_rehearsal: None,
        }
    }
}
