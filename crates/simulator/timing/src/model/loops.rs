//! Loops within a trace: those that are unrolled, and those that are pipelined.

use std::collections::HashMap;

use super::schedule::{Slot, schedule, slot_of};
use super::trace::{End, Exit, Walker};
use super::value::{Operation, OperationId};
use super::{LoopLimit, LoopReport, TICKS_PER_CYCLE, reorder};
use crate::LoopMix;
use crate::flow::LoopId;
use crate::hook::{Shape, Unit};
use crate::ir::{BlockId, Kind, Note, Operand, Operator, Phi, Statement};

/// A loop is scheduled for twice this many iterations, and timed over the second half.
const TIMED_ITERATIONS: usize = 6;
/// More would not fit the program memory.
const UNROLLED_TRIPS: u32 = 512;
/// Past this many statements nothing more is unrolled, which bounds the analysis.
const EFFORT: usize = 2_000_000;

type Edge = (BlockId, BlockId);

impl<'a> Walker<'a> {
    /// Makes a loop part of the current trace and returns its exit, or leaves all as it was.
    pub fn pass_through(&mut self, id: LoopId, preheader: BlockId) -> Option<Edge> {
        let &[exit] = &self.flow.loops[id].exits[..] else { return None };
        let unrolled = self.attempt(|walker| walker.unroll(id, preheader));
        unrolled.or_else(|| self.attempt(|walker| walker.pipeline(id, preheader)).map(|()| exit))
    }

    fn attempt<T>(&mut self, walk: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let (checkpoint, loop_start) = (self.checkpoint(), self.evaluator.loop_start);
        let result = walk(self);
        self.evaluator.loop_start = loop_start;
        if result.is_none() {
            self.undo(checkpoint);
        }
        result
    }

    fn statements(&self, id: LoopId) -> impl Iterator<Item = (BlockId, &'a Statement)> {
        let (function, flow) = (self.function, self.flow);
        flow.loops[id]
            .blocks
            .iter()
            .flat_map(move |&block| function.blocks[block].statements.iter().map(move |statement| (block, statement)))
    }

    fn notes(&self, id: LoopId) -> impl Iterator<Item = Note> {
        self.statements(id).filter_map(move |(block, statement)| match statement {
            Statement::Note(note) if self.flow.loop_of[block] == Some(id) => Some(*note),
            _ => None,
        })
    }

    /// Whether a phi of the loop's header steps evenly, as a counter or a pointer does.
    pub fn is_counter(&self, id: LoopId, phi: &Phi) -> bool {
        let is_inside = |block: BlockId| block < self.flow.rank.len() && self.flow.contains(id, block);
        let Some((_, next)) = phi.sources.iter().find(|(block, _)| is_inside(*block)) else { return false };
        let is_fixed = |step: &Operand| self.statements(id).all(|(_, other)| other.target() != Some(step));
        let steps = |statement: &Statement| match statement {
            Statement::Assign { target, operator: Operator::Add | Operator::Subtract, operands } => {
                target == next && operands[0] == Operand::Name(phi.target) && is_fixed(&operands[1])
            }
            _ => false,
        };
        self.function.kinds[phi.target] == Kind::Pointer
            || matches!(next, Operand::Integer(_))
            || self.statements(id).any(|(_, statement)| steps(statement))
    }

    fn unroll_factor(&self, id: LoopId) -> Option<u32> {
        self.notes(id).find_map(|note| if let Note::Unroll(factor) = note { Some(factor) } else { None })
    }

