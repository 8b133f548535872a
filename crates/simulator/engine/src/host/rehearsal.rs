//! Finds the `fifo_depth` that clears a deadlock, by running on without output and deepening a full FIFO each
//! time that the graph is stuck again (Parks, "Bounded Scheduling of Process Networks", 1995).

use std::collections::BTreeMap;
use std::fmt::Write;

use espalier_array::PortKind;

use super::Simulation;
use super::control::unpause;
use super::engine::Stop;
use crate::channel::Link;
use crate::outcome::find_cycle;
use crate::schedule::{Need, Peer, Wait};
use crate::world::World;
use crate::{FifoAdvice, Report};

/// How long the graph must run without a new deadlock, unless it finishes first.
const QUIET_CYCLES: u64 = 200_000;
const MOST_CYCLES: u64 = 20 * QUIET_CYCLES;

impl Simulation {
    pub(super) fn advise_fifos(&mut self, report: &mut Report) {
        let world = self.world.clone();
        if find_cycle(&world).is_none() {
            return;
        }
        world.is_rehearsal.set(true);
        self.on_rehearsal.iter_mut().for_each(|notify| notify(true));
        let added = self.rehearse(&world);
        self.on_rehearsal.iter_mut().for_each(|notify| notify(false));

        let (graph, device) = (&world.design.graph, &world.design.device);
        let message = report.message.get_or_insert_default();
        let Some(added) = added else {
            return message.push_str("\nNo fifo_depth clears it.");
        };
        for (net, words) in added {
            let needed = device.fifo_words(graph.nets[net].fifo_depth) + words;
            let depth = device.fifo_words(needed);
            report.fifo_depths.push(FifoAdvice { net: graph.net_name(net), index: net, depth });
        }
        let advice: Vec<_> =
            report.fifo_depths.iter().map(|fifo| format!("fifo_depth = {} on {}", fifo.depth, fifo.net)).collect();
        _ = write!(message, "\n{} clears it.", advice.join(", with "));
    }

    /// The words to add to each net, if that helps.
    fn rehearse(&mut self, world: &World) -> Option<BTreeMap<usize, u32>> {
        world.graphs.iter().for_each(|state| unpause(world, state));
        let latest = || world.scheduler.tasks.iter().map(|task| task.clock.get()).fold(world.now.get(), u64::max);
        let give_up_at = latest() + MOST_CYCLES;
        // The most that one tile can give to a FIFO.
        let most_words = world.design.device.tile.memory_bytes / 4;
        let mut added = BTreeMap::new();
        loop {
            self.engine.deadline = latest() + QUIET_CYCLES;
            if self.engine.run_until(&mut |_| None).ok()? == Stop::Crashed {
                return None;
            }
            let Some(cycle) = find_cycle(world) else { return Some(added) };
            let full_links = cycle.iter().filter_map(|&task| full_stream(world, task));
            // Staying with one net gives the user one line to change.
            let link = full_links.min_by_key(|link| (!added.contains_key(&(link.net as usize)), link.net))?;
            let words: &mut u32 = added.entry(link.net as usize).or_default();
            let step = (*words / 64).next_power_of_two().max(4);
            *words += step;
            if *words > most_words || latest() > give_up_at {
                return None;
            }
            link.deepen(step.into());
            world.scheduler.wake(link.writer.get());
        }
    }
}

fn full_stream(world: &World, task: u32) -> Option<&Link> {
    let Wait::Peer { peer: Peer::Link(net), need: Need::Room, .. } = world.scheduler.task(task).wait.get() else {
        return None;
    };
    let graph = &world.design.graph;
    world.links[net as usize].as_deref().filter(|_| graph.port(graph.nets[net as usize].from).kind != PortKind::Cascade)
}
