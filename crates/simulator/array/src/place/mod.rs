//! Gives every node a tile, and every buffer its memory.

mod banks;
mod cores;
mod edge;
pub(crate) mod fences;
mod memory;
mod tiles;

use std::collections::HashMap;

use espalier_support::{Code, Error, Result};

use crate::{
    Constraint, CorePlan, Device, Endpoint, Graph, Location, MemoryPlan, NodeId, Region, Subject, Tile, Wiring,
};
pub(crate) use edge::{PlioChoice, plio_choice};
use fences::Fences;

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
    pub fences: Fences<'a>,
    /// Each pair of nodes of which at most one is a kernel, with the columns from the second to the first.
    column_ties: Vec<(NodeId, NodeId, i32)>,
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
    context.check_tiles(&tiles)?;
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
        let mut column_ties = Vec::new();
        for constraint in &graph.constraints {
            match *constraint {
                // The last one counts, as it does for an assignment.
                Constraint::At { subject, locations: ref given } => drop(locations.insert(subject, given.as_slice())),
                Constraint::Relative { node, origin, columns, .. } => column_ties.push((node, origin, columns)),
                Constraint::Same { first: Subject::Node(one), second: Subject::Node(other) } => {
                    column_ties.push((one, other, 0));
                }
                _ => {}
            }
        }
        column_ties.retain(|&(one, other, _)| [one, other].iter().any(|&node| graph.nodes[node].kernel().is_none()));
        let (flow_order, fences) = (wiring.flow_order(graph), Fences::new(graph));
        let context = Self { graph, device, wiring, repetitions, flow_order, locations, fences, column_ties };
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
            if let Constraint::Within(Region { areas, .. }) | Constraint::Outside { areas, .. } = constraint
                && let Some(area) =
                    areas.iter().find(|it| it.first.column > it.last.column || it.first.row > it.last.row)
            {
                return Err(failed(format!("the area of {area} is empty: its lower left corner comes first")));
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

    /// Each step heeds what it knows of, so constraints that contradict each other show only in the result.
    fn check_tiles(&self, tiles: &[Tile]) -> Result<()> {
        for (node, &tile) in tiles.iter().enumerate() {
            if let Some(fence) = self.fences.of_nodes[node].iter().find(|fence| !fence.lets_lie(self.device, tile)) {
                let place = if tile.row < 0 { format!("in column {}", tile.column) } else { format!("at {tile}") };
                let cause = format!("it must lie {fence}, but another constraint puts it {place}");
                return Err(failed(cause).at(self.name(node)));
            }
        }
        for &(node, origin, columns) in &self.column_ties {
            let found = tiles[node].column - tiles[origin].column;
            if found != columns {
                let origin = self.name(origin);
                let cause =
                    format!("it must lie {columns} columns from {origin}, but other constraints make it {found}");
                return Err(failed(cause).at(self.name(node)));
            }
        }
        match self.apart_nodes().find(|&(one, other)| tiles[one] == tiles[other]) {
            Some((one, other)) => {
                Err(failed(format!("it must lie apart from {}, but has no other place", self.name(other)))
                    .at(self.name(one)))
            }
            None => Ok(()),
        }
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

    /// Whether no constraint names the node's place, or ties it to another's.
    pub fn is_free(&self, node: NodeId) -> bool {
        let ties = self.column_ties.iter().map(|&(one, other, _)| (one, other));
        let is_tied = ties.chain(self.apart_nodes()).any(|(one, other)| one == node || other == node);
        !is_tied && self.pinned_tile(node).is_none()
    }

    pub fn is_in_areas(&self, node: NodeId, tile: Tile) -> bool {
        self.fences.of_nodes[node].iter().all(|fence| fence.lets_lie(self.device, tile))
    }

    /// Ends a message about a node that found no room.
    fn confinement(&self, node: NodeId) -> String {
        let fences = &self.fences.of_nodes[node];
        if fences.is_empty() { String::new() } else { format!("; it must lie {}", fences::describe(fences)) }
    }

    /// The column that a tie gives the node, where `column_of` knows that of the other end.
    fn tied_column(&self, node: NodeId, column_of: impl Fn(NodeId) -> Option<i32>) -> Option<i32> {
        self.column_ties.iter().find_map(|&(one, origin, columns)| match node {
            _ if node == one => Some(column_of(origin)?.saturating_add(columns)),
            _ if node == origin => Some(column_of(one)?.saturating_sub(columns)),
            _ => None,
        })
    }

    fn apart_nodes(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.apart().filter_map(|pair| match pair {
            (Subject::Node(one), Subject::Node(other)) => Some((one, other)),
            _ => None,
        })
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
