//! Turns `location<...>(a) = b` and `not_equal` into the placer's constraints.

use espalier_array::{Area, Constraint, Device, Graph, Layer, Location, NodeId, Region, Subgraph, Subject, Tile};
use espalier_support::{Error, Result};

use super::Handles;
use super::nesting::graph_name;
use crate::declarations::Declarations;
use crate::statement::{Id, Part, Statement};

struct Locations<'a> {
    declarations: &'a Declarations,
    graph: &'a Graph,
    handles: &'a Handles,
    device: &'a Device,
}

pub fn constraints(
    declarations: &Declarations,
    graph: &Graph,
    handles: &Handles,
    device: &Device,
) -> Result<Vec<Constraint>> {
    let locations = Locations { declarations, graph, handles, device };
    let mut constraints = Vec::new();
    for (_, statement) in declarations.iter() {
        match *statement {
            Statement::Locate { subject, place } => constraints.extend(locations.locate(subject, place)?),
            Statement::Apart { first, second } => constraints.extend(locations.separate(first, second)?),
            _ => {}
        }
    }
    Ok(constraints)
}

fn lacking(form: &str) -> Error {
    Error::unsupported(format!("Espalier lacks {form}"))
}

impl Locations<'_> {
    fn locate(&self, subject: Id, place: Id) -> Result<Vec<Constraint>> {
        let places = match self.declarations.get(place) {
            Statement::Places { places } => places.clone(),
            _ => vec![place],
        };
        let &Statement::Location { object, part } = self.declarations.get(subject) else {
            return Err(lacking("an assignment to another place than a location<...>()"));
        };
        if part == Part::Fifo {
            let tiles = places.iter().map(|&place| self.fifo_tile(place)).collect::<Result<Vec<_>>>()?;
            let nets = self.handles.nets.get(&object).into_iter().flatten();
            return Ok(nets.map(|&net| Constraint::Through { net, tiles: tiles.clone() }).collect());
        }
        let is_many = self.members(subject).is_some();
        let is_memory = self.subjects(subject).iter().any(|subject| !matches!(subject, Subject::Node(_)));
        if let Some(region) = self.region(&places, is_many) {
            return match is_memory {
                true => Err(lacking("an area as the location of a kernel's buffer, stack or parameter")),
                false => Ok(vec![Constraint::Within(Region { nodes: self.nodes_of(subject), ..region })]),
            };
        }
        if let Some(locations) = places.iter().map(|&place| self.fixed(place)).collect::<Option<Vec<_>>>() {
            let at = |subject| Constraint::At { subject, locations: locations.clone() };
            return Ok(self.subjects(subject).into_iter().map(at).collect());
        }
        match *self.declarations.get(places[0]) {
            Statement::Location { .. } if is_many => match (self.subgraph(subject), self.subgraph(places[0])) {
                (Some(copy), Some(original)) => Ok(vec![Constraint::Stamp { copy, original }]),
                _ => Err(lacking("the location of one node as that of a graph")),
            },
            Statement::Location { .. } if self.members(places[0]).is_none() => {
                let pairs = places.iter().flat_map(|&place| self.pairs(subject, place));
                Ok(pairs.map(|(first, second)| Constraint::Same { first, second }).collect())
            }
            Statement::Shifted { .. } if is_memory => {
                Err(lacking("relative_offset for a kernel's buffer, stack or parameter"))
            }
            Statement::Shifted { origin, columns, rows } => {
                // The ports of a graph need not move with it, as few columns have a NoC.
                let moves = |node: &NodeId| !is_many || self.graph.nodes[*node].kernel().is_some();
                let [nodes, origins] = [subject, origin].map(|end| self.nodes_of(end).into_iter().filter(moves));
                Ok(nodes
                    .zip(origins)
                    .map(|(node, origin)| Constraint::Relative { node, origin, columns, rows })
                    .collect())
            }
            _ => Err(lacking("this form of location constraint")),
        }
    }

    fn separate(&self, first: Id, second: Id) -> Result<Vec<Constraint>> {
        for (subject, place) in [(first, second), (second, first)] {
            let Some(region) = self.region(&[place], true) else { continue };
            if self.subjects(subject).iter().all(|subject| matches!(subject, Subject::Node(_))) {
                return Ok(vec![Constraint::Outside { nodes: self.nodes_of(subject), areas: region.areas }]);
            }
        }
        if [first, second].iter().any(|&end| !matches!(self.declarations.get(end), Statement::Location { .. })) {
            return Err(lacking("not_equal between memory and a fixed place"));
        }
        Ok(self.pairs(first, second).map(|(first, second)| Constraint::Apart { first, second }).collect())
    }

    /// Without its nodes. `takes_tiles` lets a single tile or shim count as an area.
    fn region(&self, places: &[Id], takes_tiles: bool) -> Option<Region> {
        let mut region = Region::default();
        for &place in places {
            let mut add = |layer, first, last| region.areas.push(Area { layer, first, last });
            match *self.declarations.get(place) {
                Statement::Area { kind, left, bottom, right, top } => {
                    add(kind.into(), Tile::new(left, bottom), Tile::new(right, top));
                }
                Statement::Tile { column, row } if takes_tiles => {
                    add(Layer::Cores, Tile::new(column, row), Tile::new(column, row));
                }
                Statement::Shim { column, .. } if takes_tiles => {
                    add(Layer::Interface, Tile::new(column, 0), Tile::new(column, 0));
                }
                Statement::AreaGroup { ref areas, contains_routes, excludes_routes, excludes_nodes } => {
                    region.areas.extend(self.region(areas, false)?.areas);
                    region.contains_routes |= contains_routes;
                    region.excludes_routes |= excludes_routes;
                    region.excludes_nodes |= excludes_nodes;
                }
                _ => return None,
            }
        }
        Some(region).filter(|_| takes_tiles || !places.is_empty())
    }

    fn fifo_tile(&self, place: Id) -> Result<Tile> {
        match *self.declarations.get(place) {
            Statement::Fifo { kind, column, row } => Ok(self.device.tile_in(kind.into(), column, row)),
            _ => Err(lacking("other places for a FIFO than ss_fifo() and dma_fifo()")),
        }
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
                let tile = origin.tile.map(|tile| tile.shifted(columns, rows));
                Some(Location { tile, ..origin })
            }
            _ => None,
        }
    }

    /// The nodes of a graph or a group.
    fn members(&self, location: Id) -> Option<Vec<NodeId>> {
        let &Statement::Location { object, .. } = self.declarations.get(location) else { return None };
        match self.declarations.get(object) {
            Statement::Graph {} => Some(self.handles.members.get(&object).cloned().unwrap_or_default()),
            Statement::NodeGroup { nodes } => {
                Some(nodes.iter().filter_map(|node| self.handles.nodes.get(node).copied()).collect())
            }
            _ => None,
        }
    }

    fn subgraph(&self, location: Id) -> Option<Subgraph> {
        let nodes = self.members(location)?;
        let &Statement::Location { object, .. } = self.declarations.get(location) else { return None };
        let variable = self.handles.variables.iter().find(|(_, id)| *id == object).map(|(name, _)| name.clone());
        // Copies have one class, so a node tells them apart.
        let holding = nodes.first().map_or(String::new(), |&node| format!(" with {}", self.graph.nodes[node].name));
        Some(Subgraph { name: variable.unwrap_or_else(|| graph_name(self.declarations, object) + &holding), nodes })
    }

    fn nodes_of(&self, location: Id) -> Vec<NodeId> {
        self.subjects(location).into_iter().map(Subject::node).collect()
    }

    fn pairs(&self, first: Id, second: Id) -> impl Iterator<Item = (Subject, Subject)> {
        let seconds = self.subjects(second);
        let with_each = move |first| seconds.clone().into_iter().map(move |second| (first, second));
        self.subjects(first).into_iter().flat_map(with_each).filter(|(first, second)| first != second)
    }

    /// Unconnected objects give none: the placer has no say over them.
    fn subjects(&self, location: Id) -> Vec<Subject> {
        let &Statement::Location { object, part } = self.declarations.get(location) else { return Vec::new() };
        if let Some(members) = self.members(location) {
            return members.into_iter().map(Subject::Node).collect();
        }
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
