//! Puts cores on tiles, one after the other, each where its nets are shortest.

use std::collections::HashSet;

use espalier_support::Result;

use super::{Context, Strategy, failed};
use crate::{Constraint, Direction, NodeId, NodeKind, PortKind, Subject, Tile};

// Costs, in hundredths of a hop.
const HOP: u64 = 100;
const BUFFER_NEEDS_DMA: u64 = 8 * HOP;
const OFF_LATTICE: u64 = 1_000 * HOP;
const SHORT_OF_MEMORY: u64 = 10_000 * HOP;

/// Bounds the search for a shape that does not fit.
const MOST_TRIES: u32 = 200_000;

/// What fixes one core's tile once the other's is known.
#[derive(Clone, Copy)]
enum Tie {
    CascadeFrom,
    CascadeTo,
    Offset(i32, i32),
}

/// Bytes of memory, and DMA channels in and out.
type Resources = [u64; 3];

struct Placer<'a> {
    context: &'a Context<'a>,
    cores: &'a [Vec<NodeId>],
    strategy: Strategy,
    ties: Vec<Vec<(usize, Tie)>>,
    /// By core: the tiles that hold memory of its kernels by constraint.
    must_reach: Vec<Vec<Tile>>,
    /// By core: what a tie to a located PLIO, GMIO or shared buffer demands.
    columns: Vec<Option<i32>>,
    /// By node. Other nodes than kernels get the tile of their first kernel, which draws the rest near.
    tiles: Vec<Option<Tile>>,
    taken: HashSet<Tile>,
    /// By tile: an estimate of what is left there.
    spare: Vec<Resources>,
    tries: u32,
}

pub(super) fn place_cores(context: &Context, cores: &[Vec<NodeId>], strategy: Strategy) -> Result<Vec<Tile>> {
    let mut placer = Placer::new(context, cores, strategy);
    let mut shapes = placer.shapes();
    shapes.sort_by_cached_key(|shape| {
        let freedom = shape.iter().map(|&core| placer.freedom(core)).min();
        (
            freedom,
            std::cmp::Reverse(if matches!(strategy, Strategy::Near | Strategy::BothWays) { 0 } else { shape.len() }),
        )
    });
    for shape in shapes {
        if !placer.place_shape(&shape) {
            return Err(placer.explain(&shape));
        }
    }
    Ok(cores.iter().filter_map(|kernels| placer.tiles[kernels[0]]).collect())
}

impl<'a> Placer<'a> {
    fn new(context: &'a Context, cores: &'a [Vec<NodeId>], strategy: Strategy) -> Self {
        let (graph, device) = (context.graph, context.device);
        let mut core_of = vec![None; graph.nodes.len()];
        for (core, kernels) in cores.iter().enumerate() {
            kernels.iter().for_each(|&kernel| core_of[kernel] = Some(core));
        }
        let mut ties = vec![Vec::new(); cores.len()];
        let mut tie = |first: NodeId, second: NodeId, of_second: Tie, of_first: Tie| {
            if let (Some(first), Some(second)) = (core_of[first], core_of[second])
                && first != second
            {
                ties[second].push((first, of_second));
                ties[first].push((second, of_first));
            }
        };
        for net in graph.nets.iter().filter(|net| graph.port(net.from).kind == PortKind::Cascade) {
            tie(net.from.node, net.to.node, Tie::CascadeFrom, Tie::CascadeTo);
        }
        let mut must_reach = vec![Vec::new(); cores.len()];
        for constraint in &graph.constraints {
            match *constraint {
                Constraint::Relative { node, origin, columns, rows } => {
                    let (columns, rows) = (columns.clamp(-999, 999), rows.clamp(-999, 999));
                    tie(origin, node, Tie::Offset(columns, rows), Tie::Offset(-columns, -rows));
                }
                Constraint::At { subject, .. } if !matches!(subject, Subject::Node(_)) => {
                    let tiles = context.locations(subject).iter().filter_map(|location| location.tile);
                    core_of[subject.node()].into_iter().for_each(|core| must_reach[core].extend(tiles.clone()));
                }
                _ => {}
            }
        }
        let pinned = |node: NodeId| context.pinned_tile(node).filter(|_| core_of[node].is_none());
        let tiles = (0..graph.nodes.len()).map(|node| pinned(node).map(|tile| Tile::new(tile.column, 0))).collect();
        let tied = |&kernel: &NodeId| context.tied_column(kernel, |other| Some(pinned(other)?.column));
        let columns = cores.iter().map(|kernels| kernels.iter().find_map(tied)).collect();
        let limits = [device.tile.memory_bytes, device.tile.dma_channels, device.tile.dma_channels].map(u64::from);
        let spare = vec![limits; device.core_tiles().count()];
        Self { context, cores, strategy, ties, must_reach, columns, tiles, taken: HashSet::new(), spare, tries: 0 }
    }

