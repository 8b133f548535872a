//! Routes streams through the switches. Nets negotiate for crowded links, as in PathFinder
//! (McMurchie and Ebeling, 1995).

mod gates;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use espalier_support::{Error, Result};

use self::gates::Gates;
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
/// The first round in which PLIOs may change columns. Until then they stay where the placer found them nearest.
const FIRST_MOVING_ROUND: u64 = FULL_ROUND_PERIOD;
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

struct Router<'a> {
    context: &'a Context<'a>,
    placement: &'a mut Placement,
    mesh: Mesh<'a>,
    gates: Gates,
    /// By net.
    paths: Vec<Vec<Tile>>,
    waypoints: Vec<&'a [Tile]>,
}

/// May move PLIOs and packet switches.
pub(crate) fn route(context: &Context, placement: &mut Placement) -> Result<Vec<Route>> {
    let graph = context.graph;
    let mut signals = signals(context, placement);
    let mut waypoints = vec![&[][..]; graph.nets.len()];
    for constraint in &graph.constraints {
        if let Constraint::Through { net, tiles } = constraint {
            waypoints[*net] = tiles;
        }
    }
    let (mesh, gates) = (Mesh::new(context.device), Gates::new(context, &placement.tiles));
    let mut router = Router { context, placement, mesh, gates, paths: vec![Vec::new(); graph.nets.len()], waypoints };
    let (mut least_excess, mut best_round, mut shortage) = (u32::MAX, 0, None);
    for round in 0.. {
        for signal in &mut signals {
            if round % FULL_ROUND_PERIOD == 0 || router.is_crowded(signal) {
                router.reroute(signal, round)?;
            }
        }
        let mesh = &mut router.mesh;
        let overloaded: Vec<_> = (0..mesh.load.len()).filter(|&link| mesh.is_overloaded(link)).collect();
        let excess_of = |link: &usize| mesh.load[*link] - mesh.capacity[*link];
        let excess = overloaded.iter().map(excess_of).sum::<u32>()
            + router.gates.penalise(&router.placement.tiles, HOP_COST / 2);
        if excess == 0 {
            break;
        }
        if excess < least_excess {
            (least_excess, best_round) = (excess, round);
        }
        shortage = overloaded.iter().copied().max_by_key(excess_of).map(|link| mesh.shortage(link)).or(shortage);
        let patience = if least_excess <= NEAR_SUCCESS { PATIENCE_NEAR_SUCCESS } else { PATIENCE };
        if round == MOST_ROUNDS.min(best_round + patience) {
            return Err(shortage.unwrap_or_else(|| failed("the PLIOs do not fit the columns that their streams reach")));
        }
        overloaded.into_iter().for_each(|link| mesh.history[link] += HOP_COST / 2);
    }
    Ok(graph.nets.iter().zip(router.paths).map(|(net, switches)| measure(context, net, switches)).collect())
}

/// What one more user costs of a link or a column, if that makes `excess` too many.
fn congestion_cost(history: u64, excess: u32, round: u64) -> u64 {
    (HOP_COST + history) * (1 + u64::from(excess) * (2 + round.min(30)) / 2)
}

