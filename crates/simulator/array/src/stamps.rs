//! Spells a stamp out as constraints that tie each node of the copy to its original.

use std::collections::{HashMap, HashSet};
use std::mem::discriminant;

use espalier_support::Result;

use crate::place::failed;
use crate::{
    Constraint, Device, Endpoint, Generation, Graph, Layer, Location, NodeId, Region, Subgraph, Subject, Tile,
};

struct Stamp<'a> {
    graph: &'a Graph,
    /// From each original to its copy.
    copies: HashMap<NodeId, NodeId>,
    /// The original's, and the copy's.
    regions: [&'a Region; 2],
}

pub(crate) fn expand(graph: &mut Graph, device: &Device) -> Result<()> {
    for index in 0..graph.constraints.len() {
        if let Constraint::Stamp { copy, original } = &graph.constraints[index] {
            let refused = |cause| failed(format!("{} cannot be stamped from {}: {cause}", copy.name, original.name));
            let stamp = Stamp::new(graph, device, copy, original).map_err(refused)?;
            let ties = original.nodes.iter().filter_map(|&node| stamp.tie(node));
            let added: Vec<_> = ties.chain(stamp.repeated_constraints()).collect();
            graph.constraints.extend(added);
        }
    }
    Ok(())
}

/// The innermost region around the kernels of `own` that leaves out those of `other`.
fn region_of<'a>(graph: &'a Graph, own: &Subgraph, other: &Subgraph) -> Result<&'a Region, String> {
    let is_kernel = |node: &&NodeId| graph.nodes[**node].kernel().is_some();
    let regions = graph.constraints.iter().filter_map(|constraint| match constraint {
        Constraint::Within(region) if corner(region, Layer::Cores).is_some() => Some(region),
        _ => None,
    });
    let is_own = |region: &&Region| {
        own.nodes.iter().filter(is_kernel).all(|node| region.nodes.contains(node))
            && !other.nodes.iter().filter(is_kernel).any(|node| region.nodes.contains(node))
    };
    let innermost = regions.filter(is_own).min_by_key(|region| region.nodes.len());
    innermost.ok_or_else(|| format!("{} needs a bounding box or an area group of its own", own.name))
}

fn corner(region: &Region, layer: Layer) -> Option<Tile> {
    region.areas.iter().filter(|area| area.layer == layer).map(|area| area.first).min()
}

impl<'a> Stamp<'a> {
    fn new(graph: &'a Graph, device: &Device, copy: &Subgraph, original: &Subgraph) -> Result<Self, String> {
        if copy.nodes.len() != original.nodes.len() {
            return Err(format!("it has {} nodes, and the other {}", copy.nodes.len(), original.nodes.len()));
        }
        let shape = |id: NodeId| {
            let node = &graph.nodes[id];
            let ports: Vec<_> = node.ports.iter().map(|port| (port.direction, discriminant(&port.kind))).collect();
            (discriminant(&node.kind), ports, node.kernel().map(|kernel| kernel.table_bytes.len()))
        };
        let pairs = || original.nodes.iter().copied().zip(copy.nodes.iter().copied());
        if let Some((one, other)) = pairs().find(|&(one, other)| shape(one) != shape(other)) {
            return Err(format!("{} is not like {}", graph.nodes[other].name, graph.nodes[one].name));
        }
        let regions = [region_of(graph, original, copy)?, region_of(graph, copy, original)?];
        let stamp = Self { graph, copies: pairs().collect(), regions };
        match stamp.offset(Layer::Cores) {
            None => Err("their areas start at the same tile".into()),
            Some((_, rows)) if rows % 2 != 0 && device.generation == Generation::Aie1 => {
                Err(format!("odd and even rows of {} are mirrored, so both areas must start on one kind", device.name))
            }
            Some(_) => Ok(stamp),
        }
    }

    /// Columns and rows. Absent for a layer in which the two do not have ranges of their own.
    fn offset(&self, layer: Layer) -> Option<(i32, i32)> {
        let (from, to) = (corner(self.regions[0], layer)?, corner(self.regions[1], layer)?);
        let rows = if layer == Layer::Interface { 0 } else { to.row.saturating_sub(from.row) };
        Some((to.column.saturating_sub(from.column), rows)).filter(|&offset| offset != (0, 0))
    }

    fn tie(&self, origin: NodeId) -> Option<Constraint> {
        let node = &self.graph.nodes[origin];
        let (columns, rows) = self.offset(node.layer()).filter(|_| !node.is_packet_switch())?;
        Some(Constraint::Relative { node: self.copies[&origin], origin, columns, rows })
    }

    /// What is said of the original alone holds for the copy too, unless that has a location of its own.
    fn repeated_constraints(&self) -> impl Iterator<Item = Constraint> {
        let located = |constraint: &Constraint| match constraint {
            Constraint::At { subject, .. } => Some(*subject),
            _ => None,
        };
        let constraints = self.graph.constraints.iter();
        let own: HashSet<_> = constraints.clone().filter_map(located).collect();
        let is_open = move |repeated: &Constraint| located(repeated).is_none_or(|subject| !own.contains(&subject));
        constraints.filter_map(|constraint| self.repeat(constraint)).filter(is_open)
    }

    fn repeat(&self, constraint: &Constraint) -> Option<Constraint> {
        let copy = |node: NodeId| self.copies.get(&node).copied();
        let part = |subject: Subject| Some(subject.of(copy(subject.node())?));
        Some(match *constraint {
            Constraint::At { subject, ref locations } => {
                let (columns, rows) = self.offset(self.graph.nodes[subject.node()].layer())?;
                let shift = |at: &Location| Location { tile: at.tile.map(|tile| tile.shifted(columns, rows)), ..*at };
                Constraint::At { subject: part(subject)?, locations: locations.iter().map(shift).collect() }
            }
            Constraint::Same { first, second } => Constraint::Same { first: part(first)?, second: part(second)? },
            Constraint::Apart { first, second } => Constraint::Apart { first: part(first)?, second: part(second)? },
            Constraint::Relative { node, origin, columns, rows } => {
                Constraint::Relative { node: copy(node)?, origin: copy(origin)?, columns, rows }
            }
            Constraint::Through { net, ref tiles } => {
                let (columns, rows) = self.offset(Layer::Cores)?;
                let end = self.graph.nets[net].to;
                let end = Endpoint { node: copy(end.node)?, ..end };
                let shift = |tile: &Tile| tile.shifted(columns, if tile.row < 0 { 0 } else { rows });
                let net = self.graph.nets.iter().position(|net| net.to == end)?;
                Constraint::Through { net, tiles: tiles.iter().map(shift).collect() }
            }
            _ => return None,
        })
    }
}
