use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use crate::proto::GraphProto;

/// Some converters list a node before those that it reads from, and runtimes accept that. Nodes move only as far as
/// they must. A graph with a cycle is left for shape inference to refuse.
pub fn sort_nodes(graph: &mut GraphProto) {
    let outputs =
        graph.node.iter().enumerate().flat_map(|(id, node)| node.output.iter().map(move |name| (name.as_str(), id)));
    let producers: HashMap<&str, usize> = outputs.filter(|(name, _)| !name.is_empty()).collect();
    let (mut readers, mut waiting) = (vec![Vec::new(); graph.node.len()], vec![0; graph.node.len()]);
    for (id, node) in graph.node.iter().enumerate() {
        for name in node.input.iter().map(String::as_str).chain(node.names_in_subgraphs()) {
            if let Some(&producer) = producers.get(name) {
                readers[producer].push(id);
                waiting[id] += 1;
            }
        }
    }
    let mut ready: BinaryHeap<_> = (0..waiting.len()).filter(|&id| waiting[id] == 0).map(Reverse).collect();
    let mut order = Vec::new();
    while let Some(Reverse(id)) = ready.pop() {
        order.push(id);
        for &reader in &readers[id] {
            waiting[reader] -= 1;
            ready.extend((waiting[reader] == 0).then_some(Reverse(reader)));
        }
    }
    if order.len() == graph.node.len() && !order.is_sorted() {
        graph.node = order.into_iter().map(|id| std::mem::take(&mut graph.node[id])).collect();
    }
}
