//! Walks a function's traces, and charges their cycles.

use std::collections::{BTreeMap, BTreeSet};

use super::evaluate::{Evaluator, State};
use super::schedule::schedule;
use super::value::{Operation, OperationId, Scalar, Value};
use super::{LoopReport, TICKS_PER_CYCLE};
use crate::flow::{Flow, LoopId};
use crate::hook::{Shape, Unit};
use crate::ir::{BlockId, Function, Kind, Operand, Operator, Statement};
use crate::weights::{Costs, Position};

/// An `if` whose two sides hold at most this many statements becomes selects.
const SELECTED_STATEMENTS: usize = 12;

pub struct Walker<'a> {
    pub evaluator: Evaluator<'a>,
    pub function: &'a Function,
    pub flow: &'a Flow,
    pub log: Log,
    /// Statements evaluated so far, in abandoned walks too.
    pub effort: usize,
}

/// What the walk of the current trace has met.
#[derive(Default)]
pub struct Log {
    /// The operations at which time is reported, and where they stand.
    pub anchors: Vec<(OperationId, Position)>,
    pub blocks: Vec<BlockId>,
    /// Ticks for one visit of a position.
    pub charges: Vec<(Position, i64)>,
    pub loops: Vec<LoopReport>,
}

pub struct Checkpoint {
    state: State,
    operations: usize,
    log: [usize; 4],
}

/// What a walk accepts of the test that ends its loop.
#[derive(Clone, Copy, PartialEq)]
pub enum Exit {
    MustBeKnown,
    MayBeCounted,
    /// In a first iteration, a bound that is worked out anew each time cannot yet be told from one that changes.
    IsTakenAsCounted,
}

/// Where a walk stopped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    /// At the end of this block, which leads back to the header of the loop being walked.
    Repeats(BlockId),
    /// Along this edge, which constants show to leave the loop being walked.
    Leaves(BlockId, BlockId),
    /// At the end of this block: a branch, a return, a merge, or a loop that has traces of its own.
    Stops(BlockId),
}

impl<'a> Walker<'a> {
    pub fn new(evaluator: Evaluator<'a>, flow: &'a Flow) -> Self {
        Self { function: evaluator.function, evaluator, flow, log: Log::default(), effort: 0 }
    }

    pub fn walk_function(mut self) -> (Costs, Vec<LoopReport>) {
        let core = self.evaluator.core;
        let mut is_covered = vec![false; self.function.blocks.len()];
        for &start in &self.flow.order {
            if is_covered[start] || self.function.blocks[start].is_fatal() {
                continue;
            }
            let first = self.evaluator.operations.len();
            self.evaluator.state.computed.clear();
            self.evaluator.state.memory.forget_loads();
            self.evaluator.loop_start = 0;
            self.enter_from_anywhere(start, None);
            let (last, overhead) = match self.walk(start, self.flow.loop_of[start], Exit::MayBeCounted) {
                End::Repeats(last) => (last, core.loop_back_cycles),
                End::Leaves(last, _) | End::Stops(last) => (last, 0),
            };
            self.charge_trace(first, last, overhead);
            self.log.blocks.drain(..).for_each(|block| is_covered[block] = true);
        }
        let mut visits: BTreeMap<Position, (i64, i64)> = BTreeMap::new();
        for (position, ticks) in self.log.charges {
            let (total, count) = visits.entry(position).or_default();
            (*total, *count) = (*total + ticks, *count + 1);
        }
        let mut costs: Costs =
            visits.into_iter().map(|(position, (total, count))| (position, (total + count - 1) / count)).collect();
        *costs.entry((0, 0)).or_default() += i64::from(core.call_cycles) * TICKS_PER_CYCLE;
        self.log.loops.dedup();
        (costs, self.log.loops)
    }

    pub fn end_of(&self, block: BlockId) -> Position {
        (block, self.function.blocks[block].statements.len())
    }

    fn charge_trace(&mut self, first: OperationId, last: BlockId, overhead: u32) {
        let operations = &self.evaluator.operations;
        let schedule = schedule(self.evaluator.core, operations, first..operations.len(), &[]);
        // A pipelined loop's own blocks charge the interval of the iteration that is scheduled here.
        let (mut charged, mut in_loops) = (0, 0);
        let mut charge = |position, cycle: i64, charges: &mut Vec<_>| {
            charges.push((position, (cycle - charged).max(0) * TICKS_PER_CYCLE));
            charged = charged.max(cycle);
        };
        for (anchor, position) in std::mem::take(&mut self.log.anchors) {
            let (operation, placed) = (&operations[anchor], schedule.placed[anchor - first]);
            let cycle = match operation.unit {
                Unit::LoopEnd => {
                    in_loops += i64::from(operation.issues);
                    placed.last
                }
                _ => placed.first,
            };
            charge(position, i64::from(cycle) - in_loops, &mut self.log.charges);
        }
        charge(self.end_of(last), i64::from(schedule.length + overhead) - in_loops, &mut self.log.charges);
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let Log { anchors, blocks, charges, loops } = &self.log;
        let operations = &self.evaluator.operations;
        Checkpoint {
            state: self.evaluator.state.clone(),
            operations: operations.len(),
            log: [anchors.len(), blocks.len(), charges.len(), loops.len()],
        }
    }

