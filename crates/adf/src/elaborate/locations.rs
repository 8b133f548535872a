//! Turns `location<...>(a) = b` and `not_equal` into the placer's constraints.

use espalier_array::{Area, Constraint, Device, Graph, Location, NodeId, Subject, Tile};
use espalier_support::{Error, Result};

use super::Handles;
use super::nesting::Nesting;
use crate::declarations::Declarations;
use crate::statement::{Id, Part, Statement};

struct Locations<'a> {
    declarations: &'a Declarations,
    nesting: &'a Nesting,
    graph: &'a Graph,
    handles: &'a Handles,
    device: &'a Device,
}

pub fn constraints(
    declarations: &Declarations,
    nesting: &Nesting,
    graph: &Graph,
    handles: &Handles,
    device: &Device,
) -> Result<Vec<Constraint>> {
    let locations = Locations { declarations, nesting, graph, handles, device };
    let mut constraints = Vec::new();
    for (_, statement) in declarations.iter() {
        match *statement {
            Statement::Locate { subject, place } => locations.locate(subject, place, &mut constraints)?,
            Statement::Apart { first, second } => {
                constraints
                    .extend(locations.pairs(first, second).map(|(first, second)| Constraint::Apart { first, second }));
            }
            _ => {}
        }
    }
    Ok(constraints)
}

impl Locations<'_> {
    fn locate(&self, subject: Id, place: Id, constraints: &mut Vec<Constraint>) -> Result<()> {
        let places = match self.declarations.get(place) {
            Statement::Places { places } => places.clone(),
            _ => vec![place],
        };
        if let &Statement::Location { object, part: Part::Fifo } = self.declarations.get(subject) {
            let tiles: Vec<Tile> = places.iter().filter_map(|&place| self.fifo_tile(place)).collect();
            let nets = self.handles.nets.get(&object).into_iter().flatten();
            constraints.extend(nets.map(|&net| Constraint::Through { net, tiles: tiles.clone() }));
            return Ok(());
        }
        let areas: Vec<Area> = places.iter().filter_map(|&place| self.area(place)).collect();
        if !areas.is_empty() {
            constraints.push(Constraint::Within { nodes: self.nodes_of(subject), areas });
            return Ok(());
        }
        let locations: Vec<Location> = places.iter().filter_map(|&place| self.fixed(place)).collect();
        if !locations.is_empty() {
            let at = |subject| Constraint::At { subject, locations: locations.clone() };
            constraints.extend(self.subjects(subject).into_iter().map(at));
            return Ok(());
        }
        match (places.first().map(|&place| (place, self.declarations.get(place))), self.is_graph(subject)) {
            (None, _) => {}
            // A graph stamped from another has an area of its own too, within which the placer is free.
            (Some((_, Statement::Location { .. })), true) => {}
            (Some((place, Statement::Location { .. })), false) => {
                constraints
                    .extend(self.pairs(subject, place).map(|(first, second)| Constraint::Same { first, second }));
            }
            (Some((_, &Statement::Shifted { origin, columns, rows })), _) => {
                let pairs = self.nodes_of(subject).into_iter().zip(self.nodes_of(origin));
                constraints.extend(pairs.map(|(node, origin)| Constraint::Relative { node, origin, columns, rows }));
            }
            _ => return Err(Error::unsupported("Espalier lacks this form of location constraint")),
        }
        Ok(())
    }

    fn area(&self, place: Id) -> Option<Area> {
        let &Statement::Region { left, bottom, right, top } = self.declarations.get(place) else { return None };
        Some(Area { first: Tile::new(left, bottom), last: Tile::new(right, top) })
    }

    fn fifo_tile(&self, place: Id) -> Option<Tile> {
        let &Statement::Fifo { kind, column, row } = self.declarations.get(place) else { return None };
        let interface = self.device.interface_row();
        // In the order of adf::tile_type.
        let row = [row, interface, row.saturating_add(interface + 1)].get(kind as usize).copied()?;
        Some(Tile::new(column, row))
    }

    fn fixed(&self, place: Id) -> Option<Location> {
        let in_tile = |column, row| Location { tile: Some(Tile::new(column, row)), ..Location::default() };
        match *self.declarations.get(place) {
            Statement::Tile { column, row } => Some(in_tile(column, row)),
            Statement::Shim { column, channel } => {
                Some(Location { bank: channel.try_into().ok(), ..in_tile(column, 0) })
            }
            Statement::Memory { column, row, bank, offset } => {
                Some(Location { tile: column.zip(row).map(|(column, row)| Tile::new(column, row)), bank, offset })
            }
            Statement::Shifted { origin, columns, rows } => {
                let origin = self.fixed(origin)?;
                let tile = origin.tile.map(|tile| Tile::new(tile.column + columns, tile.row + rows));
                Some(Location { tile, ..origin })
            }
            _ => None,
        }
    }

    fn is_graph(&self, location: Id) -> bool {
        matches!(self.declarations.get(location), Statement::Location { object, .. } if self.handles.graphs.contains_key(object))
    }

    /// The node that a location speaks of, or all the kernels of a graph.
    fn nodes_of(&self, location: Id) -> Vec<NodeId> {
        match *self.declarations.get(location) {
            Statement::Location { object, .. } if self.is_graph(location) => {
                let kernels = self.declarations.kernels().map(|(kernel, _)| kernel);
                let inside = kernels.filter(|&kernel| self.nesting.lineage(kernel).any(|graph| graph == object));
                inside.map(|kernel| self.handles.nodes[&kernel]).collect()
            }
            _ => self.subjects(location).into_iter().map(Subject::node).collect(),
        }
    }

    fn pairs(&self, first: Id, second: Id) -> impl Iterator<Item = (Subject, Subject)> {
        let seconds = self.subjects(second);
        let with_each = move |first| seconds.clone().into_iter().map(move |second| (first, second));
        self.subjects(first).into_iter().flat_map(with_each).filter(|(first, second)| first != second)
    }

    /// Unconnected objects give none: the placer has no say over them.
    fn subjects(&self, location: Id) -> Vec<Subject> {
        let &Statement::Location { object, part } = self.declarations.get(location) else { return Vec::new() };
        match (self.handles.nodes.get(&object), self.handles.ports.get(&object)) {
            (Some(&node), _) if part == Part::Stack => vec![Subject::Stack(node)],
            (Some(&node), _) => vec![Subject::Node(node)],
            (_, Some(ports)) => {
                let of_kernels = ports.iter().filter(|at| self.graph.nodes[at.node].kernel().is_some());
                of_kernels.map(|&at| Subject::Buffer(at)).collect()
            }
            _ if matches!(self.declarations.get(object), Statement::Table { .. }) => self.uses_of_table(object),
            _ => Vec::new(),
        }
    }

    fn uses_of_table(&self, wanted: Id) -> Vec<Subject> {
        let use_by = |(kernel, _)| {
            let mut tables = self.declarations.about(kernel).filter_map(|(_, statement)| match statement {
                Statement::UseTable { table, .. } => Some(*table),
                _ => None,
            });
            Some(Subject::Table(self.handles.nodes[&kernel], tables.position(|table| table == wanted)?))
        };
        self.declarations.kernels().filter_map(use_by).collect()
    }
}
