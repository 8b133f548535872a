//! Moves costs from the places that incur them onto the counters.
//!
//! The compiler counts only the edges outside a spanning tree, and adds a counter between any two calls. Each point
//! therefore lies a fixed cost past the counted time. That lead is chosen to be zero at the entry, at the returns and
//! at the calls, so the weighted sum of the counters is exact wherever a running kernel can ask for it.

use std::collections::BTreeMap;

use crate::code::Position;
use crate::form::{Action, Block, BlockId, Function};

pub type Costs = BTreeMap<Position, i64>;

/// A run of statements between two counters.
#[derive(Default)]
struct Segment {
    cost: i64,
    /// How urgent it is that the lead be zero here, lowest first, and the cost up to that point.
    anchor: Option<(u8, i64)>,
    /// Segments joined to this one by an edge without a counter, and their leads less its own.
    neighbours: Vec<(usize, i64)>,
}

/// The weight of each counter that has one.
pub fn of_counters(function: &Function, reachable: &[BlockId], costs: &Costs) -> BTreeMap<usize, i64> {
    let mut segments: Vec<Segment> = Vec::new();
    let mut counted = Vec::new();
    let mut ends = vec![(0, 0); function.blocks.len()];
    for &id in reachable {
        let block = &function.blocks[id];
        let first = segments.len();
        let mut segment = Segment { anchor: (id == 0).then_some((0, 0)), ..Segment::default() };
        for (index, statement) in block.statements.iter().enumerate() {
            segment.cost += cost_before(block, id, index, costs);
            match &statement.action {
                Action::Count(counter) => {
                    counted.push((*counter, segments.len()));
                    segments.push(std::mem::take(&mut segment));
                }
                Action::Hook { hook, .. } if hook.unit.reports_time() => segment.anchor_here(2),
                Action::Call { .. } => segment.anchor_here(3),
                _ => {}
            }
        }
        segment.cost += cost_before(block, id, block.statements.len(), costs);
        if block.returns() {
            segment.anchor_here(1);
        }
        ends[id] = (first, segments.len());
        segments.push(segment);
    }
    for &id in reachable {
        for &successor in &function.blocks[id].successors {
            let (from, to) = (ends[id].1, ends[successor].0);
            let cost = segments[from].cost;
            segments[from].neighbours.push((to, cost));
            segments[to].neighbours.push((from, -cost));
        }
    }
    let leads = leads(&segments);
    let weights = counted.into_iter().map(|(counter, at)| (counter, leads[at] + segments[at].cost - leads[at + 1]));
    weights.filter(|&(_, weight)| weight != 0).collect()
}

/// A cost is spent before a counter that stands right in front of its position, so that the counter includes it.
fn cost_before(block: &Block, id: BlockId, index: usize, costs: &Costs) -> i64 {
    let is_counter = |index: usize| matches!(block.statements.get(index).map(|it| &it.action), Some(Action::Count(_)));
    let at = |index: usize| costs.get(&(id, index)).copied().unwrap_or(0);
    let own = if index > 0 && is_counter(index - 1) { 0 } else { at(index) };
    own + if is_counter(index) { at(index + 1) } else { 0 }
}

impl Segment {
    fn anchor_here(&mut self, urgency: u8) {
        if self.anchor.is_none_or(|(other, _)| urgency < other) {
            self.anchor = Some((urgency, self.cost));
        }
    }
}

/// The true time less the counted time, at the start of each segment.
fn leads(segments: &[Segment]) -> Vec<i64> {
    let mut roots: Vec<_> = segments.iter().map(|segment| segment.anchor.unwrap_or((u8::MAX, 0))).zip(0..).collect();
    roots.sort_by_key(|&((urgency, _), _)| urgency);
    let mut leads = vec![None; segments.len()];
    for ((_, cost), root) in roots {
        let mut pending: Vec<(usize, i64)> = vec![(root, -cost)];
        while let Some((segment, lead)) = pending.pop() {
            if leads[segment].is_none() {
                leads[segment] = Some(lead);
                pending.extend(segments[segment].neighbours.iter().map(|&(next, more)| (next, lead + more)));
            }
        }
    }
    leads.into_iter().flatten().collect()
}
