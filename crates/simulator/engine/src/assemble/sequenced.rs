//! Gives a sequence's chains the DMA channels and GMIOs of a design.

use std::rc::Rc;

use espalier_array::{Direction, Endpoint, NodeKind};
use espalier_support::{Code, Error, Result};
use espalier_trace::ActorKind;

use super::Assembler;
use crate::channel::Lock;
use crate::sequence::{Chain, Move, Sequencer};
use crate::world::Role;

impl Assembler<'_> {
    pub(super) fn add_sequence(&mut self, sequencer: &Rc<Sequencer>) -> Result<()> {
        let design = self.design;
        for (node, gmio) in design.graph.nodes.iter().enumerate().filter(|(_, node)| node.is_interface()) {
            self.node_actors[node] = Some(self.push_actor(gmio.name.clone(), ActorKind::Gmio, design.tiles[node]));
        }
        for (index, moves) in sequencer.sequence.chains.iter().enumerate() {
            let Some(first) = moves.first() else { continue };
            let mut chain = Chain::new(sequencer.clone(), index, design);
            let mut paths = Vec::new();
            moves.iter().try_for_each(|step| self.add_move(&mut chain, step, &mut paths))?;
            sequencer.tasks.borrow_mut().push(self.task());
            self.push_task(Role::Dma(first.buffers[0]), Box::new(move |context| chain.run(context, &paths)));
        }
        Ok(())
    }

    fn add_move(&mut self, chain: &mut Chain, step: &Move, paths: &mut Vec<usize>) -> Result<()> {
        let design = self.design;
        let graph = &design.graph;
        let memory = chain.memory(step.memory, || {
            let actor = match graph.nodes[step.memory.node].kind {
                NodeKind::Gmio(_) => self.node_actors[step.memory.node].unwrap_or_default(),
                _ => self.dma_actor(step.memory),
            };
            self.site(actor, step.memory)
        });
        for &at in &step.buffers {
            let fits = graph.port(at).buffer().is_some_and(|buffer| step.offset + step.bytes <= buffer.bytes as usize);
            let buffer = (fits && step.bytes.is_multiple_of(4)).then(|| chain.buffer(at, || self.dma_lock(at)));
            paths.push(buffer.and_then(|buffer| chain.path(design, memory, buffer)).ok_or_else(|| {
                let (buffer, memory) = (graph.port_name(at), graph.port_name(step.memory));
                Error::new(
                    Code::InvalidGraph,
                    format!("{} bytes cannot move between {memory} and {buffer}", step.bytes),
                )
            })?);
        }
        Ok(())
    }

    fn dma_lock(&mut self, at: Endpoint) -> Lock {
        let (actor, store) = (self.dma_actor(at), self.stores[self.design.memory.buffer_of[&at]].clone());
        let is_input = self.design.graph.port(at).direction == Direction::In;
        Lock::new(store, if is_input { Direction::Out } else { Direction::In }, self.task(), self.site(actor, at))
    }
}