    /// Cores that ties hold together. Each one after the first is tied to an earlier one.
    fn shapes(&self) -> Vec<Vec<usize>> {
        let mut seen = vec![false; self.cores.len()];
        let mut roots: Vec<_> = (0..self.cores.len()).collect();
        roots.sort_by_cached_key(|&core| self.freedom(core));
        let mut shapes = Vec::new();
        for root in roots {
            let mut shape = Vec::new();
            let mut stack = vec![root];
            while let Some(core) = stack.pop() {
                if !std::mem::replace(&mut seen[core], true) {
                    shape.push(core);
                    stack.extend(self.ties[core].iter().map(|&(other, _)| other));
                }
            }
            shapes.extend((!shape.is_empty()).then_some(shape));
        }
        shapes
    }

    /// How many tiles the core's own constraints leave it.
    fn freedom(&self, core: usize) -> usize {
        self.context.device.core_tiles().filter(|&tile| self.allows(core, tile)).count()
    }

    fn allows(&self, core: usize, tile: Tile) -> bool {
        let context = self.context;
        self.must_reach[core].iter().all(|&memory| context.device.reaches(tile, memory))
            && self.columns[core].is_none_or(|column| column == tile.column)
            && self.cores[core].iter().all(|&kernel| match context.pinned_tile(kernel) {
                Some(pinned) => pinned == tile,
                None => context.is_in_areas(kernel, tile),
            })
    }

    fn honours_ties(&self, core: usize, tile: Tile) -> bool {
        let device = self.context.device;
        self.ties[core].iter().all(|&(other, tie)| {
            self.tiles[self.cores[other][0]].is_none_or(|there| match tie {
                Tie::CascadeFrom => device.cascades(there, tile),
                Tie::CascadeTo => device.cascades(tile, there),
                Tie::Offset(columns, rows) => tile == Tile::new(there.column + columns, there.row + rows),
            })
        })
    }

    fn place_shape(&mut self, shape: &[usize]) -> bool {
        self.tries = 0;
        if !self.search(shape) {
            return false;
        }
        for &core in shape {
            let Some(tile) = self.tiles[self.cores[core][0]] else { continue };
            self.reserve(core, tile);
            for &kernel in &self.cores[core] {
                for other in self.context.wiring.neighbours(self.context.graph, kernel) {
                    if self.context.graph.nodes[other].kernel().is_none() {
                        self.tiles[other].get_or_insert(tile);
                    }
                }
            }
        }
        true
    }

    fn search(&mut self, shape: &[usize]) -> bool {
        let Some((&core, rest)) = shape.split_first() else { return true };
        let demand = self.demand(core);
        let fits =
            |&tile: &Tile| self.honours_ties(core, tile) && !self.taken.contains(&tile) && self.allows(core, tile);
        let mut candidates: Vec<_> = self.context.device.core_tiles().filter(fits).collect();
        candidates.sort_by_cached_key(|&tile| self.cost(core, tile, demand));
        for tile in candidates {
            self.tries += 1;
            if self.tries > MOST_TRIES {
                return false;
            }
            self.taken.insert(tile);
            self.cores[core].iter().for_each(|&kernel| self.tiles[kernel] = Some(tile));
            if self.search(rest) {
                return true;
            }
            self.taken.remove(&tile);
            self.cores[core].iter().for_each(|&kernel| self.tiles[kernel] = None);
        }
        false
    }

