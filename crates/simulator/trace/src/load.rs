//! Finds the bottleneck of a run from its totals. The simulator's result and the report both take it from here.

use serde::Serialize;
use ts_rs::TS;

use crate::{ActorKind, Design, NodeKind, PortTotals, STREAM_BYTES_PER_CYCLE, Summary};

/// A part sets the pace if it works for this share of the time from its start to its end.
const SATURATED: f64 = 0.8;
/// Unless that is less than this share of the time in which the graph works, as for one burst of output.
const BRIEF: f64 = 0.25;
/// Loads this near the heaviest count as its equals, of which a saturated one explains more.
const AS_HEAVY: f64 = 0.95;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, TS)]
#[serde(rename_all = "camelCase", tag = "kind")]
pub enum Resource {
    /// `node` is the kernel that takes most of its time.
    Core {
        actor: usize,
        node: usize,
    },
    /// A kernel in the programmable logic.
    Pl {
        node: usize,
    },
    /// A PLIO or GMIO.
    Port {
        node: usize,
    },
    Ddr,
    Net {
        net: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Load {
    pub resource: Resource,
    /// The cycles in which it works.
    pub busy: f64,
    /// The cycles from its start to its end.
    pub active: f64,
    pub is_saturated: bool,
}

/// The bottleneck, and the heaviest load after it. Where the first is not saturated, waiting limits the graph.
pub fn heaviest_loads(design: &Design, summary: &Summary) -> Vec<Load> {
    let mut ports_of = vec![Vec::new(); design.nodes.len()];
    design.ports.iter().enumerate().for_each(|(index, port)| ports_of[port.node as usize].push(index));
    let totals = Totals { design, summary, ports_of };
    let working = totals.working_cycles();
    let load = |(resource, busy, active): (Resource, f64, f64)| {
        let active = active.max(busy);
        Load { resource, busy, active, is_saturated: busy >= SATURATED * active && busy >= BRIEF * working }
    };
    // Of equals the first counts, so the kinds come in the order of how much they tell.
    let all = totals.kernels().chain(totals.interfaces()).chain(totals.ddr()).chain(totals.streams());
    let mut loads: Vec<Load> = all.map(load).filter(|load| load.busy > 0.0).collect();
    loads.sort_by(|one, other| other.busy.total_cmp(&one.busy));
    if let Some(limit) = loads.iter().position(|load| load.is_saturated && load.busy >= AS_HEAVY * loads[0].busy) {
        loads[..=limit].rotate_right(1);
    }
    loads.truncate(2);
    loads
}

struct Totals<'a> {
    design: &'a Design,
    summary: &'a Summary,
    /// By node.
    ports_of: Vec<Vec<usize>>,
}

/// From the first of these ports' transfers to the last.
fn span<'a>(ports: impl Iterator<Item = &'a PortTotals>) -> f64 {
    let spans = ports.filter_map(|port| Some((port.first?, port.last)));
    spans.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1))).map_or(0, |(first, last)| last.saturating_sub(first))
        as f64
}

/// Each gives resources with their busy and their active cycles.
impl Totals<'_> {
    /// From the first call to the last transfer or return, which leaves out the time that the array takes to start.
    fn working_cycles(&self) -> f64 {
        let called = || self.summary.actors.iter().filter(|actor| actor.first.is_some());
        let ends = called().map(|actor| actor.last).chain(self.summary.ports.iter().map(|port| port.last));
        ends.max().unwrap_or(0).saturating_sub(called().filter_map(|actor| actor.first).min().unwrap_or(0)) as f64
    }

    /// A core's first call to its last, or else the node's own transfers.
    fn active_cycles(&self, node: usize) -> f64 {
        let actor = self.design.nodes[node].actor.map(|actor| &self.summary.actors[actor as usize]);
        let of_core = actor.and_then(|core| Some(core.last.saturating_sub(core.first?) as f64));
        of_core.unwrap_or_else(|| span(self.ports_of[node].iter().map(|&port| &self.summary.ports[port])))
    }

    fn kernels(&self) -> impl Iterator<Item = (Resource, f64, f64)> {
        let work = |node: usize| self.summary.nodes[node].total.saturating_sub(self.summary.nodes[node].stalled);
        let mut heaviest = vec![None; self.design.actors.len()];
        for (node, actor) in self.design.nodes.iter().enumerate().filter_map(|(index, node)| Some((index, node.actor?)))
        {
            let held = &mut heaviest[actor as usize];
            *held = held.filter(|&other| work(other) >= work(node)).or(Some(node));
        }
        heaviest.into_iter().enumerate().filter_map(|(actor, node)| {
            let node = node?;
            let (running, active) = (self.summary.actors[actor].running as f64, self.active_cycles(node));
            match self.design.actors[actor].kind {
                ActorKind::Core => Some((Resource::Core { actor, node }, running, active)),
                ActorKind::Pl => Some((Resource::Pl { node }, running.min(active), active)),
                _ => None,
            }
        })
    }

    /// The side of each PLIO or GMIO of these kinds that faces the array.
    fn edge_ports(&self, kinds: &'static [NodeKind]) -> impl Iterator<Item = (usize, usize)> {
        let nodes = (0..self.design.nodes.len()).filter(|&node| kinds.contains(&self.design.nodes[node].kind));
        nodes.filter_map(|node| Some((node, *self.ports_of[node].first()?)))
    }

    fn interfaces(&self) -> impl Iterator<Item = (Resource, f64, f64)> {
        self.edge_ports(&[NodeKind::Plio, NodeKind::Gmio]).map(|(node, port)| {
            let totals = &self.summary.ports[port];
            // An input runs ahead to fill buffers that no call ever reads, and that time limits nothing.
            let readers = self.design.nets.iter().filter(|net| net.from as usize == port);
            let read = readers.map(|net| self.summary.ports[net.to as usize].bytes).max().filter(|&bytes| bytes > 0);
            let used = read.unwrap_or(totals.bytes).min(totals.bytes) as f64;
            let peak = self.design.nodes[node].bytes_per_cycle.filter(|&peak| peak > 0.0);
            let active = span([totals].into_iter()) * used / totals.bytes.max(1) as f64;
            (Resource::Port { node }, used / peak.unwrap_or(STREAM_BYTES_PER_CYCLE as f64), active)
        })
    }

    fn ddr(&self) -> Option<(Resource, f64, f64)> {
        let gmios = || self.edge_ports(&[NodeKind::Gmio]).map(|(_, port)| &self.summary.ports[port]);
        let peak = self.design.device.ddr_bytes_per_cycle.filter(|&peak| peak > 0.0)?;
        Some((Resource::Ddr, gmios().map(|port| port.bytes as f64).sum::<f64>() / peak, span(gmios())))
    }

    fn streams(&self) -> impl Iterator<Item = (Resource, f64, f64)> {
        self.design.nets.iter().enumerate().filter(|(_, net)| !net.route.is_empty()).map(|(index, net)| {
            let (to, words) = (net.to as usize, self.summary.ports[net.to as usize].bytes / STREAM_BYTES_PER_CYCLE);
            (Resource::Net { net: index }, words as f64, self.active_cycles(self.design.ports[to].node as usize))
        })
    }
}