    /// Walks every iteration, if constants show that there are few enough.
    fn unroll(&mut self, id: LoopId, mut from: BlockId) -> Option<Edge> {
        let core = self.evaluator.core;
        let (most_trips, most_issues) = match self.unroll_factor(id) {
            Some(0) => (UNROLLED_TRIPS, u32::MAX),
            Some(factor) => (factor, u32::MAX),
            None => (core.unrolled_trips, core.unrolled_issues),
        };
        let first = self.evaluator.operations.len();
        let header = self.flow.loops[id].header;
        for trips in 1.. {
            self.enter(header, from);
            let end = self.walk(header, Some(id), Exit::MustBeKnown);
            let issues = || self.evaluator.operations[first..].iter().map(|operation| operation.issues).sum::<u32>();
            let is_too_long = trips > most_trips || (trips > 1 && most_issues < u32::MAX && issues() > most_issues);
            match end {
                End::Leaves(from, to) if !is_too_long || from == header => return Some((from, to)),
                End::Repeats(latch) if !is_too_long && self.effort < EFFORT => from = latch,
                _ => break,
            }
        }
        None
    }

    /// Walks iterations of unknown number, and returns the first operation of each and the last block.
    fn iterate(&mut self, id: LoopId, preheader: BlockId, count: usize) -> Option<(Vec<OperationId>, BlockId)> {
        let header = self.flow.loops[id].header;
        let first = self.evaluator.operations.len();
        self.evaluator.loop_start = first;
        self.enter_from_anywhere(header, Some(preheader));
        let (mut starts, mut last) = (vec![first], header);
        for iteration in 0..count {
            let exit = if iteration == 0 { Exit::IsTakenAsCounted } else { Exit::MayBeCounted };
            let End::Repeats(latch) = self.walk(header, Some(id), exit) else { return None };
            // A loop around other loops is pipelined only on request.
            let is_innermost =
                self.evaluator.operations[first..].iter().all(|operation| operation.unit != Unit::LoopEnd);
            let is_asked = || self.notes(id).any(|note| note == Note::Pipeline) && self.effort < EFFORT;
            (is_innermost || is_asked()).then_some(())?;
            starts.push(self.evaluator.operations.len());
            self.enter(header, latch);
            last = latch;
        }
        Some((starts, last))
    }

    fn pipeline(&mut self, id: LoopId, preheader: BlockId) -> Option<()> {
        let checkpoint = self.checkpoint();
        let (starts, _) = self.iterate(id, preheader, 2 * TIMED_ITERATIONS)?;
        self.dissolve_inner_loops(starts[0]);
        let (cycles, limit) = self.steady_cycles(&starts);
        self.undo(checkpoint);
        // A loop's instructions are a whole number of cycles, but unrolling spreads them over several iterations.
        let factor =
            self.unroll_factor(id).map_or(1, |factor| if factor == 0 { TIMED_ITERATIONS as u32 } else { factor });
        let ticks = i64::from(cycles.saturating_mul(factor).div_ceil(TIMED_ITERATIONS as u32)) * TICKS_PER_CYCLE
            / i64::from(factor);

        let marker = |unit, cycles| Operation::new(unit, cycles, Shape::default(), Vec::new());
        let start = self.evaluator.emit(marker(Unit::LoopStart, self.evaluator.core.loop_setup_cycles));
        let outer_anchors = self.log.anchors.len();
        let (_, latch) = self.iterate(id, preheader, 1)?;
        let inner_ticks = i64::from(self.dissolve_inner_loops(start + 1)) * TICKS_PER_CYCLE;
        self.charge_iteration(outer_anchors, latch, (ticks - inner_ticks).max(0));
        let end = self.evaluator.emit(marker(Unit::LoopEnd, (ticks / TICKS_PER_CYCLE) as u32));
        self.log.anchors.push((end, self.end_of(preheader)));
        if let Some(source) =
            self.function.blocks[self.flow.loops[id].exits[0].0].source.as_ref().filter(|_| inner_ticks == 0)
        {
            let interval = ticks as f64 / TICKS_PER_CYCLE as f64;
            self.log.loops.push(LoopReport { file: source.file.clone(), line: source.line, interval, limit });
        }
        Some(())
    }

