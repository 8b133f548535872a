//! Loops within a trace: those that are unrolled, and those that are pipelined.

use std::collections::HashMap;

use super::schedule::{Slot, schedule, slot_of};
use super::trace::{End, Walker};
use super::value::{Operation, OperationId};
use super::{LoopLimit, LoopReport, TICKS_PER_CYCLE};
use crate::LoopMix;
use crate::flow::LoopId;
use crate::hook::{Shape, Unit};
use crate::ir::{BlockId, Note, Operand, Operator, Phi, Statement};

/// A loop is scheduled for twice this many iterations, and timed over the second half.
const TIMED_ITERATIONS: usize = 6;
/// More would not fit the program memory.
const UNROLLED_TRIPS: usize = 512;
/// Past this many statements nothing more is unrolled, which bounds the analysis.
const EFFORT: usize = 2_000_000;

type Edge = (BlockId, BlockId);

impl<'a> Walker<'a> {
    /// Makes a loop part of the current trace and returns its exit, or leaves all as it was.
    pub fn pass_through(&mut self, id: LoopId, preheader: BlockId) -> Option<Edge> {
        let &[exit] = &self.flow.loops[id].exits[..] else { return None };
        let trips = self.trips_to_unroll(id, preheader);
        trips
            .and_then(|trips| self.attempt(|walker| walker.unroll(id, preheader, trips)))
            .or_else(|| self.attempt(|walker| walker.pipeline(id, preheader)).map(|()| exit))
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

    /// The name of a counter's next value, and what each iteration adds to it or takes from it.
    pub fn step_of(&self, id: LoopId, phi: &Phi) -> Option<(&'a Operand, Operator, &'a Operand)> {
        let is_inside = |block: BlockId| block < self.flow.rank.len() && self.flow.contains(id, block);
        let next = &phi.sources.iter().find(|(block, _)| is_inside(*block))?.1;
        self.statements(id).find_map(|(_, statement)| match statement {
            Statement::Assign { target, operator: operator @ (Operator::Add | Operator::Subtract), operands }
                if target == next =>
            {
                let [counter, step] = &operands[..] else { return None };
                let is_varying = self.statements(id).any(|(_, other)| other.target() == Some(step));
                let is_pointer = self.function.kinds[phi.target] == crate::ir::Kind::Pointer;
                (is_pointer || (*counter == Operand::Name(phi.target) && !is_varying))
                    .then_some((target, *operator, step))
            }
            _ => None,
        })
    }

    /// How often the exit is tested, if that is known and the loop is to be unrolled.
    fn trips_to_unroll(&mut self, id: LoopId, preheader: BlockId) -> Option<usize> {
        let is_asked = self.notes(id).any(|note| note == Note::Unroll(0));
        let size = self.statements(id).filter(|(_, statement)| statement.is_work()).count().max(1);
        let factor =
            self.notes(id).find_map(|note| if let Note::Unroll(factor) = note { Some(factor as usize) } else { None });
        let unasked = self.evaluator.core.unrolled_operations as usize / size;
        let most = if is_asked { UNROLLED_TRIPS } else { factor.unwrap_or(0).max(unasked) };
        let found = &self.flow.loops[id];
        let (exiting, outside) = found.exits[0];
        let block = &self.function.blocks[exiting];
        let condition = block.condition.as_ref().filter(|_| self.effort < EFFORT)?;
        self.function.blocks[found.header].phis.iter().find_map(|phi| {
            let (next, operator, step) = self.step_of(id, phi)?;
            let side = condition
                .operands
                .iter()
                .position(|operand| operand == next || *operand == Operand::Name(phi.target))?;
            let initial = self.source(found.header, phi, preheader)?;
            let [initial, step, bound] =
                [initial, step, &condition.operands[1 - side]].map(|operand| self.evaluator.value(operand).scalar());
            (initial.is_constant && step.is_constant && bound.is_constant).then_some(())?;
            let counts = std::iter::successors(Some(initial.fingerprint as i64), |&count| {
                operator.fold(count, step.fingerprint as i64)
            });
            let leaves = |count: i64| {
                let pair = [count, bound.fingerprint as i64];
                condition.operator.fold(pair[side], pair[1 - side]) == Some((block.successors[0] == outside).into())
            };
            let tests_last = usize::from(condition.operands[side] == *next);
            counts.skip(tests_last).take((most + 1).saturating_sub(tests_last)).position(leaves).map(|index| index + 1)
        })
    }

    fn unroll(&mut self, id: LoopId, mut from: BlockId, trips: usize) -> Option<Edge> {
        let header = self.flow.loops[id].header;
        for _ in 0..trips {
            self.enter(header, from);
            match self.walk(header, Some(id)) {
                End::Repeats(latch) => from = latch,
                End::Leaves(from, to) => return Some((from, to)),
                End::Stops(_) => return None,
            }
        }
        None
    }

    /// Walks iterations of unknown number, and returns the first operation of each and the end of the last.
    fn iterate(&mut self, id: LoopId, preheader: BlockId, count: usize) -> Option<(Vec<OperationId>, BlockId)> {
        let header = self.flow.loops[id].header;
        self.evaluator.loop_start = self.evaluator.operations.len();
        self.enter_from_anywhere(header, Some(preheader));
        let (mut starts, mut last) = (vec![self.evaluator.operations.len()], header);
        for _ in 0..count {
            let End::Repeats(latch) = self.walk(header, Some(id)) else { return None };
            let operations = &self.evaluator.operations;
            // Only an innermost loop is pipelined.
            operations[self.evaluator.loop_start..]
                .iter()
                .all(|operation| operation.unit != Unit::LoopEnd)
                .then_some(())?;
            starts.push(operations.len());
            self.enter(header, latch);
            last = latch;
        }
        Some((starts, last))
    }

    fn pipeline(&mut self, id: LoopId, preheader: BlockId) -> Option<()> {
        let core = self.evaluator.core;
        let checkpoint = self.checkpoint();
        let (starts, _) = self.iterate(id, preheader, 2 * TIMED_ITERATIONS)?;
        let (cycles, limit) = self.steady_cycles(&starts);
        self.undo(checkpoint);
        // A loop's instructions are a whole number of cycles, but unrolling spreads them over several iterations.
        let unrolled =
            self.notes(id).find_map(|note| if let Note::Unroll(factor) = note { Some(factor) } else { None });
        let factor = unrolled.map_or(1, |factor| if factor == 0 { TIMED_ITERATIONS as u32 } else { factor });
        let ticks =
            i64::from((cycles * factor).div_ceil(TIMED_ITERATIONS as u32).max(1)) * TICKS_PER_CYCLE / i64::from(factor);

        let marker = |unit, cycles| Operation::new(unit, cycles, Shape::default(), Vec::new());
        self.evaluator.emit(marker(Unit::LoopStart, core.loop_setup_cycles));
        let outer_anchors = self.log.anchors.len();
        let (_, latch) = self.iterate(id, preheader, 1)?;
        self.charge_iteration(outer_anchors, latch, ticks);
        let end = self.evaluator.emit(marker(Unit::LoopEnd, (ticks / TICKS_PER_CYCLE) as u32));
        self.log.anchors.push((end, self.end_of(preheader)));
        if let Some(source) = &self.function.blocks[self.flow.loops[id].exits[0].0].source {
            let interval = ticks as f64 / TICKS_PER_CYCLE as f64;
            self.log.loops.push(LoopReport { file: source.file.clone(), line: source.line, interval, limit });
        }
        Some(())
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
        let mut timed = schedule(core, operations, first..end, &[]);
        let spills = timed.spills.iter().any(|&spill| spill >= middle);
        if spills {
            timed = schedule(core, operations, first..end, starts);
        }
        let done =
            |until: OperationId| timed.placed[..until - first].iter().map(|placed| placed.ready).max().unwrap_or(0);
        let mix = mix_of(&operations[middle..end]);
        let (by_slots, by_latency) = (core.initiation_interval(&mix), done(end) - done(middle));
        let cycles = core.initiation_interval(&LoopMix { recurrence: by_latency, ..mix });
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
        vector: take(Slot::Vector).max(take(Slot::Srs)).max(take(Slot::Ups)),
        scalar: take(Slot::Scalar),
        moves: take(Slot::Move),
        stream_words: issues.into_values().max().unwrap_or(0),
        ..LoopMix::default()
    }
}
