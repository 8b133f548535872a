//! Routes streams through the switches. Nets negotiate for crowded links, as in PathFinder
//! (McMurchie and Ebeling, 1995).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use espalier_support::Result;

use crate::place::fences::{self, Fence};
use crate::place::{Context, Placement, failed, ran_out};
use crate::{Constraint, Device, Endpoint, Net, NodeKind, PortKind, Route, Tile};

const STEPS: [(i32, i32, &str); 4] = [(0, 1, "north"), (0, -1, "south"), (1, 0, "east"), (-1, 0, "west")];
const MOST_ROUNDS: u64 = 400;
/// Rounds in which the overload may fail to shrink, before the router gives up. It is most patient near success.
const PATIENCE: u64 = 15;
const PATIENCE_NEAR_SUCCESS: u64 = 100;
const NEAR_SUCCESS: u32 = 12;
/// Every so often all signals are routed anew, so that those with a choice make way.
const FULL_ROUND_PERIOD: u64 = 8;
const HOP_COST: u64 = 16;

/// Nets that may share links: a broadcast, or the branches of a packet stream.
#[derive(Default)]
struct Signal {
    nets: Vec<usize>,
    links: BTreeSet<usize>,
}

/// Link `4 * switch + step` leaves a switch in the direction of `STEPS[step]`.
struct Mesh<'a> {
    device: &'a Device,
    capacity: Vec<u32>,
    load: Vec<u32>,
    /// Grows each time a link is overloaded.
    history: Vec<u64>,
}

pub(crate) fn route(context: &Context, placement: &Placement) -> Result<Vec<Route>> {
    let graph = context.graph;
    let switch = |at: Endpoint| placement.memory.tile_of(at).unwrap_or(placement.tiles[at.node]);
    let mut signals = signals(context, placement);
    let mut mesh = Mesh::new(context.device);
    let mut paths = vec![Vec::new(); graph.nets.len()];
    let mut waypoints = vec![&[][..]; graph.nets.len()];
    for constraint in &graph.constraints {
        if let Constraint::Through { net, tiles } = constraint {
            waypoints[*net] = tiles;
        }
    }
    let (mut least_excess, mut best_round) = (u32::MAX, 0);
    for round in 0..=MOST_ROUNDS {
        for signal in &mut signals {
            if round % FULL_ROUND_PERIOD != 0 && !signal.links.iter().any(|&link| mesh.is_overloaded(link)) {
                continue;
            }
            std::mem::take(&mut signal.links).into_iter().for_each(|link| mesh.load[link] -= 1);
            for &net in &signal.nets {
                let Net { from, to, .. } = graph.nets[net];
                let mut path = vec![switch(from)];
                for &next in waypoints[net].iter().chain([&switch(to)]) {
                    let fences = &context.fences.of_nets[net];
                    let fenced_off = || failed(format!("no route stays {}", fences::describe(fences)));
                    let leg = mesh.connect([path[path.len() - 1], next], fences, &mut signal.links, round);
                    path.extend(&leg.ok_or_else(|| fenced_off().at(graph.net_name(net)))?[1..]);
                }
                paths[net] = path;
            }
        }
        let overloaded: Vec<_> = (0..mesh.load.len()).filter(|&link| mesh.is_overloaded(link)).collect();
        let excess = overloaded.iter().map(|&link| mesh.load[link] - mesh.capacity[link]).sum();
        if excess < least_excess {
            (least_excess, best_round) = (excess, round);
        }
        let patience = if least_excess <= NEAR_SUCCESS { PATIENCE_NEAR_SUCCESS } else { PATIENCE };
        match overloaded.iter().max_by_key(|&&link| mesh.load[link] - mesh.capacity[link]) {
            None => break,
            Some(&link) if round == MOST_ROUNDS.min(best_round + patience) => {
                let resource = format!("stream links going {} from tile {}", STEPS[link % 4].2, mesh.tile(link / 4));
                return Err(ran_out(resource, mesh.load[link].into(), mesh.capacity[link].into()));
            }
            Some(_) => overloaded.into_iter().for_each(|link| mesh.history[link] += HOP_COST / 2),
        }
    }
    Ok(graph.nets.iter().zip(paths).map(|(net, switches)| measure(context, net, switches)).collect())
}

fn signals(context: &Context, placement: &Placement) -> Vec<Signal> {
    let graph = context.graph;
    let mut signals: BTreeMap<Endpoint, Signal> = BTreeMap::new();
    for (index, net) in graph.nets.iter().enumerate() {
        if matches!(graph.port(net.from).kind, PortKind::Cascade | PortKind::Parameter(_))
            || placement.memory.is_shared(net.from)
        {
            continue;
        }
        signals.entry(trunk(context, net).from).or_default().nets.push(index);
    }
    signals.into_values().collect()
}

/// The net that carries all packets of which this one carries some.
fn trunk<'a>(context: &Context<'a>, branch: &'a Net) -> &'a Net {
    let Context { graph, wiring, .. } = *context;
    let towards_trunk = |net: &&Net| {
        let nets = |node| wiring.node_nets(node).map(|net| &graph.nets[net]);
        match (&graph.nodes[net.from.node].kind, &graph.nodes[net.to.node].kind) {
            (NodeKind::PacketSplit, _) => nets(net.from.node).find(|other| other.to.node == net.from.node),
            (_, NodeKind::PacketMerge) => nets(net.to.node).find(|other| other.from.node == net.to.node),
            _ => None,
        }
    };
    // Switches in a ring have no trunk.
    std::iter::successors(Some(branch), towards_trunk).take(graph.nets.len()).last().unwrap_or(branch)
}

