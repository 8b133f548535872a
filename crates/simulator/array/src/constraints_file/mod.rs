//! Reads the vendor's JSON constraints file (UG1079, "JSON Constraints"), in which a node may also have `cycles`.

mod json;
mod names;

use std::collections::BTreeMap;

use espalier_support::{Error, Result};
use serde_json::Value;

use crate::{Area, Constraint, Device, Graph, Layer, Location, NodeId, NodeKind, Region, Subject, Tile};
use json::{Entries, flag, list, number, object, record, text, unknown};
use names::Names;

const SECTIONS: [&str; 3] = ["NodeConstraints", "PortConstraints", "GlobalConstraints"];
const RELATIONS: [&str; 7] = [
    "colocated_nodes",
    "not_colocated_nodes",
    "colocated_ports",
    "not_colocated_ports",
    "exclusive_colocated_ports",
    "colocated_reserved_memories",
    "not_colocated_reserved_memories",
];
const FIFO_LISTS: [&str; 2] = ["dma_fifos", "stream_fifos"];
const RANGES: [(&str, Layer); 3] =
    [("tileGroup", Layer::Cores), ("shimGroup", Layer::Interface), ("memTileGroup", Layer::MemoryTiles)];
/// The manuals spell the two that exclude in both ways. `exclude` and `issoft` come from older releases.
const AREA_FIELDS: [&str; 12] = [
    "name",
    "nodeGroup",
    "tileGroup",
    "shimGroup",
    "memTileGroup",
    "contain_routing",
    "exclude_routing",
    "exclusive_routing",
    "exclude_placement",
    "exclusive_placement",
    "exclude",
    "issoft",
];

struct Reader<'a> {
    graph: &'a mut Graph,
    device: &'a Device,
    names: Names,
    /// The places that `fifo_locations` may name.
    fifos: BTreeMap<String, Tile>,
}

/// Adds the file's constraints to those of the graph. It may know a node by its own name, or by an alias.
pub fn apply_constraints_file(
    graph: &mut Graph,
    device: &Device,
    aliases: &[(String, NodeId)],
    json: &str,
) -> Result<()> {
    let Entries(sections) = serde_json::from_str::<Entries<Entries<Value>>>(json).map_err(|error| {
        Error::invalid_input(if error.is_data() { error.to_string() } else { format!("is not JSON: {error}") })
    })?;
    let mut reader = Reader { names: Names::new(graph, aliases), graph, device, fifos: BTreeMap::new() };
    for (section, Entries(mut entries)) in sections {
        let apply = match section.as_str() {
            "NodeConstraints" => Reader::constrain_node,
            "PortConstraints" => Reader::constrain_port,
            "GlobalConstraints" => Reader::constrain_globally,
            _ => return Err(unknown("section", &section, SECTIONS)),
        };
        entries.sort_by_key(|(_, entry)| !defines_fifos(entry));
        for (name, entry) in &entries {
            apply(&mut reader, name, entry).map_err(|error| error.at(format_args!("{section}.{name}")))?;
        }
    }
    Ok(())
}

fn defines_fifos(entry: &Value) -> bool {
    FIFO_LISTS.iter().any(|key| entry.get(key).is_some())
}

