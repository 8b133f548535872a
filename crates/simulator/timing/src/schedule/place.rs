//! Gives each node of a graph its cycle: list scheduling for straight code, and Rau's iterative modulo scheduling for
//! a loop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Edge, Graph, NodeId};
use crate::CoreTiming;
use crate::select::Slot;

/// Modulo scheduling gives up on an interval after placing each node this often, on average.
const PLACEMENTS: usize = 8;
/// Longest paths that have not settled after this many rounds go round a circle that does not fit the interval.
const ROUNDS: usize = 24;

/// The nodes that hold each slot in each cycle.
struct Reservations<'a> {
    core: &'a CoreTiming,
    rows: Vec<[Vec<NodeId>; Slot::ALL.len()]>,
}

impl Reservations<'_> {
    fn holder(&self, row: usize, slots: &[Slot]) -> Option<NodeId> {
        let holders = |slot: &Slot| {
            Some(&self.rows.get(row)?[*slot as usize]).filter(|it| it.len() >= slot.offered(self.core) as usize)
        };
        slots.iter().find_map(holders).map(|holders| holders[0])
    }

    fn take(&mut self, row: usize, slots: &[Slot], node: NodeId) {
        self.rows.resize(self.rows.len().max(row + 1), Default::default());
        slots.iter().for_each(|&slot| self.rows[row][slot as usize].push(node));
    }

    fn release(&mut self, row: usize, node: NodeId) {
        self.rows[row].iter_mut().for_each(|holders| holders.retain(|&holder| holder != node));
    }
}

fn weight(edge: &Edge, interval: u32) -> i64 {
    i64::from(edge.latency) - i64::from(edge.distance) * i64::from(interval)
}

/// The nodes, each after all that it waits for within its iteration.
fn topological(graph: &Graph, leaving: &[Vec<usize>], priority: impl Fn(NodeId) -> i64) -> Vec<NodeId> {
    let mut waits = vec![0; graph.nodes.len()];
    graph.edges.iter().filter(|edge| edge.distance == 0).for_each(|edge| waits[edge.to] += 1);
    let mut ready: BinaryHeap<_> =
        (0..waits.len()).filter(|&id| waits[id] == 0).map(|id| (priority(id), Reverse(id))).collect();
    let mut order = Vec::new();
    while let Some((_, Reverse(id))) = ready.pop() {
        order.push(id);
        for edge in leaving[id].iter().map(|&edge| &graph.edges[edge]).filter(|edge| edge.distance == 0) {
            waits[edge.to] -= 1;
            ready.extend((waits[edge.to] == 0).then(|| (priority(edge.to), Reverse(edge.to))));
        }
    }
    order.extend((0..waits.len()).filter(|&id| waits[id] > 0));
    order
}

/// A graph with what each attempt to place it needs.
pub struct Placer<'a> {
    core: &'a CoreTiming,
    graph: &'a Graph,
    arriving: Vec<Vec<usize>>,
    leaving: Vec<Vec<usize>>,
    order: Vec<NodeId>,
}

impl<'a> Placer<'a> {
    pub fn new(core: &'a CoreTiming, graph: &'a Graph) -> Self {
        let [arriving, leaving] = graph.neighbours();
        let order = topological(graph, &leaving, |_| 0);
        Self { core, graph, arriving, leaving, order }
    }

    /// The longest way from each node to the end, along the edges that `counts`. None where a circle is too long.
    fn heights(&self, interval: u32, counts: impl Fn(&Edge) -> bool) -> Option<Vec<i64>> {
        let mut heights: Vec<i64> = self.graph.nodes.iter().map(|node| node.latency.into()).collect();
        for _ in 0..ROUNDS {
            let mut is_settled = true;
            for &id in self.order.iter().rev() {
                for edge in self.leaving[id].iter().map(|&edge| &self.graph.edges[edge]).filter(|edge| counts(edge)) {
                    if heights[edge.to] + weight(edge, interval) > heights[id] {
                        (heights[id], is_settled) = (heights[edge.to] + weight(edge, interval), false);
                    }
                }
            }
            if is_settled {
                return Some(heights);
            }
        }
        None
    }

