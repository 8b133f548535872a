//! Reads the vendor's JSON constraints file (UG1079, "JSON Constraints"), in which a node may also have `cycles`.

use espalier_support::{Error, Result, did_you_mean};
use serde_json::{Map, Value};

use crate::{Area, Constraint, Endpoint, Graph, Location, NodeId, NodeKind, Subject, Tile};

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

/// Adds the file's constraints to those of the graph.
pub fn apply_constraints_file(graph: &mut Graph, json: &str) -> Result<()> {
    let file: Value =
        serde_json::from_str(json).map_err(|error| Error::invalid_input(format!("is not JSON: {error}")))?;
    for (section, entries) in object(&file)? {
        let apply = match section.as_str() {
            "NodeConstraints" => constrain_node,
            "PortConstraints" => constrain_port,
            "GlobalConstraints" => constrain_globally,
            _ => return Err(unknown("section", section, SECTIONS)),
        };
        for (name, entry) in object(entries).map_err(|error| error.at(section))? {
            apply(graph, name, entry).map_err(|error| error.at(format_args!("{section}.{name}")))?;
        }
    }
    Ok(())
}

fn constrain_node(graph: &mut Graph, name: &str, entry: &Value) -> Result<()> {
    let node = find_node(graph, name)?;
    for (key, value) in object(entry)? {
        let at = |subject| Ok(Constraint::At { subject, locations: vec![location(value)?] });
        let constraint: Result<_> = match (key.as_str(), &mut graph.nodes[node].kind) {
            ("tile" | "shim", _) => at(Subject::Node(node)),
            ("reserved_memory", NodeKind::Kernel(_)) => at(Subject::Stack(node)),
            ("cycles", NodeKind::Kernel(kernel)) => {
                kernel.cycles = Some(number(value).map_err(|error| error.at(key))?.into());
                continue;
            }
            (key, _) => {
                let is_of_stack = key.ends_with("reserved_memories");
                let subject = if is_of_stack { Subject::Stack(node) } else { Subject::Node(node) };
                relate(graph, subject, key, value, &["tile", "shim", "reserved_memory", "cycles"])?;
                continue;
            }
        };
        graph.constraints.push(constraint.map_err(|error| error.at(key))?);
    }
    Ok(())
}

fn constrain_port(graph: &mut Graph, name: &str, entry: &Value) -> Result<()> {
    let subject = find_memory(graph, name)?;
    for (key, value) in object(entry)? {
        if key == "buffers" {
            let locations = list(value).iter().map(location).collect::<Result<_>>().map_err(|error| error.at(key))?;
            graph.constraints.push(Constraint::At { subject, locations });
        } else {
            relate(graph, subject, key, value, &["buffers"])?;
        }
    }
    Ok(())
}

