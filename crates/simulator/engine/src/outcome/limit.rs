//! Says what limits a run. The rule is that of a trace's report, applied to the totals that the engine keeps anyway.

use espalier_array::Endpoint;
use espalier_trace::{Design, NodeKind, Resource, STREAM_BYTES_PER_CYCLE, Summary, heaviest_loads};

use super::Limit;
use crate::describe::describe;
use crate::world::World;

pub(super) fn limit(world: &World, end: u64) -> Option<Limit> {
    let design = describe(world);
    let load = heaviest_loads(&design, &totals(world, &design)).into_iter().next()?;
    let named = |node: usize| design.nodes[node].name.clone();
    let (kind, name, advice) = match load.resource {
        Resource::Core { actor, node } => {
            let is_shared = design.nodes.iter().filter(|other| other.actor == Some(actor as u32)).count() > 1;
            let advice =
                if is_shared { "it shares its core with other kernels" } else { "its core has no time to spare" };
            ("kernel", named(node), advice)
        }
        Resource::Port { node } | Resource::Pl { node } => {
            let advice = match design.nodes[node].kind {
                _ if design.nodes[node].bytes_per_cycle >= Some(STREAM_BYTES_PER_CYCLE as f64) => {
                    "its stream carries one word in a cycle"
                }
                NodeKind::Plio => "a wider or faster PLIO would help",
                _ => "longer bursts would help",
            };
            ("port", named(node), advice)
        }
        Resource::Ddr => ("ddr", "DDR".into(), "all GMIOs share its bandwidth"),
        Resource::Net { net } => ("net", world.design.graph.net_name(net), "it carries one word in a cycle"),
    };
    let utilization = (load.busy / end.checked_sub(world.started_at.get()?)?.max(1) as f64).min(1.0);
    let (percent, part) =
        (100.0 * utilization, if kind == "ddr" { "the DDR".into() } else { format!("{kind} {name}") });
    let message = match load.is_saturated {
        true => format!("{part} limits the graph, busy for {percent:.0}% of the run: {advice}"),
        false => format!("{part} is the busiest part, at {percent:.0}% of the run; the rest is latency and waiting"),
    };
    Some(Limit { kind: kind.into(), name, utilization, message })
}

/// As much of a trace's summary as the rule reads.
fn totals(world: &World, design: &Design) -> Summary {
    let mut summary = Summary::empty(design);
    for (net, described) in design.nets.iter().enumerate() {
        summary.ports[described.to as usize].bytes = 4 * used_words(world, net);
    }
    for (node, (kernel, meter)) in world.kernels.iter().zip(&world.meters).enumerate() {
        if let Some((first, last)) = kernel.span.get() {
            let core = &mut summary.actors[kernel.actor.get() as usize];
            core.running += kernel.busy_cycles.get();
            (core.first, core.last) = (Some(core.first.map_or(first, |other| other.min(first))), core.last.max(last));
            summary.nodes[node].total = kernel.busy_cycles.get();
        }
        if let Some((first, last)) = meter.first.get().zip(meter.last.get()) {
            let port = &mut summary.ports[world.port_index(Endpoint { node, port: 0 })];
            (port.bytes, port.first, port.last) = (4 * meter.words.get(), Some(first.time), last.time + last.words);
        }
    }
    summary
}

/// The words that a net carried, without those that were fetched ahead for calls that never came.
fn used_words(world: &World, net: usize) -> u64 {
    let (graph, target) = (&world.design.graph, world.design.graph.nets[net].to);
    let is_routed = !world.design.routes[net].switches.is_empty();
    match (graph.port(target).buffer(), graph.block_bytes(target)) {
        (Some(buffer), Some(bytes)) if is_routed && !buffer.asynchronous => {
            bytes / 4 * world.kernels[target.node].calls.get()
        }
        _ => world.links[net].as_ref().map_or(0, |link| link.words_read()),
    }
}
