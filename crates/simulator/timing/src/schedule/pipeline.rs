//! The software pipeline of an innermost loop, and what limits it.

use std::collections::BTreeMap;

use super::graph::{Cause, Edge, Graph};
use super::place::Placer;
use super::registers::{self, Order};
use super::{Context, LoopLimit};
use crate::code::{Loop, OperationId};
use crate::select::{Instruction, Slot};

/// The vendor's compiler searches longer than we do. Where we find no schedule within this many intervals above the
/// least that the bounds allow, the last of those stands.
const TRIED_INTERVALS: u32 = 3;
/// A loop with no more work than this beside its busiest slot has few enough schedules to try them all.
const UNCROWDED_CYCLES: f64 = 12.0;
/// The iterations that overlap, for each trip that a loop is sure to have.
const STAGES_PER_TRIP: u64 = 2;

pub struct Pipeline {
    /// The cycles between the starts of two iterations.
    pub interval: u32,
    /// Lost in each iteration to a schedule that is less than perfect, and to conflicts in the banks.
    pub stalls: f64,
    /// The cycles of one iteration from its first instruction to its last.
    pub depth: u32,
    pub limit: LoopLimit,
    pub cause: String,
    /// The interval that the next limit would allow.
    pub unlimited: u32,
    pub issues: BTreeMap<Slot, u32>,
}

pub fn pipeline(context: &Context, found: &Loop, operations: &[OperationId]) -> Pipeline {
    let graph = Graph::of(context, operations, Some(&found.carried));
    let mut bounds = bounds(context, &graph);
    bounds.sort_by_key(|bound| std::cmp::Reverse(bound.0));
    let least = bounds[0].0;
    let mut best = allocated(context, graph.clone(), Order::AsWritten, least);
    if best.0 > least {
        best = std::cmp::min_by_key(best, allocated(context, graph, Order::OnDemand, least), |it| it.0);
    }
    let (interval, depth, graph, added) = best;
    // A cycle in fifty is within what any scheduler loses.
    if interval > least + least / 50 && interval > least + u32::from(added == 0) {
        let cause = match added {
            0 => "the registers, for which results have to wait".into(),
            _ => format!("the registers: values that do not fit take {added} more loads and stores"),
        };
        bounds.insert(0, (interval, LoopLimit::Spills, cause));
    }
    let sure = found.trips.or(found.promised_trips).map(|trips| (trips / u64::from(found.unrolled)).clamp(1, 1 << 20));
    let short = sure.map_or(0, |passes| depth.div_ceil((STAGES_PER_TRIP * passes) as u32));
    if short > interval {
        let cause = "too few trips to fill the pipeline; chess_loop_range tells the compiler how many there are";
        bounds.insert(0, (short, LoopLimit::Latency, cause.into()));
    }
    let interval = interval.max(short);
    let unlimited = bounds.get(1).map_or(1, |bound| bound.0);
    let (_, limit, cause) = bounds.swap_remove(0);
    let stalls = crowding(context, &graph, interval) + bank_stalls(context, &graph, interval);
    Pipeline { interval, stalls, depth: depth.max(interval), limit, cause, unlimited, issues: issues(&graph) }
}

fn issues(graph: &Graph) -> BTreeMap<Slot, u32> {
    let mut issues = BTreeMap::new();
    graph.nodes.iter().flat_map(|node| node.slots).for_each(|&slot| *issues.entry(slot).or_default() += 1);
    issues
}

