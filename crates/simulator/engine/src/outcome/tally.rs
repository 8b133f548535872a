//! The figures of a run.

use espalier_array::{Direction, Endpoint, NodeId, NodeKind};

use super::limit::limit;
use super::{KernelReport, PortReport, Report, Status, Verdict};
use crate::Mode;
use crate::task::PlClock;
use crate::world::World;

pub(crate) fn report(world: &World, verdict: Verdict, end: u64) -> Report {
    let design = &world.design;
    let is_timed = world.mode == Mode::Timed;
    let cycles = |node: NodeId| if is_timed { world.kernels[node].cycles.get() } else { 0 };
    let kernels = design.graph.kernels().map(|(node, kernel)| KernelReport {
        name: world.node_name(node).into(),
        function: kernel.function.clone(),
        tile: design.tiles[node],
        calls: world.kernels[node].calls.get(),
        cycles: cycles(node),
        cycles_range: [cycles(node); 2],
        estimates: Vec::new(),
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