impl Reader<'_> {
    fn constrain_node(&mut self, name: &str, entry: &Value) -> Result<()> {
        let node = self.names.node(name)?;
        for (key, value) in object(entry)? {
            let at = |subject| Ok(Constraint::At { subject, locations: vec![location(value)?] });
            let constraint: Result<_> = match (key.as_str(), &mut self.graph.nodes[node].kind) {
                ("tile" | "shim", _) => at(Subject::Node(node)),
                ("reserved_memory", NodeKind::Kernel(_)) => at(Subject::Stack(node)),
                ("cycles", NodeKind::Kernel(kernel)) => {
                    kernel.cycles = Some(number(value).map_err(|error| error.at(key))?.into());
                    continue;
                }
                ("reserved_memory" | "cycles", _) => Err(Error::invalid_input("only a kernel has that")),
                (key, _) => {
                    let is_of_stack = key.ends_with("reserved_memories");
                    let subject = if is_of_stack { Subject::Stack(node) } else { Subject::Node(node) };
                    self.relate(subject, key, value, &["tile", "shim", "reserved_memory", "cycles"])?;
                    continue;
                }
            };
            self.graph.constraints.push(constraint.map_err(|error| error.at(key))?);
        }
        Ok(())
    }

    fn constrain_port(&mut self, name: &str, entry: &Value) -> Result<()> {
        if defines_fifos(entry) {
            return self.define_fifos(entry);
        }
        let subject = self.names.memory(name)?;
        for (key, value) in object(entry)? {
            let constraint = match key.as_str() {
                "buffers" => {
                    let locations = list(value).iter().map(location).collect::<Result<_>>();
                    locations.map(|locations| Constraint::At { subject, locations })
                }
                "fifo_locations" => self.route_through(subject, value),
                _ => {
                    self.relate(subject, key, value, &["buffers", "fifo_locations"])?;
                    continue;
                }
            };
            self.graph.constraints.push(constraint.map_err(|error| error.at(key))?);
        }
        Ok(())
    }

    fn define_fifos(&mut self, entry: &Value) -> Result<()> {
        for fifos in record(entry, &FIFO_LISTS)?.values() {
            for (name, fifo) in object(fifos)? {
                let tile = fifo_tile(self.device, fifo).map_err(|error| error.at(name))?;
                self.fifos.insert(name.clone(), tile);
            }
        }
        Ok(())
    }

    fn route_through(&self, port: Subject, fifos: &Value) -> Result<Constraint> {
        let net = self.graph.nets.iter().position(|net| [net.from, net.to].map(Subject::Buffer).contains(&port));
        let net = net.ok_or_else(|| Error::invalid_input("the port has no net"))?;
        let tile = |name| {
            let name = text(name)?;
            self.fifos.get(name).copied().ok_or_else(|| unknown("FIFO", name, self.fifos.keys().map(String::as_str)))
        };
        Ok(Constraint::Through { net, tiles: list(fifos).iter().map(tile).collect::<Result<_>>()? })
    }

    fn relate(&mut self, first: Subject, key: &str, names: &Value, other_keys: &[&'static str]) -> Result<()> {
        if !RELATIONS.contains(&key) {
            return Err(unknown("constraint", key, RELATIONS.iter().chain(other_keys).copied()));
        }
        let find = |name| match key.rsplit('_').next() {
            Some("nodes") => self.names.node(text(name)?).map(Subject::Node),
            Some("ports") => self.names.memory(text(name)?),
            _ => self.names.node(text(name)?).map(Subject::Stack),
        };
        let named = list(names).iter().map(find).collect::<Result<Vec<_>>>()?;
        let (same, mut apart) = if key.starts_with("not_") { (Vec::new(), named) } else { (named, Vec::new()) };
        if key.starts_with("exclusive_") {
            let ports = self.graph.kernels().flat_map(|(node, _)| self.graph.endpoints(node));
            let buffers = ports.filter(|(_, port)| port.buffer().is_some()).map(|(at, _)| Subject::Buffer(at));
            apart.extend(buffers.filter(|other| *other != first && !same.contains(other)));
        }
        self.graph.constraints.extend(same.into_iter().map(|second| Constraint::Same { first, second }));
        self.graph.constraints.extend(apart.into_iter().map(|second| Constraint::Apart { first, second }));
        Ok(())
    }

    fn constrain_globally(&mut self, name: &str, entry: &Value) -> Result<()> {
        let apply = match name.to_lowercase().as_str() {
            "areagroup" => Self::constrain_area,
            "isomorphicgraphgroup" => Self::stamp,
            _ => return Err(unknown("constraint", name, ["areaGroup", "isomorphicGraphGroup"])),
        };
        list(entry).iter().try_for_each(|group| apply(self, group))
    }

    fn constrain_area(&mut self, group: &Value) -> Result<()> {
        let fields = record(group, &AREA_FIELDS)?;
        let items = |name: &str| fields.get(name).map_or(&[][..], list);
        let is_set = |name: &str| fields.get(name).map_or(Ok(false), flag).map_err(|error| error.at(name));
        let mut region = Region {
            contains_routes: is_set("contain_routing")?,
            excludes_routes: is_set("exclude_routing")? || is_set("exclusive_routing")?,
            excludes_nodes: is_set("exclude_placement")? || is_set("exclusive_placement")?,
            ..Region::default()
        };
        for pattern in items("nodeGroup") {
            region.nodes.extend(self.names.matching(text(pattern)?)?);
        }
        for (name, layer) in RANGES {
            for range in items(name) {
                region.areas.push(area(range, layer).map_err(|error| error.at(name))?);
            }
        }
        self.graph.constraints.push(match is_set("exclude")? {
            true => Constraint::Outside { nodes: (0..self.graph.nodes.len()).collect(), areas: region.areas },
            false => Constraint::Within(region),
        });
        Ok(())
    }

    fn stamp(&mut self, group: &Value) -> Result<()> {
        let fields = record(group, &["name", "referenceGraph", "stampedGraphs"])?;
        let field = |name: &str| fields.get(name).ok_or_else(|| Error::invalid_input(format!("{name} is missing")));
        let original = self.names.subgraph(text(field("referenceGraph")?)?)?;
        for name in list(field("stampedGraphs")?) {
            let copy = self.names.subgraph(text(name)?)?;
            self.graph.constraints.push(Constraint::Stamp { copy, original: original.clone() });
        }
        Ok(())
    }
}

