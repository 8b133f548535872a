//! Follows connections through the ports of graphs, from one node's port to another's.

use std::collections::HashMap;

use espalier_support::Result;

use super::invalid;
use crate::declarations::Declarations;
use crate::statement::{Connection, Id, Statement};

/// Connections that follow each other, each with its own number.
pub struct Path<'a>(pub Vec<(Id, &'a Connection)>);

pub struct Links<'a> {
    /// Each starts and ends at a node's port, or at a graph's port that leads no further.
    pub paths: Vec<Path<'a>>,
    /// The paths that touch each port.
    touching: HashMap<Id, Vec<usize>>,
}

impl<'a> Links<'a> {
    pub fn of(declarations: &'a Declarations) -> Result<Self> {
        let mut leaving: HashMap<Id, Vec<(Id, &Connection)>> = HashMap::new();
        let mut arriving: HashMap<Id, &Connection> = HashMap::new();
        let mut connections = Vec::new();
        let is_graph_port = |port| matches!(declarations.get(port), Statement::GraphPort {});
        for (id, statement) in declarations.iter() {
            let Statement::Connect(connection) = statement else { continue };
            if let Some(earlier) = arriving.insert(connection.to, connection).filter(|_| is_graph_port(connection.to)) {
                let cause = format!("this port of a graph is already fed by the connection at {}", earlier.site);
                return Err(invalid(cause).at(&connection.site));
            }
            leaving.entry(connection.from).or_default().push((id, connection));
            connections.push((id, connection));
        }
        let starts = |(_, first): &(Id, &Connection)| !is_graph_port(first.from) || !arriving.contains_key(&first.from);
        let mut unfinished: Vec<Path> = connections.into_iter().filter(starts).rev().map(|c| Path(vec![c])).collect();
        let mut paths = Vec::new();
        // No port of a graph is fed twice, so no path can enter a cycle.
        while let Some(path) = unfinished.pop() {
            match leaving.get(&path.to()).filter(|_| is_graph_port(path.to())) {
                Some(next) => unfinished.extend(next.iter().rev().map(|step| Path([&path.0[..], &[*step]].concat()))),
                None => paths.push(path),
            }
        }
        let mut touching: HashMap<Id, Vec<usize>> = HashMap::new();
        for (index, path) in paths.iter().enumerate() {
            path.ports().for_each(|port| touching.entry(port).or_default().push(index));
        }
        Ok(Self { paths, touching })
    }

    pub fn touching(&self, port: Id) -> impl Iterator<Item = &Path<'a>> {
        self.touching.get(&port).into_iter().flatten().map(|&index| &self.paths[index])
    }
}

impl Path<'_> {
    pub fn from(&self) -> Id {
        self.0[0].1.from
    }

    pub fn to(&self) -> Id {
        self.0[self.0.len() - 1].1.to
    }

    pub fn other_end(&self, port: Id) -> Id {
        if port == self.from() { self.to() } else { self.from() }
    }

    pub fn ports(&self) -> impl DoubleEndedIterator<Item = Id> {
        std::iter::once(self.from()).chain(self.0.iter().map(|(_, connection)| connection.to))
    }

    /// The ports of graphs on the way, nearest to `port` first.
    pub fn passed_from(&self, port: Id, declarations: &Declarations) -> Vec<Id> {
        let mut passed: Vec<Id> =
            self.ports().filter(|&id| matches!(declarations.get(id), Statement::GraphPort {})).collect();
        if port != self.from() {
            passed.reverse();
        }
        passed
    }

    /// The size that a `window<...>` on the way gives to one end. The nearest one counts.
    pub fn window_bytes(&self, port: Id) -> Option<u32> {
        let mut sizes = self.0.iter().flat_map(|(_, c)| [c.from_bytes, c.to_bytes]).filter(|&bytes| bytes > 0);
        if port == self.from() { sizes.next() } else { sizes.next_back() }
    }

    pub fn margin_bytes(&self) -> Option<u32> {
        self.0.iter().rev().map(|(_, connection)| connection.margin_bytes).find(|&bytes| bytes > 0)
    }
}