fn relate(graph: &mut Graph, first: Subject, key: &str, names: &Value, other_keys: &[&'static str]) -> Result<()> {
    if !RELATIONS.contains(&key) {
        return Err(unknown("constraint", key, RELATIONS.iter().chain(other_keys).copied()));
    }
    for name in list(names) {
        let name = text(name)?;
        let second = match key.rsplit('_').next() {
            Some("nodes") => Subject::Node(find_node(graph, name)?),
            Some("ports") => find_memory(graph, name)?,
            _ => Subject::Stack(find_node(graph, name)?),
        };
        let is_apart = key.starts_with("not_");
        graph.constraints.push(if is_apart {
            Constraint::Apart { first, second }
        } else {
            Constraint::Same { first, second }
        });
    }
    Ok(())
}

fn constrain_globally(graph: &mut Graph, name: &str, entry: &Value) -> Result<()> {
    if name.eq_ignore_ascii_case("isomorphicGraphGroup") {
        // Each copy has an area of its own too, within which the placer is free.
        return Ok(());
    }
    if name != "areaGroup" {
        return Err(unknown("constraint", name, ["areaGroup", "isomorphicGraphGroup"]));
    }
    list(entry).iter().try_for_each(|group| constrain_area(graph, group))
}

fn constrain_area(graph: &mut Graph, group: &Value) -> Result<()> {
    let field = |name: &str| group.get(name).map_or(&[][..], list);
    let mut members = Vec::new();
    for pattern in field("nodeGroup") {
        let pattern = text(pattern)?;
        let matching: Vec<_> =
            (0..graph.nodes.len()).filter(|&node| matches(pattern, &graph.nodes[node].name)).collect();
        members.extend(if matching.is_empty() { vec![find_node(graph, pattern)?] } else { matching });
    }
    let is_excluded = object(group)?.get("exclude") == Some(&Value::Bool(true));
    for (name, is_interface) in [("tileGroup", false), ("shimGroup", true)] {
        let areas = field(name).iter().map(|range| area(range, is_interface)).collect::<Result<Vec<_>>>()?;
        let candidates = if is_excluded { (0..graph.nodes.len()).collect() } else { members.clone() };
        let nodes = candidates.into_iter().filter(|&node| graph.nodes[node].is_interface() == is_interface).collect();
        if !areas.is_empty() {
            graph.constraints.push(if is_excluded {
                Constraint::Outside { nodes, areas }
            } else {
                Constraint::Within { nodes, areas }
            });
        }
    }
    Ok(())
}

/// `(2,0):(3,7)` or `(2,0)`; for the interface, columns such as `0:3`, or `(column,channel)`.
fn area(range: &Value, is_interface: bool) -> Result<Area> {
    let range = range.as_str().map_or_else(|| range.to_string(), str::to_owned);
    let corner = |corner: &str| {
        let mut parts = corner.trim().trim_matches(['(', ')']).split(',').map(|part| part.trim().parse().ok());
        Some(Tile::new(parts.next()??, if is_interface { -1 } else { parts.next()?? }))
    };
    let (first, last) = range.split_once(':').unwrap_or((&range, &range));
    let area = corner(first).zip(corner(last)).map(|(first, last)| Area { first, last });
    area.ok_or_else(|| Error::invalid_input(format!("\"{range}\" is not a range such as \"(2,0):(3,7)\" or \"0:3\"")))
}

fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(mut rest) = parts.next().and_then(|start| name.strip_prefix(start)) else { return false };
    let Some(end) = parts.next_back() else { return rest.is_empty() };
    parts.all(|part| rest.split_once(part).map(|(_, after)| rest = after).is_some()) && rest.ends_with(end)
}

fn location(value: &Value) -> Result<Location> {
    const KEYS: [&str; 5] = ["column", "row", "bankId", "offset", "channel"];
    let fields = object(value)?;
    if let Some(key) = fields.keys().find(|key| !KEYS.contains(&key.as_str())) {
        return Err(unknown("field", key, KEYS));
    }
    let field = |name: &str| fields.get(name).map(|value| number(value).map_err(|error| error.at(name))).transpose();
    let row = field("row")?.unwrap_or(0) as i32;
    let tile = field("column")?.map(|column| Tile::new(column as i32, row));
    Ok(Location { tile, bank: field("bankId")?.or(field("channel")?), offset: field("offset")? })
}

fn find_node(graph: &Graph, name: &str) -> Result<NodeId> {
    let names = || graph.nodes.iter().map(|node| node.name.as_str());
    names().position(|known| known == name).ok_or_else(|| unknown("node", name, names()))
}

/// A port such as `gr.k.in[0]`, or a table such as `gr.k.param[0]`.
fn find_memory(graph: &Graph, name: &str) -> Result<Subject> {
    let mut known = Vec::new();
    for (node, kernel) in graph.kernels() {
        let ports = graph.endpoints(node).map(|(at, _): (Endpoint, _)| (graph.port_name(at), Subject::Buffer(at)));
        let table = |table| (format!("{}.param[{table}]", graph.nodes[node].name), Subject::Table(node, table));
        known.extend(ports.chain((0..kernel.table_bytes.len()).map(table)));
    }
    let found = known.iter().find(|(known, _)| known == name).map(|(_, subject)| *subject);
    found.ok_or_else(|| unknown("port", name, known.iter().map(|(name, _)| name.as_str())))
}

fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    Error::invalid_input(format!("there is no {what} \"{name}\"{}", did_you_mean(name, known)))
}

fn object(value: &Value) -> Result<&Map<String, Value>> {
    value.as_object().ok_or_else(|| Error::invalid_input(format!("expected an object, not {value}")))
}

/// A single value counts as a list of one.
fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn text(value: &Value) -> Result<&str> {
    value.as_str().ok_or_else(|| Error::invalid_input(format!("expected a name, not {value}")))
}

fn number(value: &Value) -> Result<u32> {
    let number = value.as_f64().or_else(|| value.as_str()?.parse().ok());
    let number = number.filter(|number| number.fract() == 0.0 && (0.0..=i32::MAX.into()).contains(number));
    number
        .map(|number| number as u32)
        .ok_or_else(|| Error::invalid_input(format!("expected a whole number, not {value}")))
}
