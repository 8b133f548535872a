//! What each input supplied, against what the requested iterations need.

use espalier_array::{Direction, Endpoint, NodeId};

use crate::schedule::{HOST, Peer, Wait};
use crate::world::{FOR_EVER, Role, World};

/// A line for each input, those that ran out first.
pub(super) fn supplies(world: &World) -> Vec<String> {
    let graph = &world.design.graph;
    let mut lines = Vec::new();
    for (task, role) in world.scheduler.tasks.iter().zip(&world.roles) {
        let Role::Node(node) = *role else { continue };
        if graph.nodes[node].is_interface() && graph.nodes[node].ports[0].direction == Direction::Out {
            let has_run_out =
                matches!(task.wait.get(), Wait::Ended | Wait::Peer { peer: Peer::Outside | Peer::Task(HOST), .. });
            lines.push((!has_run_out, supply(world, node, has_run_out)));
        }
    }
    lines.sort_by_key(|(has_more, _)| *has_more);
    lines.into_iter().map(|(_, line)| line).collect()
}

fn supply(world: &World, node: NodeId, has_run_out: bool) -> String {
    let (graph, wiring) = (&world.design.graph, &world.design.wiring);
    let nets = wiring.nets(Endpoint { node, port: 0 });
    let element = &graph.port(graph.nets[nets[0]].to).element;
    let samples = |bytes: u64| bytes / u64::from(element.bytes);
    let supplied = samples(4 * world.meters[node].words.get());
    let needed = match nets.iter().filter_map(|&net| needed_bytes(world, net)).max() {
        Some(bytes) => format!(", and {} are needed", samples(bytes)),
        None if has_run_out => ", and has no more".into(),
        None => String::new(),
    };
    let bound = if has_run_out { "" } else { "at least " };
    format!("{} supplied {bound}{supplied} samples of {}{needed}", world.node_name(node), element.name)
}

/// Exact for a buffer. For a stream, it is what the calls so far have read, scaled to all calls.
fn needed_bytes(world: &World, net: usize) -> Option<u64> {
    let design = &world.design;
    let target = design.graph.nets[net].to;
    let top_graph = |node: NodeId| Some(design.graph.nodes[node].kernel()?.graph);
    let graph =
        top_graph(target.node).or_else(|| design.wiring.neighbours(&design.graph, target.node).find_map(top_graph))?;
    let iterations = Some(world.graphs[graph].iterations.get()).filter(|&count| count != FOR_EVER)?;
    let calls = iterations.saturating_mul(design.repetitions[target.node].into());
    if let Some(bytes) = design.graph.block_bytes(target) {
        let is_asynchronous = design.graph.port(target).buffer().is_some_and(|buffer| buffer.asynchronous);
        return (!is_asynchronous).then(|| calls.saturating_mul(bytes));
    }
    let used = 4 * world.links[net].as_ref()?.words_used.get();
    used.saturating_mul(calls).checked_div(world.kernels[target.node].calls.get())
}