    fn cost(&self, core: usize, tile: Tile, demand: Resources) -> u64 {
        let Context { graph, device, wiring, .. } = *self.context;
        let in_reach = |kind: usize| device.memories(tile).map(|memory| self.spare[self.index(memory)][kind]).sum();
        let mut cost = if (0..3).any(|kind| demand[kind] > in_reach(kind)) { SHORT_OF_MEMORY } else { 0 };
        match self.strategy {
            Strategy::Packed => {
                let backwards = device.cascades(tile, Tile::new(tile.column - 1, tile.row)) || tile.row % 2 == 1;
                let column = if backwards { device.columns as i32 - 1 - tile.column } else { tile.column };
                return self.index(Tile::new(column, tile.row)) as u64;
            }
            // With a period of 2 this is a chequerboard, and with 5 no two cores reach the same memory.
            Strategy::Spread(period) if (tile.column + 3 * tile.row) % period != 0 => cost += OFF_LATTICE,
            Strategy::Rows if tile.row % 3 != 1 => cost += OFF_LATTICE,
            _ => {}
        }
        cost += u64::from(tile.column.abs_diff((device.columns as i32 - 1) / 2)) + tile.row as u64;
        for (at, _) in self.cores[core].iter().flat_map(|&kernel| graph.endpoints(kernel)) {
            for peer in wiring.peers(graph, at) {
                let node = &graph.nodes[peer.node];
                let lies_below = node.is_interface() || matches!(node.kind, NodeKind::SharedBuffer(_));
                cost += match self.tiles[peer.node] {
                    None if lies_below => HOP * tile.row as u64,
                    None => 0,
                    Some(there) if lies_below => HOP * u64::from(tile.distance(Tile::new(there.column, 0))),
                    Some(there) => {
                        let located = |end| self.context.locations(Subject::Buffer(end)).first()?.tile;
                        let is_common = |memory| {
                            device.reaches(there, memory)
                                && located(at).or(located(peer)).is_none_or(|fixed| fixed == memory)
                        };
                        let needs_dma =
                            self.context.sharing_peer(at).is_some() && !device.memories(tile).any(is_common);
                        3 * HOP * u64::from(tile.distance(there)) + if needs_dma { BUFFER_NEEDS_DMA } else { 0 }
                    }
                };
            }
        }
        cost
    }

    fn index(&self, tile: Tile) -> usize {
        (tile.row * self.context.device.columns as i32 + tile.column) as usize
    }

    fn demand(&self, core: usize) -> Resources {
        let context = self.context;
        let mut demand = [context.device.tile.stack_bytes.into(), 0, 0];
        for &kernel in &self.cores[core] {
            let tables = context.graph.nodes[kernel].kernel().map_or(&[][..], |kernel| &kernel.table_bytes);
            demand[0] += tables.iter().map(|&bytes| u64::from(bytes)).sum::<u64>();
            for (at, port) in context.graph.endpoints(kernel) {
                let Some(buffer) = port.buffer() else { continue };
                let is_shared = context.sharing_peer(at).is_some();
                let copies = if buffer.single || is_shared { 1 } else { 2 };
                demand[0] += copies * (u64::from(buffer.bytes) + u64::from(buffer.margin_bytes));
                demand[if port.direction == Direction::In { 1 } else { 2 }] += u64::from(!is_shared);
            }
        }
        demand
    }

    fn reserve(&mut self, core: usize, tile: Tile) {
        let mut demand = self.demand(core);
        for memory in self.context.device.memories(tile) {
            let index = self.index(memory);
            for (spare, wanted) in self.spare[index].iter_mut().zip(&mut demand) {
                let given = (*spare).min(*wanted);
                *spare -= given;
                *wanted -= given;
            }
        }
    }

    fn explain(&self, shape: &[usize]) -> espalier_support::Error {
        let name = |core: usize| self.context.name(self.cores[core][0]);
        let confinement = |core: usize| self.context.confinement(self.cores[core][0]);
        if let Some(&core) = shape.iter().find(|&&core| self.freedom(core) == 0) {
            let cause = format!("no tile meets its location and reaches all its located buffers{}", confinement(core));
            return failed(cause).at(name(core));
        }
        if let [core] = *shape {
            let allowed = self.freedom(core);
            let cause =
                format!("out of cores: all {allowed} that its constraints allow are taken{}", confinement(core));
            return failed(cause).at(name(core));
        }
        let names: Vec<_> = shape.iter().take(6).map(|&core| name(core)).collect();
        failed(format!(
            "the {} kernels that cascades, relative locations or stamps tie together ({}{}) fit nowhere: a cascade joins \
             neighbours in the direction of their row, and their locations must allow that",
            shape.len(),
            names.join(", "),
            if shape.len() > names.len() { ", ..." } else { "" }
        ))
    }
}
