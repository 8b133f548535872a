//! Gives every node a tile, and every buffer its memory.

mod banks;
mod cores;
mod edge;
mod memory;
mod tiles;

use std::collections::HashMap;

use espalier_support::{Code, Error, Result};

use crate::{Area, Constraint, CorePlan, Device, Endpoint, Graph, Location, MemoryPlan, NodeId, Subject, Tile, Wiring};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    /// Each kernel goes beside those that it talks to.
    Near,
    /// The same, but broadcasts enter by turns at the two ends of their reach, so that half of them run each way.
    BothWays,
    /// Long cascades go first and all fill the array in order, for graphs that leave little room.
    Packed,
    /// Kernels keep to every so-manyth tile and share no core by choice, for graphs that are short of memory or links.
    Spread(i32),
    /// Kernels keep to every third row, so that those of a cascade have the memories above and below to themselves.
    Rows,
}

impl Strategy {
    pub const FALLBACKS: [Self; 6] =
        [Self::BothWays, Self::Packed, Self::Spread(1), Self::Spread(2), Self::Spread(5), Self::Rows];
}

pub(crate) struct Placement {
    pub tiles: Vec<Tile>,
    pub cores: Vec<CorePlan>,
    pub memory: MemoryPlan,
}

/// The checked graph, with its constraints ready to look up.
pub(crate) struct Context<'a> {
    pub graph: &'a Graph,
    pub device: &'a Device,
    pub wiring: &'a Wiring,
    repetitions: &'a [u32],
    flow_order: Vec<NodeId>,
    locations: HashMap<Subject, &'a [Location]>,
    /// By node: lists of areas, each with whether the node must lie in one of them or in none.
    areas: Vec<Vec<(&'a [Area], bool)>>,
}

pub(crate) fn place(context: &Context, strategy: Strategy) -> Result<Placement> {
    edge::check_totals(context)?;
    let groups = cores::share_cores(context, strategy)?;
    let core_tiles = tiles::place_cores(context, &groups, strategy)?;
    let cores: Vec<_> = core_tiles.into_iter().zip(groups).map(|(tile, kernels)| CorePlan { tile, kernels }).collect();
    let mut tiles = vec![None; context.graph.nodes.len()];
    for core in &cores {
        core.kernels.iter().for_each(|&kernel| tiles[kernel] = Some(core.tile));
    }
    let tiles = edge::place_others(context, tiles, strategy)?;
    let memory = memory::allocate(context, &cores, &tiles)?;
    Ok(Placement { tiles, cores, memory })
}

pub(crate) fn failed(message: impl Into<String>) -> Error {
    Error::new(Code::PlacementFailed, message)
}

pub(crate) fn ran_out(resource: impl std::fmt::Display, wanted: u64, available: u64) -> Error {
    failed(format!("out of {resource}: {wanted} wanted, {available} available"))
}

impl<'a> Context<'a> {
    pub fn new(graph: &'a Graph, device: &'a Device, wiring: &'a Wiring, repetitions: &'a [u32]) -> Result<Self> {
        let mut locations = HashMap::new();
        let mut areas = vec![Vec::new(); graph.nodes.len()];
        for constraint in &graph.constraints {
            match constraint {
                // The last one counts, as it does for an assignment.
                Constraint::At { subject, locations: given } => drop(locations.insert(*subject, given.as_slice())),
                Constraint::Within { nodes, areas: given } | Constraint::Outside { nodes, areas: given } => {
                    let is_within = matches!(constraint, Constraint::Within { .. });
                    nodes.iter().for_each(|&node| areas[node].push((&given[..], is_within)));
                }
                _ => {}
            }
        }
        let context =
            Self { graph, device, wiring, repetitions, flow_order: wiring.flow_order(graph), locations, areas };
        context.check_locations()?;
        Ok(context)
    }

    fn check_locations(&self) -> Result<()> {
        let Device { name, columns, rows, tile: limits, .. } = self.device;
        for constraint in &self.graph.constraints {
            if let Constraint::Through { net, tiles } = constraint
                && let Some(tile) = tiles.iter().find(|&&tile| !self.device.has_switch(tile))
            {
                return Err(failed(format!("{name} has no tile {tile} for its FIFO")).at(self.graph.net_name(*net)));
            }
            let Constraint::At { subject, locations } = constraint else { continue };
            let on_core = self.graph.nodes[subject.node()].kernel().is_some();
            for location in locations.iter().filter(|_| on_core) {
                let cause = match *location {
                    Location { tile: Some(tile), .. } if !self.device.has_core(tile) => {
                        format!("tile {tile} is outside the {columns} columns and {rows} rows of {name}")
                    }
                    Location { bank: Some(bank), .. } if bank >= limits.banks => {
                        format!("there is no bank {bank}; a tile has {}", limits.banks)
                    }
                    Location { offset: Some(offset), .. } if offset >= limits.memory_bytes => {
                        format!("offset {offset} is beyond a tile's {} bytes", limits.memory_bytes)
                    }
                    _ => continue,
                };
                return Err(failed(cause).at(self.subject_name(*subject)));
            }
        }
        Ok(())
    }

    fn name(&self, node: NodeId) -> &str {
        &self.graph.nodes[node].name
    }

    fn subject_name(&self, subject: Subject) -> String {
        match subject {
            Subject::Node(node) => self.name(node).into(),
            Subject::Buffer(at) => format!("the buffer of {}", self.graph.port_name(at)),
            Subject::Stack(node) => format!("the stack of {}", self.name(node)),
            Subject::Table(node, table) => format!("parameter {table} of {}", self.name(node)),
        }
    }

    fn locations(&self, subject: Subject) -> &'a [Location] {
        self.locations.get(&subject).copied().unwrap_or_default()
    }

    fn pinned_tile(&self, node: NodeId) -> Option<Tile> {
        self.locations(Subject::Node(node)).first()?.tile
    }

    /// Whether the node's areas allow the tile. Row -1 stands for the interface.
    fn is_in_areas(&self, node: NodeId, tile: Tile) -> bool {
        let applies = |areas: &[Area]| tile.row >= 0 || areas.iter().any(|area| area.first.row < 0);
        let mut lists = self.areas[node].iter().filter(|(areas, _)| applies(areas));
        lists.all(|(areas, is_within)| areas.iter().any(|area| area.contains(tile)) == *is_within)
    }

    /// The pairs of the `Apart` constraints.
    fn apart(&self) -> impl Iterator<Item = (Subject, Subject)> {
        self.graph.constraints.iter().filter_map(|constraint| match *constraint {
            Constraint::Apart { first, second } => Some((first, second)),
            _ => None,
        })
    }

    fn same(&self) -> impl Iterator<Item = (Subject, Subject)> {
        self.graph.constraints.iter().filter_map(|constraint| match *constraint {
            Constraint::Same { first, second } => Some((first, second)),
            _ => None,
        })
    }

    /// The other kernel's port, if the two could use one buffer without a DMA.
    fn sharing_peer(&self, at: Endpoint) -> Option<Endpoint> {
        let &[net] = self.wiring.nets(at) else { return None };
        let net = &self.graph.nets[net];
        let (from, to) = (self.graph.port(net.from), self.graph.port(net.to));
        let alike = from.buffer()?.bytes == to.buffer()?.bytes && from.access.is_empty() && to.access.is_empty();
        (alike && self.wiring.nets(net.from).len() == 1).then(|| net.other_end(at))
    }
}