/// Each limit on the interval but the registers. Among equal ones, the first is named.
fn bounds(context: &Context, graph: &Graph) -> Vec<(u32, LoopLimit, String)> {
    let placer = Placer::new(context.core, graph);
    let mut bounds = Vec::new();
    for (slot, count) in issues(graph) {
        let cause = format!("{}, with {count} instruction{}", slot.description(), if count == 1 { "" } else { "s" });
        bounds.push((count.div_ceil(slot.offered(context.core)), LoopLimit::Slots, cause));
    }
    let is_part_store = |edge: &Edge| graph.nodes[edge.from].instruction == Instruction::PartStore;
    for (is_store, cause) in [
        (false, "a stream or cascade, which moves one word or beat in a cycle"),
        (true, "stores of 8 or 16 bits, which read, modify and write a word"),
    ] {
        let cycles = placer.recurrence(|edge| edge.cause == Cause::Port && is_part_store(edge) == is_store);
        bounds.push((cycles, LoopLimit::Slots, cause.into()));
    }
    let mut known = 1;
    for (causes, cause) in [
        (&[Cause::Data][..], "a recurrence: each iteration needs a result of the one before"),
        (
            &[Cause::Data, Cause::Memory],
            "a load that waits for a store which may reach it; restrict tells the compiler where it cannot",
        ),
        (
            &[Cause::Data, Cause::Memory, Cause::Order],
            "a fence, a lock or a software routine, which nothing is scheduled across",
        ),
    ] {
        let cycles =
            placer.recurrence(|edge| causes.contains(&edge.cause) || (edge.cause == Cause::Port && causes.len() > 2));
        bounds.extend((cycles > known).then(|| (cycles, LoopLimit::Latency, cause.into())));
        known = cycles;
    }
    bounds
}

/// The interval, the depth, the graph with its registers, and the loads and stores that those added.
fn allocated(context: &Context, mut graph: Graph, order: Order, least: u32) -> (u32, u32, Graph, usize) {
    let added = registers::allocate(context, &mut graph, order, true);
    let placer = Placer::new(context.core, &graph);
    let by_slots = issues(&graph).into_iter().map(|(slot, count)| count.div_ceil(slot.offered(context.core)));
    let least = by_slots.fold(least.max(placer.recurrence(|_| true)), u32::max);
    let last = least + (least / 10).min(TRIED_INTERVALS - 1);
    let found = (least..=last).find_map(|interval| Some((interval, placer.modulo(interval)?)));
    let (interval, cycles) = found.unwrap_or_else(|| (last, placer.straight()));
    let issued = || cycles.iter().zip(&graph.nodes).filter(|(_, node)| node.instruction.issues()).map(|it| *it.0);
    let depth = issued().max().unwrap_or(0) + 1 - issued().min().unwrap_or(0);
    (interval, depth.max(interval), graph, added)
}

/// The slots share the ports of the registers, so the vendor's schedules of busy loops are longer than their bounds.
fn crowding(context: &Context, graph: &Graph, interval: u32) -> f64 {
    let is_whole = |slot: &Slot| !matches!(slot, Slot::FirstLoad | Slot::VectorMove | Slot::Srs);
    let cycles = |(slot, count): (Slot, u32)| f64::from(count) / f64::from(slot.offered(context.core));
    let busy: Vec<f64> = issues(graph).into_iter().filter(|(slot, _)| is_whole(slot)).map(cycles).collect();
    let (busiest, all) = (busy.iter().copied().fold(0.0, f64::max), busy.iter().sum::<f64>());
    let others = (all - busiest - UNCROWDED_CYCLES).max(0.0);
    (busiest + others * f64::from(context.core.crowding_percent) / 100.0 - f64::from(interval)).max(0.0)
}

/// The compiler does not know the banks, so two accesses to one buffer meet in a cycle by chance.
fn bank_stalls(context: &Context, graph: &Graph, interval: u32) -> f64 {
    let mut accesses: BTreeMap<_, f64> = BTreeMap::new();
    graph.accesses(context).iter().for_each(|(_, access)| *accesses.entry(access.origin).or_default() += 1.0);
    let interval = f64::from(interval);
    let meetings = |count: &f64| (count * (count - 1.0) / 2.0 / interval).min(count / 2.0);
    accesses.values().map(meetings).sum::<f64>() * f64::from(context.core.bank_conflict_percent) / 100.0
}
