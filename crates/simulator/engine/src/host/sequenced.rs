//! Runs a graph whose DMAs follow a sequence.

use espalier_support::{Error, Result};

use super::{Flow, Simulation};
use crate::Timeline;
use crate::outcome::HostWait;

impl Simulation {
    /// One iteration of the first graph and of the sequence. Gives nothing if the run has halted.
    pub fn run_sequence(&mut self) -> Result<Option<Timeline>> {
        let sequencer = self.sequencer.clone().ok_or_else(|| Error::invalid_argument("the graph has no sequence"))?;
        if self.run(0, Some(1))? == Flow::Halted {
            return Ok(None);
        }
        sequencer.begin_iteration(self.now());
        sequencer.tasks.borrow().iter().for_each(|&task| self.world.scheduler.wake(task));
        let stop = self.run_until(&mut |_| {
            let is_done = sequencer.pending.borrow().iter().rev().all(|&moves| moves == 0);
            is_done.then(|| sequencer.started_at.get() + sequencer.timeline.borrow().phase_ends.last().unwrap_or(&0))
        })?;
        let is_done = self.conclude(stop, HostWait::Graph) == Flow::Continue && self.wait(0)? == Flow::Continue;
        Ok(is_done.then(|| sequencer.timeline.take()))
    }
}