    pub fn undo(&mut self, checkpoint: Checkpoint) {
        let [anchors, blocks, charges, loops] = checkpoint.log;
        self.log.anchors.truncate(anchors);
        self.log.blocks.truncate(blocks);
        self.log.charges.truncate(charges);
        self.log.loops.truncate(loops);
        self.evaluator.state = checkpoint.state;
        self.evaluator.abandon_from(checkpoint.operations);
    }

    /// Walks on from the first statement of `start`, as far as the trace goes within the loop `within`.
    pub fn walk(&mut self, start: BlockId, within: Option<LoopId>, exit: Exit) -> End {
        let mut block = start;
        loop {
            self.run_block(block);
            let Some((mut from, mut next, mut is_entered)) = self.way_out(block, within, exit) else {
                return End::Stops(block);
            };
            loop {
                if within.is_some_and(|id| self.flow.loops[id].header == next) {
                    return End::Repeats(from);
                }
                if within.is_some_and(|id| !self.flow.contains(id, next)) {
                    return End::Leaves(from, next);
                }
                if !self.flow.dominates(start, next) || self.flow.rank[next] <= self.flow.rank[block] {
                    return End::Stops(block);
                }
                let Some(inner) = self.flow.loop_at(next) else { break };
                let Some(edge) = self.pass_through(inner, from) else { return End::Stops(block) };
                ((from, next), is_entered) = (edge, false);
            }
            if !is_entered {
                self.enter(next, from);
            }
            block = next;
        }
    }

    fn run_block(&mut self, id: BlockId) {
        let statements = &self.function.blocks[id].statements;
        self.log.blocks.push(id);
        self.effort += 1 + statements.len();
        for (index, statement) in statements.iter().enumerate() {
            let first = self.evaluator.operations.len();
            self.evaluator.run(statement);
            let reports_time = statement.reports_time();
            let is_anchor = |unit: Unit| unit.is_transfer() || matches!(unit, Unit::Lock | Unit::Routine);
            let operations = &self.evaluator.operations;
            let anchor =
                (first..operations.len()).find(|&operation| reports_time && is_anchor(operations[operation].unit));
            self.log.anchors.extend(anchor.map(|anchor| (anchor, (id, index))));
        }
    }

    /// The edge that the trace takes out of `id`, and whether the phis at its end are set. None at a real branch.
    fn way_out(&mut self, id: BlockId, within: Option<LoopId>, exit: Exit) -> Option<(BlockId, BlockId, bool)> {
        let (blocks, flow) = (&self.function.blocks, self.flow);
        let block = &blocks[id];
        let mut open = block.successors.iter().copied().filter(|&next| !blocks[next].is_fatal());
        let (first, second) = (open.next()?, open.next());
        let (Some(second), Some(condition)) = (second, &block.condition) else {
            return second.is_none().then_some((id, first, false));
        };
        let [a, b] = condition.operands.each_ref().map(|operand| self.evaluator.value(operand).scalar());
        if a.is_constant
            && b.is_constant
            && a.base == b.base
            && let Some(holds) = condition.operator.fold(a.fingerprint as i64, b.fingerprint as i64)
        {
            return Some((id, if holds != 0 { first } else { second }, false));
        }
        // A counted loop runs in hardware, or has its counter tested in spare slots.
        let is_counted = match exit {
            Exit::MustBeKnown => false,
            Exit::MayBeCounted => self.evaluator.is_regular(&a) && self.evaluator.is_regular(&b),
            Exit::IsTakenAsCounted => true,
        };
        if let Some(current) =
            within.filter(|&current| flow.loops[current].exits.len() == 1 && flow.loops[current].exits[0].0 == id)
            && is_counted
        {
            return Some((id, if flow.contains(current, first) { first } else { second }, false));
        }
        let decided = self.evaluator.compute(condition.operator, &condition.operands, Kind::Integer);
        if let Some((sides, join)) = self.small_if(id) {
            return Some((id, self.select(&sides, join, decided), true));
        }
        self.evaluator.emit(Operation::new(Unit::Branch, 1, Shape::default(), Vec::from_iter(decided.maker)));
        None
    }