    /// The least interval that the circles along the edges that `counts` allow.
    pub fn recurrence(&self, counts: impl Fn(&Edge) -> bool) -> u32 {
        let (mut low, mut high) = (1, 1);
        while self.heights(high, &counts).is_none() && high < 1 << 24 {
            (low, high) = (high + 1, 2 * high);
        }
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if self.heights(middle, &counts).is_some() { (low, middle) } else { (middle + 1, high) };
        }
        high
    }

    pub fn straight(&self) -> Vec<u32> {
        let heights = self.heights(0, |edge| edge.distance == 0).unwrap_or_else(|| vec![0; self.order.len()]);
        let mut reservations = Reservations { core: self.core, rows: Vec::new() };
        let mut cycles = vec![0; self.order.len()];
        for id in topological(self.graph, &self.leaving, |id| heights[id]) {
            let waits = self.arriving[id].iter().map(|&edge| &self.graph.edges[edge]).filter(|edge| edge.distance == 0);
            let mut cycle = waits.map(|edge| i64::from(cycles[edge.from]) + weight(edge, 0)).fold(0, i64::max) as usize;
            while reservations.holder(cycle, self.graph.nodes[id].slots).is_some() {
                cycle += 1;
            }
            reservations.take(cycle, self.graph.nodes[id].slots, id);
            cycles[id] = cycle as u32;
        }
        cycles
    }

    pub fn modulo(&self, interval: u32) -> Option<Vec<u32>> {
        let (graph, heights) = (self.graph, self.heights(interval, |_| true)?);
        let mut reservations = Reservations { core: self.core, rows: Vec::new() };
        let mut waiting: BinaryHeap<_> = (0..heights.len()).map(|id| (heights[id], Reverse(id))).collect();
        let (mut cycles, mut tried) = (vec![None::<u32>; heights.len()], vec![None::<u32>; heights.len()]);
        let row = |cycle: u32| (cycle % interval) as usize;
        for _ in 0..PLACEMENTS * heights.len() {
            let Some((_, Reverse(id))) = waiting.pop() else { break };
            let slots = graph.nodes[id].slots;
            let waits = self.arriving[id].iter().map(|&edge| &graph.edges[edge]);
            let earliest = waits
                .filter_map(|edge| Some(i64::from(cycles[edge.from]?) + weight(edge, interval)))
                .fold(0, i64::max) as u32;
            let free = (earliest..earliest + interval).find(|&cycle| reservations.holder(row(cycle), slots).is_none());
            let cycle = free.unwrap_or(tried[id].map_or(earliest, |before| earliest.max(before + 1)));
            let too_early = |edge: &&Edge| {
                cycles[edge.to].is_some_and(|it| i64::from(it) < i64::from(cycle) + weight(edge, interval))
            };
            let mut displaced: Vec<_> =
                self.leaving[id].iter().map(|&edge| &graph.edges[edge]).filter(too_early).map(|edge| edge.to).collect();
            while let Some(other) = displaced.pop().or_else(|| reservations.holder(row(cycle), slots)) {
                if let Some(before) = cycles[other].take() {
                    reservations.release(row(before), other);
                    waiting.push((heights[other], Reverse(other)));
                }
            }
            reservations.take(row(cycle), slots, id);
            (cycles[id], tried[id]) = (Some(cycle), Some(cycle));
        }
        cycles.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::graph::{Cause, Node};
    use super::*;
    use crate::select::Instruction;

    /// Multiplications, and between them edges of (from, to, latency, distance).
    fn products(count: usize, edges: &[(NodeId, NodeId, i32, u32)]) -> Graph {
        let node = Node {
            operation: None,
            instruction: Instruction::Multiply,
            slots: &[Slot::Vector],
            latency: 6,
            result: None,
            is_observable: false,
            reads: Vec::new(),
        };
        let edge = |&(from, to, latency, distance)| Edge { from, to, latency, distance, cause: Cause::Data };
        Graph { nodes: vec![node; count], edges: edges.iter().map(edge).collect() }
    }

    #[test]
    fn a_circle_takes_its_latency_over_its_iterations() {
        let (core, graph) = (CoreTiming::aie1(), products(2, &[(0, 1, 6, 0), (1, 0, 5, 2)]));
        let placer = Placer::new(&core, &graph);
        assert_eq!(placer.recurrence(|_| true), 6);
        assert_eq!(placer.modulo(5), None);
        assert_eq!(placer.straight(), [0, 6]);
    }

    #[test]
    fn overlapping_iterations_share_no_slot() {
        let (core, graph) = (CoreTiming::aie1(), products(3, &[(0, 1, 6, 0), (1, 2, 6, 0)]));
        let placer = Placer::new(&core, &graph);
        assert_eq!(placer.modulo(2), None);
        assert_eq!(placer.modulo(3), Some(vec![0, 7, 14]));
    }
}
