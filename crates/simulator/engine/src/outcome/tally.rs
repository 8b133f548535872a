//! The figures of a run.

use espalier_array::{Direction, Endpoint, NodeId, NodeKind};

use super::{KernelReport, Limit, PortReport, Report, Status, Verdict};
use crate::Mode;
use crate::task::PlClock;
use crate::world::World;

/// Below this, the graph spends its time on latency more than on any one part.
const SATURATED: f64 = 0.7;

pub(crate) fn report(world: &World, verdict: Verdict, end: u64) -> Report {
    let design = &world.design;
    let is_timed = world.mode == Mode::Timed;
    let kernels = design.graph.kernels().map(|(node, kernel)| KernelReport {
        name: world.node_name(node).into(),
        function: kernel.function.clone(),
        tile: design.tiles[node],
        calls: world.kernels[node].calls.get(),
        cycles: if is_timed { world.kernels[node].cycles.get() } else { 0 },
    });
    let has_run = matches!(verdict.status, Status::Finished | Status::Starved | Status::Timeout);
    Report {
        warnings: if verdict.status == Status::Finished {
            interfaces(world).filter_map(|node| stranded(world, node)).collect()
        } else {
            Vec::new()
        },
        status: verdict.status,
        message: verdict.message,
        cycles: if is_timed { end } else { 0 },
        clock_mhz: design.device.clock_mhz,
        kernels: kernels.collect(),
        ports: interfaces(world).map(|node| port_report(world, node)).collect(),
        limit: if is_timed && has_run { limit(world, end) } else { None },
        fifo_depths: Vec::new(),
        dot: verdict.dot,
    }
}

fn interfaces(world: &World) -> impl Iterator<Item = NodeId> {
    let nodes = &world.design.graph.nodes;
    (0..nodes.len()).filter(|&node| nodes[node].is_interface())
}

fn port_report(world: &World, node: NodeId) -> PortReport {
    let (design, meter) = (&world.design, &world.meters[node]);
    let span = meter.first.get().zip(meter.last.get()).filter(|_| world.mode == Mode::Timed);
    let bytes = 4 * meter.words.get();
    let throughput = span.map(|(first, last)| {
        let cycles = (last.time - first.time) as f64 + busy_cycles(world, node, 1, last.words);
        bytes as f64 / cycles * design.device.clock_mhz
    });
    let is_plio = matches!(design.graph.nodes[node].kind, NodeKind::Plio(_));
    PortReport {
        name: world.node_name(node).into(),
        kind: if is_plio { "plio" } else { "gmio" }.into(),
        direction: if design.graph.nodes[node].ports[0].direction == Direction::Out { "in" } else { "out" }.into(),
        column: design.tiles[node].column,
        bytes,
        throughput,
        first_cycle: span.map(|(first, _)| first.time),
        last_cycle: span.map(|(_, last)| last.time),
    }
}

/// The least time in which a port can move so many beats or bursts.
fn busy_cycles(world: &World, node: NodeId, passages: u64, words: u64) -> f64 {
    let device = &world.design.device;
    match &world.design.graph.nodes[node].kind {
        NodeKind::Plio(plio) => (passages as f64 * PlClock::new(device, plio).cycles_per_edge).max(words as f64),
        _ => (words + passages * u64::from(device.noc.burst_gap_cycles)) as f64,
    }
}

/// Output that a finished run never delivered.
fn stranded(world: &World, node: NodeId) -> Option<String> {
    let graph = &world.design.graph;
    let net = world.design.wiring.nets(Endpoint { node, port: 0 })[0];
    let link = world.links[net].as_ref().filter(|_| graph.nets[net].to.node == node)?;
    let words = link.words_read().saturating_sub(world.meters[node].words.get());
    let is_plio = matches!(graph.nodes[node].kind, NodeKind::Plio(_));
    (is_plio && words > 0).then(|| {
        format!(
            "{}: the last {} bytes fill no whole beat and have no TLAST, so they never left",
            world.node_name(node),
            4 * words
        )
    })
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

fn limit(world: &World, end: u64) -> Option<Limit> {
    let (design, graph) = (&world.design, &world.design.graph);
    // Of equals the last counts, so the kinds come in the order of how much they tell.
    let mut parts: Vec<(f64, &str, String, &str)> = Vec::new();
    for net in 0..graph.nets.len() {
        let words = used_words(world, net) as f64;
        parts.push((words, "net", graph.net_name(net), "it carries one word in a cycle"));
    }
    let gmio_words: u64 = world.gmio_queues.keys().map(|&node| world.meters[node].words.get()).sum();
    parts.push((
        4.0 * gmio_words as f64 * world.ddr.cycles_per_byte,
        "ddr",
        "DDR".into(),
        "all GMIOs share its bandwidth",
    ));
    for node in interfaces(world) {
        let (passages, words) = (world.meters[node].passages.get(), world.meters[node].words.get());
        let busy = busy_cycles(world, node, passages, words);
        let advice = match graph.nodes[node].kind {
            _ if busy <= words as f64 => "its stream carries one word in a cycle",
            NodeKind::Plio(_) => "a wider or faster PLIO would help",
            _ => "longer bursts would help",
        };
        let nets = design.wiring.node_nets(node).filter(|&net| graph.nets[net].from.node == node);
        let used = nets.map(|net| used_words(world, net)).max().map_or(words, |used| used.min(words));
        parts.push((busy * used as f64 / words.max(1) as f64, "port", world.node_name(node).into(), advice));
    }
    for core in &design.cores {
        let busy = |&kernel: &NodeId| world.kernels[kernel].busy_cycles.get();
        let busiest = core.kernels.iter().copied().max_by_key(busy)?;
        let advice = if core.kernels.len() > 1 {
            "it shares its core with other kernels"
        } else {
            "its core has no time to spare"
        };
        parts.push((
            core.kernels.iter().map(busy).sum::<u64>() as f64,
            "kernel",
            world.node_name(busiest).into(),
            advice,
        ));
    }
    let (busy, kind, name, advice) = parts.into_iter().max_by(|one, other| one.0.total_cmp(&other.0))?;
    let utilization = (busy / end.checked_sub(world.started_at.get()?)?.max(1) as f64).min(1.0);
    let (percent, part) =
        (100.0 * utilization, if kind == "ddr" { "the DDR".into() } else { format!("{kind} {name}") });
    let message = if utilization < SATURATED {
        format!("{part} is the busiest part, at {percent:.0}% of the run; the rest is latency and waiting")
    } else {
        format!("{part} limits the graph, busy for {percent:.0}% of the run: {advice}")
    };
    (busy > 0.0).then(|| Limit { kind: kind.into(), name, utilization, message })
}