    /// The blocks between a branch and the block where its ways meet, if they are few and free of effects.
    fn small_if(&self, branch: BlockId) -> Option<(Vec<BlockId>, BlockId)> {
        let (blocks, flow) = (&self.function.blocks, self.flow);
        let is_float =
            |operand: &Operand| matches!(operand, Operand::Name(name) if self.function.kinds[*name] == Kind::Float);
        let mut frontier = BTreeSet::new();
        let (mut sides, mut statements, mut block) = (Vec::new(), 0, branch);
        loop {
            for &next in &blocks[block].successors {
                let stays = flow.loop_of[next] == flow.loop_of[branch] && flow.rank[next] > flow.rank[block];
                (stays && flow.dominates(branch, next)).then(|| frontier.insert(flow.rank[next]))?;
            }
            block = flow.order[frontier.pop_first()?];
            if frontier.is_empty() {
                return Some((sides, block));
            }
            for statement in &blocks[block].statements {
                statements += match statement {
                    Statement::Count(_) | Statement::Note(_) => 0,
                    Statement::Assign { operator: Operator::Copy | Operator::Convert, target, .. }
                        if !target.is_memory() =>
                    {
                        0
                    }
                    Statement::Assign { operator: Operator::Divide | Operator::Remainder, .. } => return None,
                    Statement::Assign { target: target @ Operand::Name(_), .. } if !is_float(target) => 1,
                    Statement::Hook { hook, .. } if !hook.has_effect || hook.unit() == Unit::Address => 4,
                    _ => return None,
                };
            }
            sides.push(block);
            if statements + sides.len() > SELECTED_STATEMENTS || blocks[block].successors.is_empty() {
                return None;
            }
        }
    }

    /// Runs both sides of an `if`, and selects between their values.
    fn select(&mut self, sides: &[BlockId], join: BlockId, mut decided: Scalar) -> BlockId {
        for &id in sides {
            self.merge(id, &decided);
            self.run_block(id);
            if let Some(condition) = &self.function.blocks[id].condition {
                decided = self.evaluator.compute(condition.operator, &condition.operands, Kind::Integer);
            }
        }
        self.merge(join, &decided);
        join
    }

    fn merge(&mut self, block: BlockId, decided: &Scalar) {
        for phi in &self.function.blocks[block].phis {
            let values: Vec<Scalar> =
                phi.sources.iter().map(|(_, source)| self.evaluator.value(source).scalar()).collect();
            let inputs = values.iter().chain([decided]).filter_map(|value| value.maker).collect();
            let select = self.evaluator.emit(Operation::new(
                Unit::Scalar,
                (values.len() as u32 - 1).max(1),
                Shape::default(),
                inputs,
            ));
            let base = values.iter().find_map(|value| value.base.clone());
            self.evaluator
                .define(phi.target, Value::Scalar(Scalar { base, ..self.evaluator.result_of(select).scalar() }));
        }
    }

    /// Sets the phis of `block` for an arrival from `from`.
    pub fn enter(&mut self, block: BlockId, from: BlockId) {
        let values: Vec<_> = (self.function.blocks[block].phis.iter())
            .map(|phi| (phi.target, self.source(block, phi, from).map(|source| self.evaluator.value(source))))
            .collect();
        for (target, value) in values {
            let value = value
                .unwrap_or_else(|| Value::Scalar(Scalar { fingerprint: self.evaluator.fresh(), ..Scalar::default() }));
            self.evaluator.define(target, value);
        }
    }

    /// Phis know nothing of the block that was put in front of each loop, and name what leads to that.
    pub fn source(&self, block: BlockId, phi: &'a crate::ir::Phi, from: BlockId) -> Option<&'a Operand> {
        let is_outside = |other: BlockId| {
            self.flow.loop_at(block).is_some_and(|id| other < self.flow.rank.len() && !self.flow.contains(id, other))
        };
        let mut sources =
            phi.sources.iter().filter(|(other, _)| *other == from || (is_outside(from) && is_outside(*other)));
        sources.next().filter(|_| sources.all(|(other, _)| *other == from)).map(|source| &source.1)
    }

    /// Sets the phis of `block` for any of its visits, keeping what they wait for on arrival from `from`.
    pub fn enter_from_anywhere(&mut self, block: BlockId, from: Option<BlockId>) {
        for phi in &self.function.blocks[block].phis {
            let is_earlier =
                |other: BlockId| self.flow.rank.get(other).is_some_and(|&rank| rank < self.flow.rank[block]);
            let earlier = phi.sources.iter().find(|(other, _)| is_earlier(*other));
            let initial = earlier.map_or(Scalar::default(), |(_, source)| self.evaluator.value(source).scalar());
            let is_regular = self.flow.loop_at(block).is_some_and(|id| self.is_counter(id, phi));
            let maker = initial.maker.filter(|_| from.is_some());
            let unknown = Scalar {
                fingerprint: self.evaluator.fresh(),
                is_constant: false,
                is_regular,
                maker,
                base: initial.base,
            };
            self.evaluator.define(phi.target, Value::Scalar(unknown));
        }
        let salt = self.evaluator.fresh();
        self.evaluator.state.memory.forget_constants(salt);
    }
}