impl Router<'_> {
    fn is_crowded(&self, signal: &Signal) -> bool {
        let nets = signal.nets.iter().map(|&net| &self.context.graph.nets[net]);
        let mut ends = nets.flat_map(|net| [net.from.node, net.to.node]);
        signal.links.iter().any(|&link| self.mesh.is_overloaded(link))
            || ends.any(|node| self.gates.excess(node, self.placement.tiles[node]) > 0)
    }

    fn reroute(&mut self, signal: &mut Signal, round: u64) -> Result<()> {
        let graph = self.context.graph;
        std::mem::take(&mut signal.links).into_iter().for_each(|link| self.mesh.load[link] -= 1);
        let may_move = round >= FIRST_MOVING_ROUND;
        // The first branch of a broadcast chooses its column, so each gets its turn.
        signal.nets.rotate_left(usize::from(may_move));
        if may_move {
            signal.nets.iter().for_each(|&net| self.shorten_trunk(net));
        }
        let mut sources = BTreeSet::new();
        for &net in &signal.nets {
            let Net { from, to, .. } = graph.nets[net];
            let (mut starts, start_moves) = self.choices(from, may_move && sources.insert(from.node), round);
            let (ends, end_moves) = self.choices(to, may_move, round);
            let fences = &self.context.fences.of_nets[net];
            let fenced_off = || failed(format!("no route stays {}", fences::describe(fences))).at(graph.net_name(net));
            let mut path = Vec::new();
            for targets in self.waypoints[net].iter().map(|&tile| vec![(tile, 0)]).chain([ends]) {
                let leg = self.mesh.connect(&starts, &targets, fences, &mut signal.links, round);
                path.pop();
                path.extend(leg.ok_or_else(fenced_off)?);
                starts = vec![(path[path.len() - 1], 0)];
            }
            for (node, moves, tile) in [(from.node, start_moves, path[0]), (to.node, end_moves, path[path.len() - 1])] {
                if moves {
                    self.placement.tiles[node] = tile;
                    self.gates.enter(node, tile);
                }
            }
            self.paths[net] = path;
        }
        Ok(())
    }

    fn switch_of(&self, at: Endpoint) -> Tile {
        self.placement.memory.tile_of(at).unwrap_or(self.placement.tiles[at.node])
    }

    /// Moves a packet switch at either end of its trunk to the branch that is nearest the other end. In the middle of
    /// its branches, where the placer puts it, some of them must turn back, which takes links.
    fn shorten_trunk(&mut self, net: usize) {
        let Context { graph, wiring, .. } = *self.context;
        let Net { from, to, .. } = graph.nets[net];
        for (own, other, kind) in [(to, from, NodeKind::PacketSplit), (from, to, NodeKind::PacketMerge)] {
            if graph.nodes[own.node].kind == kind && self.context.is_free(own.node) {
                let branches = graph.endpoints(own.node).filter(|&(at, _)| at != own);
                let tiles = branches.flat_map(|(at, _)| wiring.peers(graph, at)).map(|peer| self.switch_of(peer));
                let allowed = tiles.filter(|&tile| tile.row >= 0 && self.context.is_in_areas(own.node, tile));
                if let Some(nearest) = allowed.min_by_key(|tile| tile.distance(self.switch_of(other))) {
                    self.placement.tiles[own.node] = nearest;
                }
            }
        }
    }

    /// The switches at which this end of a net may lie, with their costs, and whether it has left its place for them.
    fn choices(&mut self, at: Endpoint, may_move: bool, round: u64) -> (Vec<(Tile, u64)>, bool) {
        let tile = self.switch_of(at);
        match may_move.then(|| self.gates.leave(at.node, tile, round)).flatten() {
            Some(offers) => (offers, true),
            None => (vec![(tile, 0)], false),
        }
    }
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

    fn shortage(&self, link: usize) -> Error {
        let resource = format!("stream links going {} from tile {}", STEPS[link % 4].2, self.tile(link / 4));
        ran_out(resource, self.load[link].into(), self.capacity[link].into())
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

    /// Finds the cheapest path from any of `starts` to any of `ends` by A*, and adds its links to `owned`.
    fn connect(
        &mut self,
        starts: &[(Tile, u64)],
        ends: &[(Tile, u64)],
        fences: &[Fence],
        owned: &mut BTreeSet<usize>,
        round: u64,
    ) -> Option<Vec<Tile>> {
        let end_cost = |tile: Tile| {
            ends.iter().take_while(|(end, _)| end.row == tile.row).find(|(end, _)| *end == tile).map(|end| end.1)
        };
        let is_open =
            |tile: &Tile| fences.iter().all(|fence| fence.lets_pass(self.device, *tile)) || end_cost(*tile).is_some();
        // A link that the signal owns is a little cheaper, until links run short.
        let owned_cost = if round == 0 { HOP_COST - 2 } else { HOP_COST / 4 };
        // Several ends all lie in the interface row.
        let hops_left =
            |tile: Tile| if ends.len() == 1 { tile.distance(ends[0].0) } else { tile.row.abs_diff(ends[0].0.row) };
        let mut best = vec![(u64::MAX, None); self.load.len() / 4];
        starts.iter().for_each(|&(tile, cost)| best[self.index(tile)].0 = cost);
        let mut frontier: BinaryHeap<_> = starts.iter().map(|&(tile, cost)| Reverse((0, cost, tile))).collect();
        let mut arrival: Option<(u64, Tile)> = None;
        while let Some(Reverse((estimate, cost, tile))) = frontier.pop() {
            if arrival.is_some_and(|(total, _)| total <= estimate) {
                break;
            }
            if let Some(total) = end_cost(tile).map(|last| cost + last) {
                arrival = arrival.filter(|&(earlier, _)| earlier <= total).or(Some((total, tile)));
            }
            for step in 0..STEPS.len() {
                let Some(next) = self.neighbour(tile, step).filter(is_open) else { continue };
                let link = 4 * self.index(tile) + step;
                let excess = (self.load[link] + 1).saturating_sub(self.capacity[link]);
                let fresh_cost = congestion_cost(self.history[link], excess, round);
                let total = cost + if owned.contains(&link) { owned_cost } else { fresh_cost };
                if total < best[self.index(next)].0 {
                    best[self.index(next)] = (total, Some(link));
                    frontier.push(Reverse((total + owned_cost * u64::from(hops_left(next)), total, next)));
                }
            }
        }
        let mut path = vec![arrival?.1];
        while let Some(link) = best[self.index(path[path.len() - 1])].1 {
            self.load[link] += u32::from(owned.insert(link));
            path.push(self.tile(link / 4));
        }
        path.reverse();
        Some(path)
    }
}