/// `(2,0):(3,7)` or `(2,0)`; for the interface, columns such as `0:3`, or `(column,channel)`.
fn area(range: &Value, layer: Layer) -> Result<Area> {
    let range = range.as_str().map_or_else(|| range.to_string(), str::to_owned);
    let corner = |corner: &str| {
        let mut parts = corner.trim().trim_matches(['(', ')']).split(',').map(|part| part.trim().parse().ok());
        Some(Tile::new(parts.next()??, if layer == Layer::Interface { 0 } else { parts.next()?? }))
    };
    let (first, last) = range.split_once(':').unwrap_or((&range, &range));
    let area = corner(first).zip(corner(last)).map(|(first, last)| Area { layer, first, last });
    area.ok_or_else(|| Error::invalid_input(format!("\"{range}\" is not a range such as \"(2,0):(3,7)\" or \"0:3\"")))
}

fn optional_number(fields: &Value, name: &str) -> Result<Option<u32>> {
    fields.get(name).map(|value| number(value).map_err(|error| error.at(name))).transpose()
}

fn location(value: &Value) -> Result<Location> {
    record(value, &["column", "row", "bankId", "offset", "channel"])?;
    let field = |name| optional_number(value, name);
    let tile = match (field("column")?, field("row")?) {
        (None, Some(_)) => return Err(Error::invalid_input("a row needs its column")),
        (column, row) => column.map(|column| Tile::new(column as i32, row.unwrap_or(0) as i32)),
    };
    Ok(Location { tile, bank: field("bankId")?.or(field("channel")?), offset: field("offset")? })
}

fn fifo_tile(device: &Device, fifo: &Value) -> Result<Tile> {
    let fields = record(fifo, &["tile_type", "column", "row", "size", "offset", "bankId", "channel"])?;
    let layer = match fields.get("tile_type").map_or(Ok("core"), text)? {
        "core" => Layer::Cores,
        "mem" => Layer::MemoryTiles,
        "shim" => Layer::Interface,
        other => return Err(unknown("tile_type", other, ["core", "mem", "shim"])),
    };
    let column = optional_number(fifo, "column")?.ok_or_else(|| Error::invalid_input("column is missing"))?;
    Ok(device.tile_in(layer, column as i32, optional_number(fifo, "row")?.unwrap_or(0) as i32))
}