    /// Lets the one iteration of each loop from `first` on overlap with its surroundings. Returns their intervals,
    /// which those loops charge themselves.
    fn dissolve_inner_loops(&mut self, first: OperationId) -> u32 {
        let mut intervals = 0;
        for operation in &mut self.evaluator.operations[first..] {
            if matches!(operation.unit, Unit::LoopStart | Unit::LoopEnd) {
                intervals += if operation.unit == Unit::LoopEnd { operation.issues } else { 0 };
                (operation.unit, operation.issues) = (Unit::Free, 0);
            }
        }
        intervals
    }

    /// Spreads each port's operations evenly over an iteration's ticks. Ports work side by side.
    fn charge_iteration(&mut self, first_anchor: usize, latch: BlockId, ticks: i64) {
        let anchors = self.log.anchors.split_off(first_anchor);
        let words = |anchor: OperationId| i64::from(self.evaluator.operations[anchor].issues.max(1));
        let mut on_port: HashMap<Option<Slot>, i64> = HashMap::new();
        anchors.iter().for_each(|&(anchor, _)| {
            *on_port.entry(slot_of(&self.evaluator.operations[anchor])).or_default() += words(anchor)
        });
        let mut moved: HashMap<Option<Slot>, i64> = HashMap::new();
        let mut charged = 0;
        for (anchor, position) in anchors {
            let port = slot_of(&self.evaluator.operations[anchor]);
            let before = moved.entry(port).or_default();
            let due = (ticks * *before / on_port[&port]).max(charged);
            self.log.charges.push((position, due - charged));
            (*before, charged) = (*before + words(anchor), due);
        }
        self.log.charges.push((self.end_of(latch), ticks - charged));
    }

    /// The cycles of the last `TIMED_ITERATIONS`, which begin at `starts`.
    fn steady_cycles(&self, starts: &[OperationId]) -> (u32, LoopLimit) {
        let (core, operations) = (self.evaluator.core, &self.evaluator.operations);
        let (first, middle, end) = (starts[0], starts[TIMED_ITERATIONS], starts[2 * TIMED_ITERATIONS]);
        let fitting = |operations: &[Operation]| {
            Some(schedule(core, operations, first..end, &[]))
                .filter(|timed| timed.spills.iter().all(|&spill| spill < middle))
        };
        let overlapped = fitting(operations).or_else(|| fitting(&reorder::on_demand(operations, starts)?));
        let spills = overlapped.is_none();
        let timed = overlapped.unwrap_or_else(|| schedule(core, operations, first..end, starts));
        let done =
            |until: OperationId| timed.placed[..until - first].iter().map(|placed| placed.ready).max().unwrap_or(0);
        let mix = mix_of(&operations[middle..end]);
        let by_slots = core.initiation_interval(&mix);
        // Placing operations greedily loses a cycle here and there, which a compiler's search would not.
        let slack = TIMED_ITERATIONS as u32 / 2;
        let recurrence = (done(end) - done(middle)).saturating_sub(slack);
        let cycles = core.initiation_interval(&LoopMix { recurrence, ..mix });
        let waits = cycles.div_ceil(TIMED_ITERATIONS as u32) > by_slots.div_ceil(TIMED_ITERATIONS as u32);
        (
            cycles,
            if spills {
                LoopLimit::Spills
            } else if waits {
                LoopLimit::Latency
            } else {
                LoopLimit::Slots
            },
        )
    }
}

fn mix_of(operations: &[Operation]) -> LoopMix {
    let mut issues: HashMap<Slot, u32> = HashMap::new();
    for operation in operations {
        slot_of(operation).into_iter().for_each(|slot| *issues.entry(slot).or_default() += operation.issues);
    }
    let mut take = |slot| issues.remove(&slot).unwrap_or(0);
    LoopMix {
        loads: take(Slot::Load),
        stores: take(Slot::Store),
        vector: take(Slot::Vector).max(take(Slot::Srs)).max(take(Slot::Ups)).max(take(Slot::Lane)),
        scalar: take(Slot::Scalar),
        moves: take(Slot::Move),
        stream_words: issues.into_values().max().unwrap_or(0),
        ..LoopMix::default()
    }
}