fn measure(context: &Context, net: &Net, switches: Vec<Tile>) -> Route {
    let Context { graph, device, .. } = *context;
    let timing = &device.timing;
    if graph.port(net.from).kind == PortKind::Cascade {
        return Route { switches, latency: timing.cascade_cycles.into(), depth: timing.cascade_beats };
    }
    let Some(hops) = (switches.len() as u32).checked_sub(1) else { return Route::default() };
    let mut latency = u64::from(hops) * u64::from(timing.hop_cycles) + u64::from(timing.local_cycles);
    let mut depth = hops * timing.hop_words + timing.local_words;
    for end in [net.from, net.to] {
        match graph.nodes[end.node].kind {
            NodeKind::Kernel(_) if graph.port(end).buffer().is_none() => depth += timing.core_fifo_words,
            NodeKind::Plio(_) => {
                latency += u64::from(timing.pl_crossing_cycles);
                depth += timing.pl_fifo_words;
            }
            _ => {}
        }
    }
    depth += device.fifo_words(net.fifo_depth);
    if net.fifo_depth >= device.switch.dma_fifo_threshold {
        // Into a DMA and out again.
        latency += 2 * u64::from(timing.local_cycles);
    }
    Route { switches, latency, depth }
}

impl Device {
    /// What a `fifo_depth` really adds: switch FIFOs come whole.
    pub fn fifo_words(&self, fifo_depth: u32) -> u32 {
        let in_switches = fifo_depth < self.switch.dma_fifo_threshold;
        if in_switches { fifo_depth.next_multiple_of(self.switch.fifo_words) } else { fifo_depth }
    }
}

impl<'a> Mesh<'a> {
    fn new(device: &'a Device) -> Self {
        let links = 4 * (device.columns * (device.rows + device.memory_rows + 1)) as usize;
        let mut mesh = Self { device, capacity: Vec::new(), load: vec![0; links], history: vec![0; links] };
        let limits = [device.switch.north, device.switch.south, device.switch.sideways, device.switch.sideways];
        mesh.capacity = (0..links).map(|link| limits[link % 4]).collect();
        mesh
    }

    fn is_overloaded(&self, link: usize) -> bool {
        self.load[link] > self.capacity[link]
    }

    fn index(&self, tile: Tile) -> usize {
        ((tile.row - self.device.interface_row()) * self.device.columns as i32 + tile.column) as usize
    }

    fn tile(&self, index: usize) -> Tile {
        let columns = self.device.columns as usize;
        Tile::new((index % columns) as i32, (index / columns) as i32 + self.device.interface_row())
    }

    fn neighbour(&self, tile: Tile, step: usize) -> Option<Tile> {
        let (columns, rows, _) = STEPS[step];
        let next = Tile::new(tile.column + columns, tile.row + rows);
        let bottom = self.device.interface_row();
        let between_memory_tiles = columns != 0 && (bottom + 1..0).contains(&tile.row);
        (self.device.has_switch(next) && !between_memory_tiles).then_some(next)
    }

    /// Finds the cheapest path by A*, and adds its links to `owned`.
    fn connect(
        &mut self,
        [from, to]: [Tile; 2],
        fences: &[Fence],
        owned: &mut BTreeSet<usize>,
        round: u64,
    ) -> Option<Vec<Tile>> {
        let is_open = |tile: &Tile| *tile == to || fences.iter().all(|fence| fence.lets_pass(self.device, *tile));
        // A link that the signal owns is a little cheaper, until links run short.
        let owned_cost = if round == 0 { HOP_COST - 2 } else { HOP_COST / 4 };
        let mut best = vec![(u64::MAX, usize::MAX); self.load.len() / 4];
        best[self.index(from)].0 = 0;
        let mut frontier = BinaryHeap::from([Reverse((0, 0, from))]);
        while let Some(Reverse((_, cost, tile))) = frontier.pop().filter(|Reverse((.., tile))| *tile != to) {
            for step in 0..STEPS.len() {
                let Some(next) = self.neighbour(tile, step).filter(is_open) else { continue };
                let link = 4 * self.index(tile) + step;
                let excess = u64::from((self.load[link] + 1).saturating_sub(self.capacity[link]));
                let fresh_cost = (HOP_COST + self.history[link]) * (1 + excess * (2 + round.min(30)) / 2);
                let total = cost + if owned.contains(&link) { owned_cost } else { fresh_cost };
                if total < best[self.index(next)].0 {
                    best[self.index(next)] = (total, link);
                    frontier.push(Reverse((total + owned_cost * u64::from(next.distance(to)), total, next)));
                }
            }
        }
        if best[self.index(to)].0 == u64::MAX {
            return None;
        }
        let mut path = vec![to];
        while let Some(&tile) = path.last().filter(|&&tile| tile != from) {
            let link = best[self.index(tile)].1;
            self.load[link] += u32::from(owned.insert(link));
            path.push(self.tile(link / 4));
        }
        path.reverse();
        Some(path)
    }
}
