//! Finds the nodes, ports and subgraphs that a constraints file names.

use std::collections::{BTreeMap, BTreeSet};

use espalier_support::Result;

use super::json::unknown;
use crate::{Graph, NodeId, Subgraph, Subject};

pub(super) struct Names {
    nodes: BTreeMap<String, NodeId>,
    /// Ports such as `gr.k.in[0]`, and tables such as `gr.k.param[0]`.
    memories: BTreeMap<String, Subject>,
}

impl Names {
    pub fn new(graph: &Graph, aliases: &[(String, NodeId)]) -> Self {
        let own = graph.nodes.iter().enumerate().map(|(id, node)| (node.name.clone(), id));
        let nodes: BTreeMap<_, _> = aliases.iter().cloned().chain(own).collect();
        let mut memories = BTreeMap::new();
        for (name, &node) in &nodes {
            let Some(kernel) = graph.nodes[node].kernel() else { continue };
            let ports = graph.endpoints(node).map(|(at, port)| (format!("{name}.{}", port.name), Subject::Buffer(at)));
            let table = |table| (format!("{name}.param[{table}]"), Subject::Table(node, table));
            memories.extend(ports.chain((0..kernel.table_bytes.len()).map(table)));
        }
        Self { nodes, memories }
    }

    pub fn node(&self, name: &str) -> Result<NodeId> {
        self.nodes.get(name).copied().ok_or_else(|| unknown("node", name, self.nodes.keys().map(String::as_str)))
    }

    pub fn memory(&self, name: &str) -> Result<Subject> {
        self.memories.get(name).copied().ok_or_else(|| unknown("port", name, self.memories.keys().map(String::as_str)))
    }

    /// `*` stands for any text, and a graph for all its nodes. There is at least one.
    pub fn matching(&self, pattern: &str) -> Result<Vec<NodeId>> {
        let inside = format!("{pattern}.*");
        let found = self.nodes.iter().filter(|(name, _)| matches(pattern, name) || matches(&inside, name));
        let nodes: BTreeSet<_> = found.map(|(_, &node)| node).collect();
        if nodes.is_empty() { Ok(vec![self.node(pattern)?]) } else { Ok(nodes.into_iter().collect()) }
    }

    pub fn subgraph(&self, name: &str) -> Result<Subgraph> {
        let graphs = || self.nodes.keys().filter_map(|node| Some(node.rsplit_once('.')?.0));
        let nodes = self.matching(&format!("{name}.*")).map_err(|_| unknown("graph", name, graphs()))?;
        Ok(Subgraph { name: name.into(), nodes })
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(mut rest) = parts.next().and_then(|start| name.strip_prefix(start)) else { return false };
    let Some(end) = parts.next_back() else { return rest.is_empty() };
    parts.all(|part| rest.split_once(part).map(|(_, after)| rest = after).is_some()) && rest.ends_with(end)
}
