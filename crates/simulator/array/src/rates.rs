//! Works out how often each kernel is called in one iteration, so that all buffers balance.

use espalier_support::Result;

use crate::check::invalid;
use crate::{Direction, Graph, NodeId, NodeKind, PortKind, Wiring};

const MOST_REPETITIONS: u64 = 1 << 24;

/// In one iteration, `own_bytes` times the node's count equals `other_bytes` times the other's.
#[derive(Clone, Copy)]
struct Balance {
    other: NodeId,
    own_bytes: u64,
    other_bytes: u64,
}

pub(crate) fn repetitions(graph: &Graph, wiring: &Wiring) -> Result<Vec<u32>> {
    let cascades = || graph.nets.iter().filter(|net| graph.port(net.from).kind == PortKind::Cascade);
    let keeps_step = |counts: &Vec<u32>| cascades().all(|net| counts[net.from.node] == counts[net.to.node]);
    // Designs also give a shared buffer a count that is merely large enough, which must not set the kernels' pace.
    match solve(graph, wiring, true) {
        Ok(counts) if keeps_step(&counts) => Ok(counts),
        literal => solve(graph, wiring, false).ok().filter(keeps_step).map_or(literal, Ok),
    }
}

fn solve(graph: &Graph, wiring: &Wiring, heed_shared_buffers: bool) -> Result<Vec<u32>> {
    let given = |node: NodeId| match &graph.nodes[node].kind {
        NodeKind::Kernel(kernel) => kernel.repetitions,
        NodeKind::SharedBuffer(shared) if heed_shared_buffers => shared.repetitions,
        _ => None,
    };
    let balances = balances(graph, wiring);
    let mut counts: Vec<u64> = (0..graph.nodes.len()).map(|node| given(node).map_or(0, u64::from)).collect();
    let (fixed, free): (Vec<_>, Vec<_>) = (0..graph.nodes.len()).partition(|&node| given(node).is_some());
    for root in fixed.into_iter().chain(free) {
        if given(root).is_none() && counts[root] != 0 {
            continue;
        }
        counts[root] = counts[root].max(1);
        let mut reached = vec![root];
        let mut next = 0;
        while let Some(&node) = reached.get(next) {
            next += 1;
            for &Balance { other, own_bytes, other_bytes } in &balances[node] {
                let unbalanced = |count: u64| {
                    let (name, other_name) = (&graph.nodes[node].name, &graph.nodes[other].name);
                    invalid(format!(
                        "the rates of {name} and {other_name} do not balance: {name} moves {count} x {own_bytes} bytes \
                         in an iteration, and {other_name} moves {other_bytes} at a time; set repetition_count on both"
                    ))
                };
                let moved = counts[node].saturating_mul(own_bytes);
                if counts[other] != 0 {
                    // Counts that the user gave stand, whether or not they balance.
                    if given(other).is_none() && counts[other].saturating_mul(other_bytes) != moved {
                        return Err(unbalanced(counts[node]));
                    }
                    continue;
                }
                let scale = other_bytes / gcd(moved, other_bytes);
                let largest = if scale > 1 { reached.iter().map(|&node| counts[node]).max() } else { None };
                counts[other] = moved.saturating_mul(scale) / other_bytes;
                let most = counts[other].max(largest.unwrap_or(0).saturating_mul(scale));
                if (scale > 1 && given(root).is_some()) || most > MOST_REPETITIONS {
                    return Err(unbalanced(counts[node]));
                }
                if scale > 1 {
                    reached.iter().for_each(|&node| counts[node] *= scale);
                }
                reached.push(other);
            }
        }
    }
    Ok(counts.into_iter().map(|count| count as u32).collect())
}

fn balances(graph: &Graph, wiring: &Wiring) -> Vec<Vec<Balance>> {
    let mut balances = vec![Vec::new(); graph.nodes.len()];
    let top_graph = |node: NodeId| graph.nodes[node].kernel().map(|kernel| kernel.graph);
    let ports = (0..graph.nodes.len()).flat_map(|node| graph.endpoints(node));
    for (source, _) in ports.filter(|(_, port)| port.direction == Direction::Out) {
        let pace = |at| {
            let port = graph.port(at);
            let block = graph.block_bytes(at).filter(|_| port.buffer().is_none_or(|buffer| !buffer.asynchronous));
            Some((at.node, block.or(port.bytes_per_call.filter(|&bytes| bytes > 0))?))
        };
        let paced: Vec<_> = std::iter::once(source).chain(wiring.peers(graph, source)).filter_map(pace).collect();
        let Some((&(first, first_bytes), others)) = paced.split_first() else { continue };
        for &(second, second_bytes) in others {
            if top_graph(first).zip(top_graph(second)).is_none_or(|(one, other)| one == other) {
                balances[first].push(Balance { other: second, own_bytes: first_bytes, other_bytes: second_bytes });
                balances[second].push(Balance { other: first, own_bytes: second_bytes, other_bytes: first_bytes });
            }
        }
    }
    balances
}

pub fn gcd(first: u64, second: u64) -> u64 {
    if second == 0 { first } else { gcd(second, first % second) }
}
